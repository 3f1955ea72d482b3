"""Where the fit of flat data computes: its wavenumbers, its disk, and its pixels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from scipy.fft import next_fast_len

from ..acquisition import Acquisition
from ..fitting.priors.denoiser import Denoiser
from ..inverse.layer import determines_the_far_field
from ..pixels import subdivision

# Resolutions of the solver. The rough one errs by a few percent, at a fifth of the cost.
ROUGH, STANDARD, FINE = 0.6, 1.0, 1.5
# Pixels across the disk for each unit of kR: eight and twelve to the wavelength.
_ROUGH_PIXELS, _LEAST_ROUGH_PIXELS = 2.6, 48
_PIXELS, _LEAST_PIXELS = 3.8, 32
_BAND_PIXELS = 1.8  # fewer cannot hold the band of the data


class Disk(NamedTuple):
    """The imaging disk's radius, the radius that the data show, and the pixels across the image.

    It `is_guessed` if neither the user nor the data have told its radius.
    """

    radius: float
    support: float
    pixels: int
    is_guessed: bool = False


@dataclass(frozen=True, eq=False)
class Grid:
    """The geometry of a fit, and the type and device of its tensors.

    Attributes:
        rigs: The wavenumbers in ascending order, each with its acquisition.
        disk: The imaging disk and the pixels of the result.
    """

    rigs: Sequence[tuple[complex, Acquisition]]
    disk: Disk
    dtype: torch.dtype = torch.float32
    device: torch.device = torch.device("cpu")  # noqa: RUF009

    def kr(self, index: int = -1) -> float:
        """Return kR at one of the wavenumbers; by default the highest."""
        return self.rigs[index][0].real * self.disk.radius

    @property
    def every(self) -> tuple[int, ...]:
        """The indices of all the wavenumbers."""
        return tuple(range(len(self.rigs)))

    @cached_property
    def determines_the_far_field(self) -> bool:
        """Whether the rig of the highest wavenumber does."""
        wavenumber, rig = self.rigs[-1]
        return determines_the_far_field(rig, wavenumber, self.disk.radius)

    def unknowns(self, index: int) -> float:
        """Return about how many numbers one channel holds within the band of a wavenumber."""
        return self.kr(index) ** 2

    def pixels(self, resolution: float) -> int:
        """Return how many unknowns lie across the disk, with a solver of this resolution."""
        if resolution == ROUGH:
            half = next_fast_len(math.ceil(_ROUGH_PIXELS * self.kr() / 2), real=True)
            return max(_LEAST_ROUGH_PIXELS, 2 * half)
        least = max(_LEAST_PIXELS, _PIXELS * self.kr())
        return self.disk.pixels * subdivision(self.disk.pixels, least)


def pixels_under(denoiser: Denoiser | None, kr: float) -> int | None:
    """Return the pixels that a denoiser was trained on, or a multiple; None if any will do."""
    if not (trained := getattr(denoiser, "pixels", None)):
        return None
    return trained * subdivision(trained, _BAND_PIXELS * kr)
