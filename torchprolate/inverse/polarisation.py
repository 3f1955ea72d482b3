"""From the coefficients that the scalar layer finds in another equation's data to the contrast's.

Born's data are the scalar ones times a function of the cosine of the scattering angle, which at the
node p is 1 - 2|p|². In TE polarisation it is that cosine itself. The factor is radial, so it mixes
only the modes of one angular order.
"""

import numpy as np
import torch
from torch import Tensor

from .._tables import TableModule
from ..equations import equation_named
from ..prolate.basis import ProlateBasis
from ..prolate.quadrature import radial_rule

# In TE nothing scatters through a right angle, so what only those data would show is damped. This
# is relative to the largest eigenvalue.
_DAMPING = 0.04


class PolarisationInverse(TableModule):
    """Maps complex ``(batch, modes)`` to the same, by one small damped inverse for each order."""

    partners: Tensor
    weights: Tensor
    equation = "te"  # for pickled modules that do not name theirs

    def __init__(
        self,
        basis: ProlateBasis,
        equation: str,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.basis, self.equation = basis, equation
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        (order, index, kind), values = self.basis.modes.T, self.basis.eigenvalues
        radii, measure = radial_rule(int(self.basis.bandwidth) + 40)
        factor = equation_named(self.equation).born_factor(1 - 2 * radii**2)
        partners = np.zeros((len(order), index.max() + 1), dtype=int)
        weights = np.zeros(partners.shape)
        for m, one_kind in np.unique(self.basis.modes[:, ::2], axis=0):
            modes = np.flatnonzero((order == m) & (kind == one_kind))
            radial, alpha = self.basis.radial(m, radii), (values[modes] / 1j**m).real
            model = (radial * measure * factor) @ radial.T * alpha
            normal = model.T @ model + (_DAMPING * abs(values[0])) ** 2 * np.eye(len(modes))
            partners[modes, : len(modes)] = modes
            weights[modes, : len(modes)] = np.linalg.solve(normal, model.T * alpha)
        return {"partners": partners.ravel(), "weights": weights}

    def forward(self, coefficients: Tensor) -> Tensor:
        mixed = coefficients.index_select(1, self.partners).unflatten(1, self.weights.shape)
        return (mixed * self.weights).sum(2)
