"""The total variation, with a weight that follows the misfit."""

import torch
from torch import Tensor

from ...pixels import divergence, gradient
from ..problem import dot, each
from .formula import FormulaPrior

# The weight is _WEIGHT · misfit^1.5 / kR, fitted on random scenes with up to 10% noise. It falls
# with kR because noise averages out over more data. Ablation suite: rigs.
_WEIGHT, _LEAST_KR = 0.256, 4.0
_SMOOTHING = 0.004  # steps below this share of the peak are penalised as squares


class TotalVariation(FormulaPrior):
    """Smooths clean data less than noisy ones, at any scale of the contrast."""

    name = "tv"

    def __call__(self, parts: Tensor, misfit: Tensor, peak: Tensor, share: Tensor) -> "_Penalty":
        level = misfit.clamp(self.least_misfit, self.most_misfit) ** 1.5
        strength = self.weight * _WEIGHT / max(self.kr, _LEAST_KR) * level * share
        return _Penalty(strength / peak / parts.shape[-1], peak, parts if self.scale_free else None)


class _Penalty:
    """R = 2 strength Σ |∇q|, less the linear term that makes multiples of `anchor` cost alike."""

    def __init__(self, strength: Tensor, peak: Tensor, anchor: Tensor | None) -> None:
        self._strength, self._floor = each(strength), each(_SMOOTHING * peak)
        self._tilt = self._anchor = torch.zeros_like(self._floor)
        if anchor is not None:
            share = dot(self.quadratic(anchor)[0], anchor) / dot(anchor, anchor).clamp(min=1e-30)
            self._tilt, self._anchor = each(share) * anchor, anchor

    def _steepness(self, steps: Tensor) -> Tensor:
        return (steps.square().sum(0).sum(1, keepdim=True) + self._floor.square()).sqrt()

    def value(self, parts: Tensor) -> Tensor:
        variation = self._strength * (self._steepness(gradient(parts)) - self._floor)
        linear = self._tilt * (parts - self._anchor)
        return 2 * (variation.flatten(1).sum(1) - linear.flatten(1).sum(1))

    def quadratic(self, parts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        steps = gradient(parts)
        weights = self._strength / self._steepness(steps)  # the lagged diffusivity
        return -divergence(weights * steps) - self._tilt, weights, torch.zeros_like(self._floor)
