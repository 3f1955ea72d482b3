"""Bodies that no wave enters, beside a penetrable contrast. benchmarks/waves.py checks these."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import binary_erosion, binary_fill_holes
from torch import Tensor

from ...equations.equation import (
    Constraints,
    Equation,
    Varies,
    contrast_of,
    solver_components,
)

# In the scalar equation a conductor is a lossless q so negative that waves decay by this many
# nepers across a shell. More would outrun the solver.
_DECAY = 1.2
_RIGID = 3.0  # otherwise the flux must vanish: a and b fall by this many nepers, at the same speed
# A wall stands where the share passes this part of the level within the body, unless that level is
# below the least.
_WALL, _LEAST_LEVEL = 0.6, 0.35
_FIRST_SLOPE = 0.1  # the conductor grows as the share squared, but must have a slope at zero
_SMOOTHING = 3.0  # nothing behind a wall is seen, so the total variation must decide it


@dataclass(unsafe_hash=True)
class WithObstacle:
    """The `Material` whose parts are those of q, and the share of metal in each pixel.

    Where the equation's a is constant, the field vanishes on metal. Otherwise the flux does.

    Attributes:
        equation: That of the penetrable part, which has no further unknowns.
        alone: Whether there is no such part, so that q is held at 0.
    """

    equation: Equation
    alone: bool = False

    def __post_init__(self) -> None:
        self.varies: Varies = "b" if self.equation.varies == "b" else "ab"
        self.extras: tuple[str, ...] = ("obstacle",)
        self.linear, self.blind_to_ramps, self.smoothing = False, False, _SMOOTHING
        self.same_shells = True  # or the wall would stand elsewhere at each wavenumber

    def medium(self, parts: Tensor, thickness: float) -> Tensor:
        contrast, share = contrast_of(parts), parts.select(1, 2)
        a_change, b_change = self.equation.coefficients(contrast, contrast.new_ones(()))
        if self.varies == "b":
            wall = (_DECAY / thickness) ** 2 * share * (_FIRST_SLOPE + (1 - _FIRST_SLOPE) * share)
            return solver_components("b", a_change, b_change - wall)
        fall = (-_RIGID * share).exp() + 0j
        return solver_components("ab", fall * (1 + a_change) - 1, fall * (1 + b_change) - 1)

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]:
        if self.alone:
            return [(0, 0), (0, 0), (0, 1)]
        return [*self.equation.limits(constraints._replace(min_contrast=0), lossy_bath), (0, 1)]

    def sensitivities(self, cosine: np.ndarray, thickness: float) -> list[np.ndarray]:
        ones = np.ones_like(cosine)
        return [ones, ones, ones * _DECAY / thickness if self.varies == "b" else 1 - cosine]

    def outputs(self, parts: Tensor) -> dict[str, Tensor]:
        share = parts.select(1, 2).clone()
        for image in share:
            image.copy_(torch.from_numpy(_solid(image.numpy(force=True))))
        return {"image": contrast_of(parts) * (1 - share), "obstacle": share}


def _solid(share: np.ndarray) -> np.ndarray:
    """Return the bodies that a fitted share draws. Whatever a closed wall hides belongs to them."""
    if not share.max() > _LEAST_LEVEL:
        return 0 * share
    wall = _WALL * max(np.percentile(share[share > _WALL * _LEAST_LEVEL], 60), _LEAST_LEVEL)
    edges = np.clip(0.5 + 2 * (share / wall - 1), 0, 1)
    return np.where(binary_erosion(binary_fill_holes(share > wall)), 1, edges)
