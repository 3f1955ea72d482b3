"""Bodies that no wave enters, beside a penetrable contrast. benchmarks/waves.py checks these."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import binary_dilation, binary_erosion, binary_fill_holes, maximum_filter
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
_SKIN, _RIDGE = 1.0, 0.8  # the edge lies at this many nepers, or at this share of the most nearby
_FRINGE = 3  # pixels around a body, whose faint share adds to its depth
_FAINT = 0.05  # nepers in a pixel: a smaller decay adds to no depth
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
            wall = (_DECAY / thickness) ** 2 * _squared_decay(share)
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

    def with_true_edges(self, obstacle: Tensor, share: Tensor, shells: int) -> Tensor:
        """Move the edges of a conductor `obstacle` to where the field vanishes.

        Waves enter the fitted `share` by a skin depth, so it stands further out than the metal. A
        field that decays as exp(-κs) behaves outside as if it vanished where κs is 1.
        """
        if self.varies != "b" or not obstacle.any():
            return obstacle
        body = obstacle.numpy(force=True) > 0.5
        decay = _DECAY * shells * 2 / len(share) * _squared_decay(share).sqrt().numpy(force=True)
        # Behind a closed wall the data say nothing, so the wall is taken to go on.
        decay = np.where(
            binary_erosion(body), maximum_filter(decay, 3).clip(np.median(decay[body])), decay
        )
        depth = _depths(decay, binary_dilation(body, iterations=_FRINGE) | (decay > _FAINT))
        # A thin wall is nowhere that deep, and is drawn along its ridge.
        edge = np.minimum(_SKIN, _RIDGE * maximum_filter(depth, 2 * _FRINGE + 1))
        drawn, deep = (
            obstacle.new_tensor(np.clip(0.5 + (depth - level) / decay.clip(1e-6), 0, 1))
            for level in (edge, _SKIN)
        )
        # A wide, faint share stops the field as well as a narrow, dense one does.
        return torch.maximum(torch.minimum(obstacle, drawn), deep)


def _squared_decay(share: Tensor) -> Tensor:
    """Return κ², relative to that of a whole share."""
    return share * (_FIRST_SLOPE + (1 - _FIRST_SLOPE) * share)


def _depths(decay: np.ndarray, region: np.ndarray) -> np.ndarray:
    """Return the least integral of `decay` along any path from outside a region to each pixel."""
    depth, decay = np.pad(np.where(region, np.inf, 0), 1), np.pad(decay, 1)
    steps = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across]
    costs = [np.hypot(*step) * (decay + np.roll(decay, step, (0, 1))) / 2 for step in steps]
    while True:
        ways = [
            np.roll(depth, step, (0, 1)) + cost for step, cost in zip(steps, costs, strict=True)
        ]
        if ((shorter := np.minimum(depth, np.min(ways, axis=0))) == depth).all():
            return depth[1:-1, 1:-1]
        depth = shorter


def _solid(share: np.ndarray) -> np.ndarray:
    """Return the bodies that a fitted share draws. Whatever a closed wall hides belongs to them."""
    if not share.max() > _LEAST_LEVEL:
        return 0 * share
    wall = _WALL * max(np.percentile(share[share > _WALL * _LEAST_LEVEL], 60), _LEAST_LEVEL)
    edges = np.clip(0.5 + 2 * (share / wall - 1), 0, 1)
    return np.where(binary_erosion(binary_fill_holes(share > wall)), 1, edges)
