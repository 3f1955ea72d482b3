"""The magnitudes of total fields, with no phases."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from ...metrics import row_norms
from ..protocols import Comparison
from .fields import Fields


@dataclass(frozen=True)
class Magnitudes:
    """The data term of d = |u + F| - |u|, where u is the incident field at the receivers.

    Attributes:
        measured: d, with its scale and its gaps.
        incident: u, ``(observation, incidence)``.
    """

    measured: Fields
    incident: Tensor

    @classmethod
    def of(cls, data: Tensor, incident: Tensor) -> Self:
        """Take d as complex ``(batch, observation, incidence)``, with NaN where it is missing."""
        return cls(Fields.of(data), incident.nan_to_num().to(data.dtype).to(data.device))

    @property
    def scale(self) -> Tensor:
        return self.measured.scale

    def rows(self, chosen: Tensor) -> Self:
        return replace(self, measured=self.measured.rows(chosen))

    def compare(self, simulated: Tensor, doubt: Tensor) -> Comparison:
        total, factors = self.incident + simulated, self.measured.factors
        predicted, along = total.abs() - self.incident.abs(), total.sgn() * factors
        residual = predicted * factors - self.measured.data.real
        misfit = row_norms(residual.flatten(1))

        def curvature(change: Tensor) -> Tensor:
            return (change * along.conj()).real * along

        gain = torch.ones_like(misfit) + 0j
        return Comparison(
            misfit, gain, misfit.square(), predicted + 0j, residual * along, curvature
        )
