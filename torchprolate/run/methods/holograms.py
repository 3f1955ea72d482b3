"""The methods for holograms: Born's or Rytov's linear inverse, or the fit of the full model."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from ...io.volume_files import VolumeFile
from ...verdict.candidate import Candidate, Method
from ...verdict.checks.ambiguity import CLEARLY
from ...verdict.limits import one_pass_limit
from ...volumes.backprojection import Backprojection
from ...volumes.fit import fit_volume
from ...volumes.unwrapping import unwrapped_logarithm
from ...volumes.views import Views, focused
from ..outcome import Outcome, no_image
from ..settings import Settings

_WAVELENGTHS = 1, 4096  # across the detector, at least and at most
_LOW_FREQUENCIES = 0.5  # times k: the spatial frequencies that carry the contrast's values


class HologramInversion:
    """Inverts the holograms of one volume at a time.

    Attributes:
        axes: The voxel centres along z, y and x.
    """

    def __init__(self, file: VolumeFile, settings: Settings) -> None:
        self._file, self._settings = file, settings
        pixel_size, (rows, pixels) = float(file.geometry["pixel_size"]), file.data.shape[-2:]
        across = file.wavenumber * pixel_size * pixels / (2 * math.pi)
        if not _WAVELENGTHS[0] <= across <= _WAVELENGTHS[1]:
            raise ValueError(
                f"{file.path}: its detector is {across:.3g} wavelengths wide. Give pixel_size and "
                "line_distance in the wavenumber's unit of length."
            )
        # Lengths are in pixels from here on, so that no unit can outrun float32.
        geometry = file.geometry
        turns, tilts, distances = (
            torch.tensor(np.array(values, np.float32), device=settings.device)
            for values in (
                geometry["turns"],
                geometry["illumination"],
                geometry["line_distance"] / pixel_size,
            )
        )
        self._views = Views(
            file.wavenumber * pixel_size, 1.0, (rows, pixels), turns, tilts, distances
        )
        self.axes = [(np.arange(n) - (n - 1) / 2) * pixel_size for n in self._views.volume_shape]
        self._inverses: dict[bytes, Backprojection] = {}

    def __call__(self, holograms: np.ndarray) -> Outcome:
        """Invert repaired holograms. The arrays have no axis of scans, and are empty on failure."""
        usable, device = np.isfinite(holograms).all(axis=(1, 2)), self._views.turns.device
        if 2 * usable.sum() < len(usable) or np.isinf(holograms).any():
            return Outcome(
                {}, findings={0: [no_image("its data have too many gaps, or hold infinity")]}
            )
        views, key = self._views[torch.from_numpy(usable).to(device)], usable.tobytes()
        if key not in self._inverses:
            self._inverses = {key: Backprojection(views)}
        inverse = self._inverses[key]
        measured = focused(views, torch.from_numpy(holograms[usable]).to(device))
        candidate, steps = (self._fitted if self._settings.auto else self._linear)(
            inverse, measured
        )
        arrays = {"image": candidate.image}
        arrays |= {} if candidate.misfit is None else {"misfit": torch.tensor(candidate.misfit)}
        mistake = self._file.mistake(holograms)
        findings = [self._file.origin.advising(mistake)] if mistake else []
        return Outcome(arrays, {0: steps}, {0: findings}, {0: candidate})

    def _candidate(self, image: Tensor, method: Method, **evidence: Any) -> Candidate:
        kr = self._views.wavenumber * self._views.shape[1] / 2
        return Candidate(
            image=image.cpu(), kr=kr, method=method, options=self._settings.given, **evidence
        )

    def _linear(self, inverse: Backprojection, measured: Tensor) -> tuple[Candidate, list[str]]:
        method: Method = "rytov" if self._settings.rytov else "born"
        data = unwrapped_logarithm(1 + measured) if self._settings.rytov else measured
        image, has_signal = torch.complex(*inverse(data).parts), bool(measured.any())
        step = f"back-projected {len(inverse.views)} views in {method.title()}'s approximation"
        return self._candidate(image, method, has_signal=has_signal), [step]

    def _fitted(self, inverse: Backprojection, measured: Tensor) -> tuple[Candidate, list[str]]:
        if not measured.any():
            empty = measured.new_zeros(inverse.views.volume_shape)
            return self._candidate(empty, "auto", misfit=0.0, has_signal=False), []
        floor, lossless = self._settings.min_contrast, self._settings.lossless
        steps = ["fitted split steps through the volume, from Rytov's image, with total variation"]
        with tqdm(desc="fitting", unit="round", leave=False) as bar:
            fit = fit_volume(inverse, measured, floor or 0.0, lossless, bar.update)
            if floor is None and not fit.misfit <= one_pass_limit(fit.noise, is_volume=True):
                free = fit_volume(inverse, measured, -1.0, lossless, bar.update)
                fit = free if free.misfit < CLEARLY * fit.misfit else fit
        if floor is None and fit.contrast.real.min() >= 0:
            steps.append("kept Re q ≥ 0, as the data ask for no less")
        evidence = {
            "misfit": fit.misfit,
            "noise": fit.noise,
            "coverage": _seen(fit.coverage, inverse.views),
        }
        return self._candidate(fit.contrast, "auto", **evidence), steps


def _seen(coverage: Tensor, views: Views) -> float:
    """Return the share of the low spatial frequencies in a `coverage` of the grid of ``rfftn``."""
    z, y, x = (
        2 * np.pi * np.fft.fftfreq(count)[:kept]
        for count, kept in zip(views.volume_shape, coverage.shape, strict=True)
    )
    low = (
        z[:, None, None] ** 2 + y[:, None] ** 2 + x**2 <= (_LOW_FREQUENCIES * views.wavenumber) ** 2
    )
    return float(coverage.numpy(force=True)[low].clip(0, 1).mean())
