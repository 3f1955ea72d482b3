"""The total variation: finite differences, the regulariser of a fit, and the grid for both."""

import math

import torch
from torch import Tensor
from torch.nn import functional

# The weight is _WEIGHT · misfit^1.5 at kR = 16, fitted on random scenes with up to 10% noise.
# Noise averages out over more data in larger problems, so it falls as 1 / kR.
_WEIGHT = 0.016
_LARGEST_MISFIT = 0.15  # beyond it the misfit measures the distance still to go, not the noise
_SMOOTHING = 0.004  # steps below this share of the peak are penalised as squares


def gradient(images: Tensor) -> Tensor:
    """Return forward differences of ``(..., y, x)`` on a new first axis; beyond the edge is 0."""
    padded, (height, width) = functional.pad(images, (0, 1, 0, 1)), images.shape[-2:]
    below = padded.narrow(-2, 1, height).narrow(-1, 0, width)
    return torch.stack([below, padded.narrow(-2, 0, height).narrow(-1, 1, width)]).sub_(images)


def divergence(field: Tensor) -> Tensor:
    """Apply the negative adjoint of `gradient`."""
    (down, across), (height, width) = field.unbind(), field.shape[-2:]
    result = down + across
    result.narrow(-2, 1, height - 1).sub_(down.narrow(-2, 0, height - 1))
    result.narrow(-1, 1, width - 1).sub_(across.narrow(-1, 0, width - 1))
    return result


class Variation:
    """The regulariser of one step: the total variation of parts ``(batch, 2, y, x)``.

    Its weight follows the misfit that remains, so clean data are smoothed less than noisy ones.

    Args:
        misfit: Of each scan.
        peak: The size of each scan's contrast, which the result does not depend on.
        size: The largest kR.
        weight: A further factor for each scan.
        anchor: Parts whose multiples are all to cost the same, to first order. A free gain would
            otherwise grow, to let the contrast and its penalty shrink.

    Attributes:
        lift: Half the slope of the linear term that sees to this.
    """

    def __init__(
        self, misfit: Tensor, peak: Tensor, size: float, weight: Tensor, anchor: Tensor | None
    ) -> None:
        strength = weight * _WEIGHT * 16 / max(size, 4) * misfit.clamp(max=_LARGEST_MISFIT) ** 1.5
        self._strength = (strength / peak).reshape(-1, 1, 1, 1)
        self._floor = (_SMOOTHING * peak).square().reshape(-1, 1, 1, 1)
        self.lift = self._anchor = torch.zeros_like(self._floor)
        if anchor is not None:
            energy = (self.diffusivity(anchor) * gradient(anchor).square()).sum((0, 2, 3, 4))
            share = energy / anchor.square().flatten(1).sum(1).clamp(min=1e-30)
            self.lift, self._anchor = share.reshape(-1, 1, 1, 1) * anchor, anchor

    def _slopes(self, parts: Tensor) -> Tensor:
        return (gradient(parts).square().sum(0).sum(1, keepdim=True) + self._floor).sqrt()

    def value(self, parts: Tensor) -> Tensor:
        """Return the penalty of each scan."""
        excess = self._strength * (self._slopes(parts) - self._floor.sqrt())
        linear = (self.lift * (parts - self._anchor)).flatten(1).sum(1)
        return 2 * (excess.flatten(1).sum(1) / parts.shape[-1] - linear)

    def diffusivity(self, parts: Tensor) -> Tensor:
        """Return w such that Σ w |∇q|² touches the penalty from above, at these parts."""
        return self._strength / parts.shape[-1] / self._slopes(parts)


def subdivision(image_size: int, least: float) -> int:
    """Return into how many parts to split a pixel's side so as to have `least` pixels across."""
    return math.ceil(least / image_size)


def pixel_averages(images: Tensor, factor: int) -> Tensor:
    """Undo a subdivision of ``(..., y, x)``."""
    return images.unflatten(-1, (-1, factor)).mean(-1).unflatten(-2, (-1, factor)).mean(-2)
