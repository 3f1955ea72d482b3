"""The paper's data processing: each quadrature node takes the nearest measurement."""

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from .._tables import TableModule
from ..acquisition import Acquisition
from ..prolate.basis import ProlateBasis
from ..prolate.quadrature import unit_vectors
from .nodes import NodeProjection


def data_points(acquisition: Acquisition) -> np.ndarray:
    """Return p = (θ̂ - x̂) / 2 for every measurement, flattened to ``(entries, 2)``."""
    travel, towards = unit_vectors(acquisition.incidence), unit_vectors(acquisition.observation)
    return (travel - towards[:, None]).reshape(-1, 2) / 2


def nearest_entries(acquisition: Acquisition, nodes: np.ndarray) -> np.ndarray:
    """Return the flat index of the measurement nearest to each of ``(..., 2)`` nodes."""
    # Reciprocal pairs share a point. Taking the first of each keeps rounding from choosing.
    points, first = np.unique(data_points(acquisition).round(12) + 0.0, axis=0, return_index=True)
    return first[KDTree(points).query(nodes)[1]]


class NearestProjection(TableModule):
    """Coefficients from the measurements at the mock quadrature nodes."""

    entries: Tensor

    def __init__(
        self,
        basis: ProlateBasis,
        acquisition: Acquisition,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.acquisition, self.scale = acquisition, (2 / basis.bandwidth) ** 2
        self.nodes = NodeProjection(basis, dtype=dtype, device=device)
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        return {"entries": nearest_entries(self.acquisition, self.nodes.quadrature.nodes)}

    def forward(self, data: Tensor) -> Tensor:
        """Map complex ``(batch, observation, incidence)`` to complex ``(batch, modes)``."""
        picked = torch.view_as_real(data).flatten(1, 2).index_select(1, self.entries.flatten())
        return (
            self.nodes(torch.view_as_complex(picked.unflatten(1, self.entries.shape))) * self.scale
        )
