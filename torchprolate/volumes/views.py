"""The geometry of holograms, and the plane waves that make them up.

At the turn p the pixels run along e = (cos p, 0, sin p), the rows along y, and the detector faces
n = (-sin p, 0, cos p). The beam travels along a e + b y + c n. Fields are *envelopes*: they are
divided by the incident wave, so the plane wave with the envelope's frequency κ has κ + k (a, b).
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from .resampling import binned_count

# Waves near grazing pass the edges of any detector, so they fade out between these two cosines.
_WIDEST = math.cos(math.radians(72)), math.cos(math.radians(62))
_ENTRIES = 2**22  # of the views that are worked on at once


@dataclass(frozen=True)
class Views:
    """The views of one volume. Each tensor has them on its first axis.

    Attributes:
        wavenumber: k in the medium.
        pixel_size: Of the detector, and of the voxels.
        shape: The rows and the pixels of the detector.
        turns: p.
        tilts: (a, b).
        distances: Of the detector from the centre.
        aperture: The sine of the widest wave that the objective passes, if there is one.
    """

    wavenumber: float
    pixel_size: float
    shape: tuple[int, int]
    turns: Tensor
    tilts: Tensor
    distances: Tensor
    aperture: float | None = None

    def __len__(self) -> int:
        return len(self.turns)

    def __getitem__(self, chosen: slice | Tensor) -> "Views":
        selected = {name: getattr(self, name)[chosen] for name in ("turns", "tilts", "distances")}
        return replace(self, **selected)

    def on(self, device: torch.device | str) -> "Views":
        """Return the same on a device."""
        moved = {name: getattr(self, name).to(device) for name in ("turns", "tilts", "distances")}
        return replace(self, **moved)

    def binned(self, factor: float) -> "Views":
        """Return the views of pixels `factor` times as large."""
        rows, pixels = (binned_count(count, factor) for count in self.shape)
        return replace(self, pixel_size=factor * self.pixel_size, shape=(rows, pixels))

    def in_pixels(self) -> "Views":
        """Return the same with a pixel as the unit of length, so that none can outrun float32."""
        size = self.pixel_size
        return replace(
            self, wavenumber=self.wavenumber * size, pixel_size=1.0, distances=self.distances / size
        )

    @property
    def widest_sine(self) -> float:
        """That of the widest plane wave that is used."""
        return min(self.aperture or 1.0, math.sqrt(1 - _WIDEST[0] ** 2))

    def pupil(self, axial: Tensor, step: float = 1e-3) -> Tensor:
        """Return how far each plane wave is used. The objective's edge is a `step` of sine wide."""
        passed = ((axial - _WIDEST[0]) / (_WIDEST[1] - _WIDEST[0])).clamp(0, 1)
        if self.aperture is None:
            return passed
        return passed * (0.5 + (self.aperture - (1 - axial**2).sqrt()) / step).clamp(0, 1)

    @property
    def volume_shape(self) -> tuple[int, int, int]:
        """The voxels along z, y and x."""
        return self.shape[1], *self.shape

    @property
    def cosines(self) -> Tensor:
        """c, ``(views, 1, 1)``."""
        return (1 - self.tilts.square().sum(1)).sqrt()[:, None, None]

    def groups(self, entries: int) -> list[slice]:
        """Split the views, so that arrays with this many entries for each stay small."""
        step = max(1, _ENTRIES // entries)
        return [slice(start, start + step) for start in range(0, len(self), step)]

    def frequencies(self, count: int, spacing: float | None = None) -> Tensor:
        """Return the frequencies of an FFT of samples this far apart; by default a pixel."""
        cycles = torch.fft.fftfreq(count, spacing or self.pixel_size, dtype=self.turns.dtype)
        return 2 * math.pi * cycles.to(self.turns.device)

    def axial(self, along_rows: Tensor, along_pixels: Tensor) -> Tensor:
        """Return each plane wave's cosine with n, ``(views, rows, pixels)``; 0 if it decays."""
        a, b = self.tilts.T[:, :, None, None]
        sines = (along_pixels / self.wavenumber + a) ** 2 + (
            along_rows[:, None] / self.wavenumber + b
        ) ** 2
        return (1 - sines).clamp(min=0).sqrt()

    def advance(self, axial: Tensor, distance: Tensor | float) -> Tensor:
        """Return the factor that carries the envelope's plane waves this far along n."""
        return torch.polar(
            (axial > 0).to(axial.dtype), self.wavenumber * distance * (axial - self.cosines)
        )


def focused(views: Views, holograms: Tensor) -> Tensor:
    """Return the scattered envelopes on the plane through the centre, where Rytov's is best."""
    (rows, pixels), result = views.shape, torch.empty_like(holograms)
    padded = [count + count // 2 for count in views.shape]
    for group in views.groups(math.prod(padded)):
        batch = views[group]
        axial = batch.axial(*map(batch.frequencies, padded))
        factor = batch.advance(axial, -batch.distances[:, None, None]) * batch.pupil(axial)
        spectrum = torch.fft.fft2(holograms[group] - 1, padded)
        result[group] = torch.fft.ifft2(spectrum * factor)[:, :rows, :pixels]
    return result


def without_grazing(views: Views, holograms: Tensor) -> Tensor:
    """Return the scattered envelopes on the detector, less the waves that the model fades out."""
    if views.widest_sine**2 < 1 - _WIDEST[1] ** 2:  # the objective has removed them
        return holograms - 1
    return focused(replace(views, distances=0 * views.distances, aperture=None), holograms)
