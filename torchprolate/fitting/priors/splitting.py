"""The priors and the bounds of a large problem, in two or three dimensions, by ADMM."""

import math

import torch
from torch import Tensor

from ..problem import Bounds
from .denoiser import Denoiser, checked_call

_EDGE = 0.1  # of the peak: each iteration shrinks the slopes by this much
_BOUND_PULL = 0.02  # beside a transfer near 1
_DENOISER_PULL = 0.15


class Splitting:
    """Minimises ½ ⟨δ, H δ⟩ + ⟨g, δ⟩ + λ TV(q + δ) within bounds, again and again.

    Its dual variables carry over from one call to the next, so a few iterations are enough.

    Args:
        parts: The start, ``(channels, *grid)``.
        bounds: They broadcast with it.
        iterations: Of each call.
        seen: 1 where the model looks at the image, and else 0. By default that is everywhere.

    Attributes:
        parts: The image so far.
        movable: 1 where the bounds differ, and else 0.
        denoiser: If it is set, with its noise level, it takes the place of the total variation.
    """

    def __init__(
        self, parts: Tensor, bounds: Bounds, iterations: int, seen: Tensor | None = None
    ) -> None:
        self.bounds, self.iterations, self._seen = bounds, iterations, seen
        self.parts, self.movable = bounds.project(parts), (bounds.lower < bounds.upper).to(parts)
        self.denoiser: tuple[Denoiser, float] | None = None
        self._axes, self._excess = tuple(range(1, parts.ndim)), torch.zeros_like(parts)
        # The differences along each axis, each with its dual variable added.
        self._slopes = [self.parts.roll(-1, axis) - self.parts for axis in self._axes]
        self._laplacian = parts.new_zeros(())
        for axis, count in enumerate(parts.shape[1:], 1):
            cycles = torch.arange(count // 2 + 1 if axis == self._axes[-1] else count).to(parts)
            self._laplacian = self._laplacian[..., None] + 4 * (math.pi * cycles / count).sin() ** 2

    @property
    def peak(self) -> float:
        """The size of the contrast, where it is seen."""
        least, most = (self.parts if self._seen is None else self.parts * self._seen).aminmax()
        return max(-float(least), float(most))

    def improve(self, point: Tensor, slope: Tensor, transfer: Tensor, weight: float) -> None:
        """Move `parts` towards the minimum for q = `point`, g = `slope` and λ = `weight`."""
        target = torch.fft.rfftn(point, dim=self._axes).mul_(transfer)
        target -= torch.fft.rfftn(slope, dim=self._axes)
        peak = max(self.peak, float(slope.abs().max()), 1e-12)
        if self.denoiser is not None:
            self._denoise(target, transfer, peak, *self.denoiser)
            return
        edge = _EDGE * peak
        stiffness = weight / edge
        inverse = (transfer + stiffness * self._laplacian + _BOUND_PULL).reciprocal_()
        for _ in range(self.iterations):
            right, lengths = (self.parts - self._excess).mul_(_BOUND_PULL), self._slopes[0].square()
            for differences in self._slopes[1:]:
                lengths.addcmul_(differences, differences)
            lengths = lengths if len(lengths) == 1 else lengths.sum(0, keepdim=True)
            dual_share = lengths.clamp_(min=edge**2).rsqrt_().mul_(edge)
            pulled = dual_share.mul(-2 * stiffness).add_(stiffness)
            for axis, differences in zip(self._axes, self._slopes, strict=True):
                flow = differences * pulled
                _add_shifted(right.sub_(flow), flow, axis, 1)
            free = self._solved(right, target, inverse)
            for axis, differences in zip(self._axes, self._slopes, strict=True):
                _add_shifted(differences.mul_(dual_share).sub_(free), free, axis, -1)
            self.parts = self.bounds.project(self._excess.add_(free))
            self._excess -= self.parts

    def _solved(self, right: Tensor, target: Tensor, inverse: Tensor) -> Tensor:
        spectrum = torch.fft.rfftn(right, dim=self._axes).add_(target)
        torch.view_as_real(spectrum).mul_(inverse.unsqueeze(-1))
        return torch.fft.irfftn(spectrum, right.shape[1:], dim=self._axes)

    def _denoise(
        self, target: Tensor, transfer: Tensor, peak: float, denoiser: Denoiser, sigma: float
    ) -> None:
        """Take one step towards the data, and one with the denoiser."""
        right = (self.parts - self._excess).mul_(_DENOISER_PULL)
        noisy = self._excess + self._solved(right, target, 1 / (transfer + _DENOISER_PULL))
        cleaned = peak * checked_call(denoiser, noisy.unsqueeze(1) / peak, sigma).squeeze(1)
        self.parts = self.bounds.project(cleaned)
        self._excess = 0.8 * (noisy - self.parts)  # it fades, as in `plug_and_play`


def _add_shifted(total: Tensor, values: Tensor, axis: int, shift: int) -> None:
    """Add ``values.roll(shift, axis)`` in place, with no copy."""
    count = total.shape[axis]
    shift %= count
    total.narrow(axis, shift, count - shift).add_(values.narrow(axis, 0, count - shift))
    total.narrow(axis, 0, shift).add_(values.narrow(axis, count - shift, shift))
