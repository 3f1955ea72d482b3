"""The true coefficients of a contrast."""

import numpy as np
import torch
from torch import Tensor

from .._tables import TableModule, to_pairs
from ..inverse.layer import LowRankInverse
from ..inverse.nodes import NodeProjection
from ..prolate.basis import ProlateBasis
from .phantoms import Phantom
from .polar import PolarSampler


class Analysis(TableModule):
    """Compute the coefficients ⟨q, ψ_j⟩ of a phantom or of images: the truth Pq."""

    eigenvalues: Tensor

    def __init__(self, basis: ProlateBasis, sampler: PolarSampler) -> None:
        super().__init__()
        self.basis, self.sampler = basis, sampler
        self.nodes = NodeProjection(basis, sampler.grid, dtype=sampler.dtype, device=sampler.device)
        self._register_tables(sampler.dtype, sampler.device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        return {"eigenvalues": to_pairs(self.basis.eigenvalues)}

    def forward(self, contrast: Tensor | Phantom) -> Tensor:
        """Map a phantom or images ``(..., y, x)`` to complex ``(..., modes)``."""
        return self.of_samples(self.sampler(contrast))

    def of_samples(self, samples: Tensor) -> Tensor:
        """Do the same for what the sampler has already given."""
        return self.nodes(samples) * torch.view_as_complex(self.eigenvalues)


def analysis_for(layer: LowRankInverse, pixels: int | None = None) -> Analysis:
    """Return an `Analysis` on a layer's modes that is accurate to about 1e-3 on sharp edges.

    Images of known `pixels` across have no edges sharper than those, and need fewer samples.
    """
    rings = pixels or max(256, int(4 * layer.basis.bandwidth))
    return Analysis(layer.basis, PolarSampler(rings, layer.radius, layer.dtype, layer.device))
