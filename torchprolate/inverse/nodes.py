"""The paper's projection algorithm, for data that lie on the quadrature nodes."""

import numpy as np
import torch
from torch import Tensor

from .._precision import full_precision
from .._tables import TableModule, as_complex, to_pairs
from ..prolate.basis import ProlateBasis, angular
from ..prolate.layout import block_positions, radial_block
from ..prolate.quadrature import Quadrature


class NodeProjection(TableModule):
    """Compute q_j = ⟨u, ψ_j⟩ / α_j from u(p) = ∫ exp(ic p·y) q(y) dy on quadrature nodes.

    Args:
        basis: The modes to project on.
        quadrature: The rule whose ``nodes`` carry the data; ``basis.quadrature()`` by default.
        dtype: float32 or float64.
        device: Where the tables go.
    """

    radial: Tensor
    angular: Tensor
    positions: Tensor
    reciprocals: Tensor

    def __init__(
        self,
        basis: ProlateBasis,
        quadrature: Quadrature | None = None,
        *,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        self.basis = basis
        self.quadrature = basis.quadrature() if quadrature is None else quadrature
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        rule = self.quadrature
        radial = radial_block(self.basis, rule.radii) * rule.weights[:, 0]
        return {
            "radial": radial,
            "angular": np.stack([angular(m, rule.angles) for m in range(len(radial))]),
            "positions": block_positions(self.basis),
            "reciprocals": to_pairs(1 / self.basis.eigenvalues),
        }

    def forward(self, values: Tensor) -> Tensor:
        """Map u, ``(..., radii, angles)``, to complex coefficients, ``(..., modes)``."""
        values = as_complex(self, "values", values)
        expected = self.radial.shape[-1], self.angular.shape[-1]
        if values.shape[-2:] != expected:
            raise ValueError(
                f"values has shape {tuple(values.shape)}, but it must end in {expected}: "
                "radii by angles. Evaluate the data at quadrature.nodes."
            )
        with full_precision(values.device):
            orders, _, radii = self.radial.shape
            parts = torch.stack([values.real, values.imag], dim=-3).reshape(-1, expected[1])
            harmonics = (self.angular.flatten(0, 1) @ parts.T).reshape(orders, -1, radii)
            block = torch.bmm(harmonics, self.radial.mT)
        cos, sin = block.transpose(0, 1).unflatten(0, (2, -1)).unbind(0)
        block = torch.cat([cos, sin], dim=2).flatten(1)
        picked = block.index_select(1, self.positions)
        real, imag = picked.reshape(*values.shape[:-2], 2, picked.shape[1]).unbind(-2)
        return torch.complex(real, imag) * torch.view_as_complex(self.reciprocals)
