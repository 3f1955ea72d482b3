"""The counterpart of `Reconstructor` for a file of volumes."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import _checks
from .._checks import flag
from ..equations import MEANINGS
from ..io.scans import Stack
from ..io.volume_files import MAX_VOXELS, VolumeFile
from ..io.writers import RESULT_VERSION
from ..volumes.reconstruction import FarFieldInversion, HologramInversion
from .grid import DEFAULT_PIXELS
from .settings import Settings
from .stacks import Outcome

_ALWAYS = {"radius", "size", "equation", "medium_index", "device", "output", "plot"}
_OF_HOLOGRAMS = {"auto", "rytov", "lossless", "min_contrast", "prior"}


class VolumeReconstructor:
    """Inverts the volumes of a file one at a time. Its attributes are those of `Reconstructor`."""

    batch = 1

    def __init__(self, file: VolumeFile, settings: Settings) -> None:
        _refuse_options(file, settings)
        self._file, self._settings, device = file, settings, torch.device(settings.device)
        self.stack, self.steps = (
            Stack(str(file.path), file.shape),
            [f"assumed {MEANINGS['scalar']}"],
        )
        self.header: dict[str, Any] = {"wavenumber": file.wavenumber, "equation": "scalar"}
        self._inversion: HologramInversion | FarFieldInversion
        if file.has_holograms:
            method = "auto" if settings.auto else "rytov" if settings.rytov else "born"
            bounds = settings.min_contrast, settings.lossless
            self._inversion = HologramInversion(file, method, *bounds, device)
            self._axes = _cropped(self._inversion.axes, settings)
        else:
            grid: Any = (
                settings.radius or 1.0,
                settings.cutoff or 0.1,
                settings.size or DEFAULT_PIXELS,
            )
            self._inversion = FarFieldInversion(file, grid[0], grid[1], grid[2], device)
            layer, self._axes = self._inversion.layer, self._inversion.axes
            self.header |= {
                "modes": layer.basis.modes,
                "radius": layer.radius,
                "cutoff": layer.cutoff,
            }
        self.header |= dict(zip("zyx", self._axes, strict=True)) | {
            "format_version": RESULT_VERSION
        }

    @torch.no_grad()
    def __call__(self, start: int, stop: int) -> Outcome:
        """Invert the volume at `start`."""
        volume, name = self._inversion(self._file.read(start)), self.stack.name(start)
        if volume is None:
            arrays, steps = self._blank(), []
            doubts = ["its data have too many gaps, or hold infinity, so its results are NaN."]
        else:
            arrays, steps, doubts = volume.arrays, volume.steps, volume.doubts
            arrays["image"] = _on_axes(arrays["image"], self._inversion.axes, self._axes)
        arrays["valid"] = torch.tensor(volume is not None)
        outcome = Outcome({key: value.cpu()[None] for key, value in arrays.items()}, {0: steps})
        outcome.add_refractive_index(self._settings.medium_index or self._file.medium_index)
        for doubt in doubts:
            _checks.warn(f"{name}: {doubt}")
        if "misfit" in arrays:
            outcome.record_verdict([doubts])
        return outcome

    def _blank(self) -> dict[str, Tensor]:
        shapes = {"image": [len(axis) for axis in self._axes]}
        shapes |= {"coefficients": [len(self.header["modes"])]} if "modes" in self.header else {}
        arrays = {
            key: torch.full(one, math.nan, dtype=torch.complex64) for key, one in shapes.items()
        }
        return arrays | ({"misfit": torch.tensor(math.nan)} if self._settings.auto else {})


def _refuse_options(file: VolumeFile, settings: Settings) -> None:
    kind = (
        "holograms"
        if file.has_holograms
        else "three-dimensional far fields, which only the fixed layer inverts"
    )
    refused = settings.given - _ALWAYS - (_OF_HOLOGRAMS if file.has_holograms else {"cutoff"})
    usual = {"equation": ("scalar", None), "prior": ("tv", None)}
    refused |= {name for name, values in usual.items() if getattr(settings, name) not in values}
    if refused := refused | ({"cutoff"} if settings.cutoff == "auto" else set()):
        raise ValueError(f"{flag(min(refused))}, as given, does not apply to {kind}. Leave it out.")


def _cropped(axes: list[np.ndarray], settings: Settings) -> list[np.ndarray]:
    """Return the voxel centres that `radius` and `size` ask for, within the detector's."""
    voxel = float(axes[0][1] - axes[0][0])
    halves = [min(len(axis) * voxel / 2, settings.radius or math.inf) for axis in axes]
    if settings.radius and settings.radius > 1.001 * max(halves):
        _checks.warn(f"{flag('radius')} is cut to {max(halves):.4g}, where the detector ends.")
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
