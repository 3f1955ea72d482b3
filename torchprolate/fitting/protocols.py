"""The replaceable parts of a fit. `problem.py` has the formula in which they meet.

The unknowns of a fit are *parts*: real images ``(batch, channels, y, x)``, whose first two
channels are Re q and Im q. Data are complex ``(batch, observation, incidence)``, in a list with
one entry for each wavenumber.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, Self

from torch import Tensor


class Linearised(Protocol):
    """A model at one batch of parts: its data, its derivative, and that one's adjoint."""

    @property
    def data(self) -> list[Tensor]: ...

    def apply(self, change: Tensor) -> list[Tensor]:
        """Map a change of the parts to that of the data."""

    def adjoint(self, data: Sequence[Tensor]) -> Tensor:
        """Apply the adjoint of `apply`, for the real part of the inner product."""

    def rows(self, chosen: Tensor) -> "Linearised":
        """Return the same for the scans with these indices."""


class Model(Protocol):
    """The physics F, from parts to data."""

    @property
    def bandwidth(self) -> float:
        """The highest spatial frequency that weak scattering shows, in units of 1 / R."""

    @property
    def transfers(self) -> list[Tensor]:
        """For each wavenumber, about the eigenvalues of F'ᴴF', ``(channels, *grid of rfft2)``."""

    def __call__(self, parts: Tensor) -> list[Tensor]:
        """Return the data alone, which takes less memory than `linearise`."""

    def linearise(self, parts: Tensor) -> Linearised: ...


class Comparison(NamedTuple):
    """How simulated data differ from measured ones at one wavenumber, for each scan.

    Attributes:
        misfit: The norm of the residual, relative to that of the data.
        gain: The factor g on the model.
        cost: The squared misfit, and whatever the gain costs.
        predicted: What the instrument would have recorded, in the unit of the data.
        slope: Half the derivative of the cost by the simulated data.
        curvature: Applies half its Gauss-Newton Hessian to a change of the simulated data.
    """

    misfit: Tensor
    gain: Tensor
    cost: Tensor
    predicted: Tensor
    slope: Tensor
    curvature: Callable[[Tensor], Tensor]


class DataTerm(Protocol):
    """The measured data d at one wavenumber, and the way to compare them with simulated ones."""

    @property
    def scale(self) -> Tensor:
        """One over the norm of each scan's data."""

    def compare(self, simulated: Tensor, doubt: Tensor) -> Comparison:
        """Compare. `doubt` is the misfit so far, which says how little the image is worth yet."""

    def rows(self, chosen: Tensor) -> Self: ...


class Penalty(Protocol):
    """The prior R during one step, as a value and as a quadratic that touches it from above."""

    def value(self, parts: Tensor) -> Tensor:
        """Return R for each scan."""

    def quadratic(self, parts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return half the slope of R, and the w and c of its curvature Σ w |∇δ|² + c |δ|²."""


class Prior(Protocol):
    """Makes the penalty of each step."""

    def __call__(self, parts: Tensor, misfit: Tensor, peak: Tensor, share: Tensor) -> Penalty:
        """Return the penalty for these parts.

        Args:
            parts: The images so far.
            misfit: Their misfits.
            peak: The size of each one's contrast.
            share: The share of the noise that is left after averaging over the wavenumbers.
        """
