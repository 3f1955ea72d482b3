"""Bodies that no wave enters, beside a penetrable contrast. benchmarks/waves.py checks these."""

import numpy as np
import torch
from scipy.ndimage import binary_erosion, binary_fill_holes
from torch import Tensor

from ...equations import above_zero, acoustic_medium
from .material import Constraints, contrast_of
from .scalar import Scalar

# In the scalar equation a conductor is a lossless q so negative that waves decay by this many
# nepers across a shell. More would outrun the solver.
_DECAY = 1.2
_RIGID = 3.0  # otherwise the flux must vanish: a and b fall by this many nepers, at the same speed
# A wall stands where the share passes this part of the level within the body, unless that level is
# below the least.
_WALL, _LEAST_LEVEL = 0.6, 0.35


class WithObstacle(Scalar):
    """The `Material` whose parts are those of q, and the share of metal in each pixel.

    Args:
        equation: That of the penetrable part.
        alone: Whether there is no such part, so that q is held at 0.
    """

    extras: tuple[str, ...] = ("obstacle",)
    linear, smoothing = False, 3.0
    same_shells = True  # or the wall would stand elsewhere at each wavenumber

    def __init__(self, equation: str, alone: bool = False) -> None:
        self.alone = alone
        self.equation = "scalar" if equation == "scalar" else "acoustic"

    def medium(self, parts: Tensor, thickness: float) -> Tensor:
        contrast, share = contrast_of(parts), parts.select(1, 2)
        if self.equation == "scalar":
            return (contrast - (_DECAY / thickness) ** 2 * share * (0.1 + 0.9 * share)).unsqueeze(1)
        fall = (-_RIGID * share).exp() + 0j
        return acoustic_medium(fall / above_zero(1 + contrast), fall)

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]:
        if self.alone:
            return [(0, 0), (0, 0), (0, 1)]
        return [*super().limits(constraints._replace(min_contrast=0), lossy_bath), (0, 1)]

    def sensitivities(self, cosine: np.ndarray, thickness: float) -> list[np.ndarray]:
        ones = np.ones_like(cosine)
        return [ones, ones, ones * _DECAY / thickness if self.equation == "scalar" else 1 - cosine]

    def outputs(self, parts: Tensor) -> dict[str, Tensor]:
        share = parts.select(1, 2).clone()
        for one in share:
            one.copy_(torch.from_numpy(_solid(one.numpy(force=True))))
        return {"image": contrast_of(parts) * (1 - share), "obstacle": share}


def _solid(share: np.ndarray) -> np.ndarray:
    """Return the bodies that a fitted share draws. Whatever a closed wall hides belongs to them."""
    if not share.max() > _LEAST_LEVEL:
        return 0 * share
    wall = _WALL * max(np.percentile(share[share > _WALL * _LEAST_LEVEL], 60), _LEAST_LEVEL)
    edges = np.clip(0.5 + 2 * (share / wall - 1), 0, 1)
    return np.where(binary_erosion(binary_fill_holes(share > wall)), 1, edges)
