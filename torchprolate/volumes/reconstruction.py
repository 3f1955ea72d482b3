"""From a file of holograms or of far fields on the sphere to volumes, one at a time."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from .. import _checks
from ..checks.ambiguity import CLEARLY
from ..checks.coverage import volume_coverage_doubt
from ..checks.misfit import ALL_ZERO, volume_misfit_doubt
from ..checks.strength import strength_doubt
from ..io.volume_files import VolumeFile
from .backprojection import Backprojection
from .ball import BallInverse
from .fit import fit_volume
from .unwrapping import unwrapped_logarithm
from .views import Views, focused

_WAVELENGTHS = 1, 4096  # across the detector, at least and at most


@dataclass
class Volume:
    """What an inversion makes of one measurement: arrays of the result, steps and doubts."""

    arrays: dict[str, Any]
    steps: list[str]
    doubts: list[str] = field(default_factory=list)


def _strength_doubt(
    volume: Tensor, half_width: float, rytov: bool, can_fit: bool = True
) -> list[str]:
    """Judge the slice along the beam that holds the most contrast, as a flat image is judged."""
    plane = volume[:, int(volume.abs().sum(dim=(0, 2)).argmax())].cpu()
    return list(filter(None, [strength_doubt(plane, half_width, rytov, can_fit)]))


class HologramInversion:
    """Born's or Rytov's linear inverse, or the fit of the full model.

    Args:
        file: The measurements.
        method: ``"born"``, ``"rytov"`` or ``"auto"``.
        floor: The user's least Re q, or None to try 0 first.
        lossless: Whether Im q is 0.
        device: Where the work is done.

    Attributes:
        axes: The voxel centres along z, y and x.
    """

    def __init__(
        self,
        file: VolumeFile,
        method: str,
        floor: float | None,
        lossless: bool,
        device: torch.device,
    ) -> None:
        self.file, self.method, self.floor, self.lossless = file, method, floor, lossless
        pixel_size, (rows, pixels) = float(file.geometry["pixel_size"]), file.data.shape[-2:]
        across = file.wavenumber * pixel_size * pixels / (2 * math.pi)
        if not _WAVELENGTHS[0] <= across <= _WAVELENGTHS[1]:
            raise ValueError(
                f"{file.path}: its detector is {across:.3g} wavelengths wide. Give pixel_size and "
                "line_distance in the wavenumber's unit of length."
            )
        # Lengths are in pixels from here on, so that no unit can outrun float32.
        own = (
            file.geometry["turns"],
            file.geometry["illumination"],
            file.geometry["line_distance"] / pixel_size,
        )
        turns, tilts, distances = (
            torch.tensor(np.array(one, np.float32), device=device) for one in own
        )
        self.views = Views(
            file.wavenumber * pixel_size, 1.0, (rows, pixels), turns, tilts, distances
        )
        self.axes = [(np.arange(n) - (n - 1) / 2) * pixel_size for n in self.views.volume_shape]
        self._inverses: dict[bytes, Backprojection] = {}

    def __call__(self, holograms: np.ndarray) -> Volume | None:
        """Invert repaired holograms; return None if too few of them can be used."""
        usable = np.isfinite(holograms).all(axis=(1, 2))
        if 2 * usable.sum() < len(usable) or np.isinf(holograms).any():
            return None
        doubts, key = list(filter(None, [self.file.mistake(holograms)])), usable.tobytes()
        views = self.views[torch.from_numpy(usable).to(self.views.turns.device)]
        if key not in self._inverses:
            self._inverses = {key: Backprojection(views)}
        inverse, measured = (
            self._inverses[key],
            focused(views, torch.from_numpy(holograms[usable]).to(views.turns.device)),
        )
        if self.method == "auto":
            volume = self._fitted(inverse, measured)
        else:
            rytov = self.method == "rytov"
            image = torch.complex(
                *inverse(unwrapped_logarithm(1 + measured) if rytov else measured).parts
            )
            strength = _strength_doubt(image, views.wavenumber * views.shape[1] / 2, rytov)
            step = f"back-projected {len(views)} views in {self.method.title()}'s approximation"
            volume = Volume({"image": image}, [step], strength)
        volume.doubts[:0] = doubts
        return volume

    def _fitted(self, inverse: Backprojection, measured: Tensor) -> Volume:
        if not measured.any():
            empty = measured.new_zeros(inverse.views.volume_shape)
            return Volume({"image": empty, "misfit": torch.tensor(0.0)}, [], [ALL_ZERO])
        steps = ["fitted split steps through the volume, from Rytov's image, with total variation"]
        with tqdm(desc="fitting", unit="round", leave=False) as bar:
            fit = fit_volume(inverse, measured, self.floor or 0.0, self.lossless, bar.update)
            if self.floor is None and volume_misfit_doubt(fit.misfit, fit.noise):
                free = fit_volume(inverse, measured, -1.0, self.lossless, bar.update)
                fit = free if free.misfit < CLEARLY * fit.misfit else fit
        if self.floor is None and fit.contrast.real.min() >= 0:
            steps.append("kept Re q ≥ 0, as the data ask for no less")
        views = inverse.views
        found = (
            volume_misfit_doubt(fit.misfit, fit.noise),
            volume_coverage_doubt(fit.coverage, views.volume_shape, views.wavenumber),
        )
        return Volume(
            {"image": fit.contrast, "misfit": torch.tensor(fit.misfit)},
            steps,
            list(filter(None, found)),
        )


class FarFieldInversion:
    """The fixed layer on the ball, with the `axes` of its voxels."""

    def __init__(
        self, file: VolumeFile, radius: float, cutoff: float, size: int, device: torch.device
    ) -> None:
        directions = file.geometry["observation"], file.geometry["incidence"]
        self.layer = BallInverse(
            file.wavenumber, *directions, radius, cutoff, size, torch.float32, device
        )
        self.axes = [radius * (2 * np.arange(size) + 1 - size) / size] * 3

    def __call__(self, far_field: np.ndarray) -> Volume | None:
        layer, (rows, columns) = self.layer, (np.isfinite(far_field).any(axis) for axis in (1, 0))
        kept = far_field[np.ix_(rows, columns)]
        if not np.isfinite(kept).all() or 2 * kept.size < far_field.size:
            return None
        if kept.size < far_field.size:
            _checks.warn(
                f"{(~rows).sum() + (~columns).sum()} directions have no data, and are left out."
            )
            directions = layer.observation[rows], layer.incidence[columns]
            layer = BallInverse(
                layer.wavenumber,
                *directions,
                layer.radius,
                layer.cutoff,
                layer.image_size,
                layer.dtype,
                layer.device,
            )
        coefficients, image = layer(torch.from_numpy(kept).to(layer.device))
        strong = _strength_doubt(image, layer.wavenumber * layer.radius, rytov=False, can_fit=False)
        doubts = strong if kept.any() else [ALL_ZERO]
        return Volume(
            {"image": image, "coefficients": coefficients},
            ["applied the fixed layer on the ball"],
            doubts,
        )
