"""The wave equations. Each is ∇·(a ∇u) + k² b u = 0, with a = b = 1 outside the scatterer.

| equation | a | b |
| --- | --- | --- |
| scalar | 1 | 1 + q |
| te | 1 / (1 + q) | 1 |
| acoustic | 1 / ρ | (1 + q) / ρ |
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

EQUATIONS = ("scalar", "te", "acoustic")
MEANINGS = {
    "scalar": "the scalar equation, of TM polarisation or of sound at constant density",
    "te": "the te equation, of TE polarisation",
    "acoustic": "the acoustic equation, in which the density varies",
}
INSEPARABLE = (
    "at one frequency the contrast and the density cannot be parted: many pairs give the same "
    "data, so the values cannot be trusted. Fit a sweep of several frequencies."
)
_LEAST = 0.02  # of 1 + q and of ρ: interpolation may overshoot to 0, where a would be infinite


def check_equation(equation: Any) -> str:
    """Return the name of an equation, in any case of letters."""
    if not isinstance(equation, str) or equation.strip().lower() not in EQUATIONS:
        raise ValueError(
            f"the equation is {equation!r}, but it must be one of {', '.join(EQUATIONS)}. TM "
            "polarisation obeys the scalar one."
        )
    return equation.strip().lower()


def above_zero(values: Tensor) -> Tensor:
    """Keep complex values away from 0."""
    return torch.where(values.abs() < _LEAST, _LEAST, values)


def medium(equation: str, contrast: Tensor, density: Tensor | None = None) -> Tensor:
    """Map complex ``(..., y, x)`` to what the solvers take, ``(..., components, y, x)``.

    That is q for the scalar equation. Otherwise it is a - 1, 1 / a - 1 and, for sound, b - 1.
    """
    if equation == "scalar":
        return contrast.unsqueeze(-3)
    if equation == "te":
        return torch.stack([1 / above_zero(1 + contrast) - 1, contrast], dim=-3)
    density = torch.ones_like(contrast) if density is None else above_zero(density)
    return acoustic_medium(1 / density, (1 + contrast) / density)


def acoustic_medium(a: Tensor, b: Tensor) -> Tensor:
    """Return the components of any medium."""
    return torch.stack(torch.broadcast_tensors(a - 1, 1 / a - 1, b - 1), dim=-3)


def slope(function: Callable[[Tensor], Tensor], point: Tensor, direction: Tensor | float) -> Tensor:
    """Return the derivative of a function of single pixels, by a central difference."""
    step = torch.finfo(point.dtype).eps ** (1 / 3)
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)
