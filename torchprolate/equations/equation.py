"""What the solver, the fixed layer and a fit need to know of a wave equation.

Each equation is ∇·(a ∇u) + k² b u = 0, with a = b = 1 outside the scatterer. The unknowns of a fit
are *parts*: real images ``(batch, channels, y, x)``, whose first two channels are Re q and Im q.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..findings import Finding, doubt, flag

Varies = Literal["b", "a", "ab"]  # which coefficients differ from 1; it chooses the solver

_LEAST_DIVISOR = 0.02  # of 1 + q and of ρ: interpolation may overshoot to 0
# Where Born's factor vanishes, a scatterer that is not weak still scatters about this much.
_LEAST_SENSITIVITY = 0.3


class Constraints(NamedTuple):
    """What is known of the contrast: whether Im q = 0, and the least Re q."""

    lossless: bool = False
    min_contrast: float = -1.0


class Equation(ABC):
    """A wave equation. A subclass gives the first two attributes and `coefficients`.

    Attributes:
        name: The word for it in options and files.
        meaning: A phrase that describes it, for messages.
        varies: Which of a and b depend on the scatterer.
        extras: The names of the unknowns after Re q and Im q.
        linear: Whether b - 1 is q itself, which saves a fit some work.
        smoothing: A factor on the total variation, which must decide whatever the data hardly see.
        blind_to_ramps: Whether a soft edge scatters like a sharp one of another contrast.
        same_shells: Whether all wavenumbers of a sweep need the solver's shells of the highest.
    """

    name: ClassVar[str]
    meaning: ClassVar[str]
    varies: Varies = "b"
    extras: tuple[str, ...] = ()
    linear = False
    smoothing = 1.0
    blind_to_ramps = False
    same_shells = False

    @abstractmethod
    def coefficients(self, contrast: Tensor, density: Tensor) -> tuple[Tensor, Tensor]:
        """Return a - 1 and b - 1 in each pixel. `density` is ρ, for an equation that has one."""

    def born_factor(self, cosine: np.ndarray) -> np.ndarray:
        """Return a weak scatterer's data over the scalar equation's, by the scattering angle."""
        return np.ones_like(cosine)

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]:
        """Return the least and the largest value of each channel of the parts."""
        # A body with less loss than its bath has Im q < 0.
        loss = (0.0, 0.0) if constraints.lossless else (-math.inf if lossy_bath else 0.0, math.inf)
        return [(constraints.min_contrast, math.inf), loss]

    def components(self, contrast: Tensor, density: Tensor | None = None) -> Tensor:
        """Map complex ``(..., y, x)`` to what the solver takes, ``(..., components, y, x)``."""
        density = contrast.new_ones(()) if density is None else above_zero(density)
        return solver_components(self.varies, *self.coefficients(contrast, density))

    def medium(self, parts: Tensor, thickness: float) -> Tensor:
        """Do the same for parts. `thickness` is that of the solver's shells, times k."""
        return self.components(contrast_of(parts))

    def sensitivities(self, cosine: np.ndarray, thickness: float) -> list[np.ndarray]:
        """Return how strongly each channel scatters through an angle, relative to a weak q."""
        return [np.maximum(abs(self.born_factor(cosine)), _LEAST_SENSITIVITY)] * 2

    def outputs(self, parts: Tensor) -> dict[str, Tensor]:
        """Return the `image` of a batch, and whatever else a result holds."""
        return {"image": contrast_of(parts)}

    def check_has_density(self) -> None:
        """Refuse a density that this equation would ignore."""
        if "density" not in self.extras:
            raise ValueError(
                f"the {self.name} equation has no density. Give {flag('equation', 'acoustic')}."
            )


def solver_components(varies: Varies, a_change: Tensor, b_change: Tensor) -> Tensor:
    """Stack what a solver takes: a - 1 and 1 / a - 1 if a varies, and then b - 1 if b does."""
    if varies == "b":
        return b_change.unsqueeze(-3)
    components = [a_change, -a_change / (1 + a_change)] + [b_change] * (varies == "ab")
    return torch.stack(torch.broadcast_tensors(*components), dim=-3)


def inseparable(equation: Equation) -> Finding:
    """Say that one frequency cannot part the contrast from the equation's further unknowns."""
    return doubt(
        "inseparable_unknowns",
        f"at one frequency the contrast and the {' and '.join(equation.extras)} cannot be parted: "
        "many pairs give the same data, so the values cannot be trusted. Fit a sweep of several "
        "frequencies.",
    )


def contrast_of(parts: Tensor) -> Tensor:
    """Return the complex q of ``(batch, channels, ...)``."""
    return torch.complex(parts.select(1, 0), parts.select(1, 1))


def above_zero(values: Tensor) -> Tensor:
    """Keep complex values away from 0."""
    return torch.where(values.abs() < _LEAST_DIVISOR, _LEAST_DIVISOR, values)


def slope(function: Callable[[Tensor], Tensor], point: Tensor, direction: Tensor | float) -> Tensor:
    """Return the derivative of a function of single pixels, by a central difference."""
    step = torch.finfo(point.dtype).eps ** (1 / 3)
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)
