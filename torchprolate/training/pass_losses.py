"""The loss on the error bar of one pass."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..metrics import on_the_object

COVERAGE = 0.9  # the share of the object's pixels that the error bar is to hold
# Empty space counts for little, so that it does not hide a bar that is too small on the object.
_BACKGROUND_WEIGHT = 0.15
_LEAST_MISS = 2e-4  # of the peak: the bar need not follow errors below it


class BarScore(NamedTuple):
    """The loss of an error bar, and the share of the object's pixels that it holds."""

    loss: Tensor
    coverage: Tensor


def score_bar(log_spread: Tensor, parts: Tensor, truth: Tensor, inside: Tensor) -> BarScore:
    """Score the logarithm of an error bar, ``(scenes, y, x)``, by the quantile (pinball) loss.

    That loss is least for the bar that holds in `COVERAGE` of the cases. On the logarithm, it gives
    every pixel the same say, whether its error is large or small.
    """
    strength = truth.square().sum(1).sqrt()
    peak = strength.amax(dim=(1, 2), keepdim=True)
    miss = (parts.detach() - truth).square().sum(1).sqrt()
    excess = (miss + _LEAST_MISS * peak).clamp(min=1e-30).log() - log_spread
    losses = torch.maximum(COVERAGE * excess, (COVERAGE - 1) * excess)
    on_object = on_the_object(strength) * inside

    def mean(values: Tensor, weights: Tensor) -> Tensor:
        return (values * weights).sum(dim=(1, 2)) / weights.sum(dim=(1, 2)).clamp(min=1)

    background = (inside - on_object) * (peak > 0)
    loss = mean(losses, on_object) + _BACKGROUND_WEIGHT * mean(losses, background)
    return BarScore(loss, mean(excess <= 0, on_object))
