"""Complex scattered fields, perhaps with an unknown gain."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from ...metrics import row_norms
from ..problem import dot, each
from ..protocols import Comparison

# A fitted gain is pulled towards 1 by this share of the squared misfit. That holds it while the
# image is still far off, or if the scattering is too weak to tell it, and lets go afterwards.
# Ablation suite: gains.
_GAIN_PULL, _LEAST_GAIN_PULL = 0.1, 1e-5


def inverse_norms(data: Tensor) -> Tensor:
    """Return one over the norm of each scan, without squaring values that float32 cannot."""
    peak = data.abs().amax(dim=(1, 2)).clamp(min=1e-30)
    return 1 / (peak * row_norms((data / each(peak, 2)).flatten(1))).clamp(min=1e-15)


@dataclass(frozen=True)
class Fields:
    """The data term ‖g F - d‖² / ‖d‖² over the measured entries.

    Attributes:
        data: d times `scale`, and 0 where it was not measured.
        factors: `scale` where an entry was measured, and else 0.
        scale: One over the norm of each scan.
        fit_gain: Whether g is free. It is eliminated in closed form.
    """

    data: Tensor
    factors: Tensor
    scale: Tensor
    fit_gain: bool

    @classmethod
    def of(cls, data: Tensor, fit_gain: bool = False) -> Self:
        """Take complex ``(batch, observation, incidence)``, with NaN where nothing was measured."""
        missing = data.isnan()
        data = data.masked_fill(missing, 0)
        scale = inverse_norms(data)
        factors = each(scale, 2) * missing.logical_not()
        return cls(data * factors, factors, scale, fit_gain)

    def rows(self, chosen: Tensor) -> Self:
        data, factors, scale = (
            tensor.index_select(0, chosen) for tensor in (self.data, self.factors, self.scale)
        )
        return replace(self, data=data, factors=factors, scale=scale)

    def compare(self, simulated: Tensor, doubt: Tensor) -> Comparison:
        model, pull = simulated * self.factors, _GAIN_PULL * doubt.square() + _LEAST_GAIN_PULL
        power = dot(model, model) + pull
        gain = (dot(model, self.data) + pull) / power if self.fit_gain else torch.ones_like(power)
        residual, factors = each(gain, 2) * model - self.data, each(gain, 2) * self.factors
        misfit, back = row_norms(residual.flatten(1)), factors.conj().resolve_conj()

        def curvature(change: Tensor) -> Tensor:
            change = change * factors
            if self.fit_gain:  # the gain takes up whatever is a multiple of the model's data
                change = change - model * each(dot(model, change) / power, 2)
            return change * back

        cost = misfit.square() + pull * (gain - 1).abs().square()
        return Comparison(misfit, gain, cost, each(gain, 2) * simulated, residual * back, curvature)
