"""Where the fit of a volume computes."""

import math
from dataclasses import dataclass
from functools import cached_property

from ..volumes.propagation import SplitSteps
from ..volumes.views import Views


@dataclass(frozen=True, eq=False)
class Voxels:
    """The geometry of a volume, which has one wavenumber.

    Attributes:
        views: With a voxel as their unit of length.
        unit: The width of a voxel, in the user's unit.
        coverage: The share of the low spatial frequencies that the views see.
        magnitudes: Whether the frames have no phases.
        has_aperture: Whether the user has stated the objective's aperture.
        medium_index: The refractive index of the medium, if it is known.
    """

    views: Views
    unit: float
    coverage: float
    magnitudes: bool = False
    has_aperture: bool = False
    medium_index: float | None = None

    @property
    def every(self) -> tuple[int, ...]:
        """The indices of all the wavenumbers."""
        return (0,)

    @property
    def wavelength(self) -> float:
        """In voxels."""
        return 2 * math.pi / self.views.wavenumber

    def kr(self, index: int = -1) -> float:
        """Return the wavenumber times half the volume's width."""
        return self.views.wavenumber * self.views.shape[1] / 2

    def unknowns(self, index: int) -> float:
        """Return about how many numbers one channel holds within the band of the views."""
        return math.prod(self.views.volume_shape) * (2 / self.wavelength) ** 3

    @cached_property
    def model(self) -> SplitSteps:
        return SplitSteps(self.views, self.magnitudes)
