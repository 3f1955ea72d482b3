"""Bodies that no wave enters, beside a penetrable contrast. benchmarks/waves.py checks these."""

import numpy as np
import torch
from scipy.ndimage import binary_fill_holes
from torch import Tensor

from ...equations import above_zero, acoustic_medium
from .material import Constraints, contrast_of
from .scalar import Scalar

# In the scalar equation a conductor is a lossless q so negative that waves decay by this many
# nepers across a shell. More would outrun the solver.
_DECAY = 1.2
_RIGID = 3.0  # otherwise the flux must vanish: a and b fall by this many nepers, at the same speed
_SOLID = {"scalar": (0.25, 0.45), "te": (0.25, 0.45)}  # the shares between which a body sets in


class WithObstacle(Scalar):
    """The `Material` whose parts are those of q, and the share of metal in each pixel."""

    extras: tuple[str, ...] = ("obstacle",)
    linear = False
    same_shells = True  # or the wall would stand elsewhere at each wavenumber

    def __init__(self, equation: str) -> None:
        self.equation = "scalar" if equation == "scalar" else "acoustic"
        self._solid = _SOLID[equation]

    def medium(self, parts: Tensor, thickness: float) -> Tensor:
        contrast, share = contrast_of(parts), parts.select(1, 2)
        if self.equation == "scalar":
            return (contrast - (_DECAY / thickness) ** 2 * share * (0.1 + 0.9 * share)).unsqueeze(1)
        fall = (-_RIGID * share).exp() + 0j
        return acoustic_medium(fall / above_zero(1 + contrast), fall)

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]:
        return [*super().limits(constraints._replace(min_contrast=0), lossy_bath), (0, 1)]

    def sensitivities(self, cosine: np.ndarray, thickness: float) -> list[np.ndarray]:
        ones = np.ones_like(cosine)
        return [ones, ones, ones * _DECAY / thickness if self.equation == "scalar" else 1 - cosine]

    def parts(self, image: Tensor) -> Tensor:
        """A negative contrast is how a start draws an obstacle."""
        share = (-image.real).clamp(0, 1) * self._solid[1]
        return torch.stack([image.real.clamp(min=0), 0 * share, share])

    def outputs(self, parts: Tensor) -> dict[str, Tensor]:
        """Whatever a closed wall hides belongs to the obstacle."""
        low, high = self._solid
        share = ((parts.select(1, 2) - low) / (high - low)).clamp(0, 1)
        for one in share:
            wall = (one > 0.5).numpy(force=True)
            one[torch.from_numpy(binary_fill_holes(wall) & ~wall).to(one.device)] = 1
        return {"image": contrast_of(parts) * (1 - share), "obstacle": share}
