"""The scans of a file of volumes, and the voxels that the settings ask for."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._arguments import MAX_VOXELS
from ...equations.scalar import Scalar
from ...findings import flag, note, report
from ...io.canvas import RESULT_VERSION
from ...io.volume_files import VolumeFile
from ...options.advice import unusable_options
from ...options.checks import check_scope
from ...options.scopes import Way
from ..outcome import Outcome
from ..settings import Settings
from .ball import BallInversion
from .holograms import HologramInversion


class VolumeScans:
    """The `ScanSource` of a file of volumes, which inverts them one at a time."""

    batch = 1

    def __init__(self, file: VolumeFile, settings: Settings, steps: list[str]) -> None:
        of_frames = Way.VOLUME if settings.auto else Way.HOLOGRAMS
        check_scope(settings, of_frames if file.views else Way.BALL)
        fit = Way.VOLUME if file.views else Way.BALL
        self.unusable = file.origin.unusable | unusable_options(fit)
        self._has_misfit = settings.auto
        self.name, self.shape, self.medium_index = str(file.name), file.shape, file.medium_index
        steps.append(f"assumed {Scalar.meaning}")
        self.header: dict[str, Any] = {"wavenumber": file.wavenumber, "equation": Scalar.name}
        self._inversion: HologramInversion | BallInversion
        if file.directions is None:
            assert file.views is not None
            rows, pixels = file.views.shape
            self.sensors = f"{len(file.views)} views of {pixels} × {rows} pixels"
            self._inversion = HologramInversion(file, settings, steps)
            self._axes = _cropped(self._inversion.axes, settings)
        else:
            receivers, sources = (
                len(file.directions[side]) for side in ("observation", "incidence")
            )
            self.sensors = f"{receivers} receivers, {sources} sources"
            self._inversion = BallInversion(file, file.directions, settings)
            layer, self._axes = self._inversion.layer, self._inversion.axes
            self.header |= {
                "modes": layer.basis.modes,
                "radius": layer.radius,
                "cutoff": layer.cutoff,
            }
        self.header |= dict(zip("zyx", self._axes, strict=True))
        self.header["format_version"] = RESULT_VERSION
        self.implied: dict[str, Any] = {}

    def read_ahead(self, start: int, stop: int) -> None:
        """Do nothing, as the views of a second volume may not fit in the memory."""

    @torch.no_grad()
    def __call__(self, start: int, stop: int) -> Outcome:
        outcome = self._inversion(start)
        arrays = outcome.arrays or self._blank()
        if valid := bool(outcome.arrays):
            arrays["image"] = _on_axes(arrays["image"], self._inversion.axes, self._axes)
        arrays["valid"] = torch.tensor(valid)
        return replace(outcome, arrays={key: array.cpu()[None] for key, array in arrays.items()})

    def _blank(self) -> dict[str, Tensor]:
        shapes = {"image": [len(axis) for axis in self._axes]}
        shapes |= {"coefficients": [len(self.header["modes"])]} if "modes" in self.header else {}
        arrays = {
            key: torch.full(shape, math.nan, dtype=torch.complex64) for key, shape in shapes.items()
        }
        return arrays | ({"misfit": torch.tensor(math.nan)} if self._has_misfit else {})


def _cropped(axes: list[np.ndarray], settings: Settings) -> list[np.ndarray]:
    """Return the voxel centres that `radius` and `size` ask for, within the detector's."""
    voxel = float(axes[0][1] - axes[0][0])
    halves = [min(len(axis) * voxel / 2, settings.radius or math.inf) for axis in axes]
    if settings.radius and settings.radius > 1.001 * max(halves):
        message = f"{flag('radius')} is cut to {max(halves):.4g}, where the detector ends."
        report(note("radius_cut", message))
    voxel = 2 * halves[2] / settings.size if settings.size else voxel
    counts = [max(2, round(2 * half / voxel)) for half in halves]
    if math.prod(counts) > MAX_VOXELS:
        raise ValueError(f"{flag('size')} gives more voxels than the limit of 512³. Lower it.")
    return [(np.arange(n) - (n - 1) / 2) * voxel for n in counts]


def _on_axes(volume: Tensor, old: list[np.ndarray], new: list[np.ndarray]) -> Tensor:
    if all(len(a) == len(b) and np.allclose(a, b, 1e-6, 0) for a, b in zip(old, new, strict=True)):
        return volume
    for given, wanted in zip(old, new, strict=True):
        width = max(given[1] - given[0], wanted[1] - wanted[0])
        weights = np.maximum(1 - abs(given[:, None] - wanted) / width, 0)
        volume = torch.tensordot(volume, volume.new_tensor(weights / weights.sum(0)), ([0], [0]))
    return volume
