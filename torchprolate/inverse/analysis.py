"""From images to coefficients: the inverse of the synthesis, within the modes."""

import numpy as np
import torch
from torch import Tensor

from .._tables import TableModule
from ..pixels import averaging_matrix, subdivision
from ..prolate.basis import ProlateBasis
from .synthesis import Synthesis, fits_tables

# With this many pixels across, for each unit of bandwidth and at least, the sampled modes are so
# nearly orthonormal that each round of the iteration gains about a digit.
_PIXELS_PER_BANDWIDTH, _LEAST_PIXELS, _ROUNDS = 1.0, 16, 3


class ImageAnalysis(TableModule):
    """Fit the modes, by least squares, to images with `height` by `width` pixels.

    An image that is not square, is too coarse to hold the modes or too fine for their tables is
    first averaged onto one that is.
    """

    rows: Tensor
    columns: Tensor

    def __init__(
        self, basis: ProlateBasis, height: int, width: int, dtype: torch.dtype, device: torch.device
    ) -> None:
        super().__init__()
        size = max(height, width)
        size *= subdivision(size, max(_LEAST_PIXELS, _PIXELS_PER_BANDWIDTH * basis.bandwidth))
        while not fits_tables(len(basis), size):
            size -= 2
        self._shape, self.synthesis = (height, width), Synthesis(basis, size, dtype, device)
        self._regrids = self._shape != (size, size)
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        rows, columns = (
            (averaging_matrix(self.synthesis.size, count) for count in self._shape)
            if self._regrids
            else (np.empty(0),) * 2
        )
        return {"rows": rows, "columns": columns}

    def forward(self, images: Tensor) -> Tensor:
        """Map complex ``(batch, y, x)`` to complex ``(batch, modes)``."""
        parts = torch.cat([images.real, images.imag])
        if self._regrids:
            parts = self.rows @ parts @ self.columns.T
        coefficients = sums = self.synthesis.analyse(parts)
        for _ in range(_ROUNDS):
            coefficients = (
                coefficients + sums - self.synthesis.analyse(self.synthesis(coefficients))
            )
        return torch.complex(*coefficients.unflatten(0, (2, -1)).unbind())
