"""Damped least squares for problems too large for a dense pseudo-inverse."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .._tables import TableModule, to_pairs
from ..prolate.layout import block_positions, block_shape, block_sources
from .born_model import BornModel

_ACCURACY = 0.005  # of the damped solution, in every singular direction
_LEAST_DAMPING = 0.004  # the steps grow as 1 / damping, so less than this is not iterated out
_LANCZOS_STEPS = 12
_MARGIN = 1.15  # on the largest eigenvalue, which is approached from below; beyond it all diverges


class IteratedProjection(TableModule):
    """Solve the problem of `DampedProjection` by Chebyshev's iteration, with no dense matrix.

    The steps are fixed, so the map is linear and never waits for the device.
    """

    receivers: Tensor
    sources: Tensor
    diagonals: Tensor
    weights: Tensor
    blocks: Tensor
    kept: Tensor
    entries: Tensor
    places: Tensor

    def __init__(
        self,
        model: BornModel,
        damping: float,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.model, self.damping, self._largest = model, damping, 1.0
        self._register_tables(dtype, "cpu")
        self._largest = float(f"{self._largest_eigenvalue():.3g}")  # the same in either precision
        self.to(torch.get_default_device() if device is None else device)

    def _largest_eigenvalue(self) -> float:
        """Run Lanczos's method. The power method would overlook a lone eigenvalue for too long."""
        random, shape = torch.Generator().manual_seed(0), (1, *self.blocks.shape)
        vector = torch.complex(
            *torch.randn(2, *shape, generator=random, dtype=torch.float64).to(self.dtype)
        )
        space, images = vector.new_zeros(2, _LANCZOS_STEPS, vector.numel())
        vector = (vector * self.blocks).flatten()
        for step in range(_LANCZOS_STEPS):
            for _ in range(2):
                vector = vector - (space.conj() @ vector) @ space
            space[step] = vector / vector.norm().clamp(min=1e-30)
            images[step] = vector = self._normal(space[step].view(shape)).flatten()
        return torch.linalg.matrix_norm(space.conj() @ images.T, 2).item()

    def _build_tables(self) -> dict[str, np.ndarray]:
        model, (receivers, sources) = self.model, self.model.sensors()
        width, (orders, radial) = len(sources), block_shape(model.wider)
        # Balanced, so that the huge Hankel functions of close sensors stay within float32.
        left, right = np.linalg.norm(receivers, axis=0), np.linalg.norm(sources, axis=1)
        balance = np.sqrt(left * right)
        diagonals = np.zeros((orders, radial, width), dtype=type(model.size))
        for m, diagonal in enumerate(model.diagonals()):
            # Order 0 has one diagonal, which stands for both signs.
            factors = balance[m:] * balance[: width - m] * (1 if m else 2)
            diagonals[m, : len(diagonal), : width - m] = diagonal * factors

        a, b = np.indices((width, width))
        places = (2 * abs(a - b) + (a < b)) * width + np.minimum(a, b)
        places = np.where(abs(a - b) < orders, places, 2 * orders * width).ravel()
        entries = np.full(2 * orders * width + 1, width**2)
        entries[places] = np.arange(width**2)
        parts = [diagonals.real, diagonals.imag] if model.size.imag else [diagonals.real]
        weights = model.weights()
        return {
            "receivers": to_pairs(1j * receivers / balance),
            "sources": to_pairs(sources / balance[:, None]),
            "diagonals": np.stack(parts),
            "weights": weights / weights.max(),
            "blocks": (block_sources(model.wider) < len(model.wider)).reshape(orders, 2, radial),
            "kept": block_positions(model.wider)[model.kept()],
            "places": places,
            "entries": entries[:-1],
        }

    def _by_order(self, values: Tensor, adjoint: bool) -> Tensor:
        """Multiply complex ``(batch, orders, 2, ...)`` by each order's table."""
        parts = torch.cat([values.real, values.imag], dim=2)
        products = [
            torch.complex(*(parts @ (table.mT if adjoint else table)).chunk(2, dim=2))
            for table in self.diagonals.unbind()
        ]
        return products[0] if len(products) == 1 else products[0] + products[1] * (1j, -1j)[adjoint]

    def _data(self, block: Tensor) -> Tensor:
        cos, sin = block.unbind(2)
        turned = torch.complex(-sin.imag, sin.real)
        lines = self._by_order(torch.stack([cos - turned, cos + turned], dim=2), False)
        matrix = functional.pad(lines.flatten(1), (0, 1)).index_select(1, self.places)
        receivers, sources = map(torch.view_as_complex, (self.receivers, self.sources))
        return receivers @ (matrix.unflatten(1, (sources.shape[0], -1)) @ sources)

    def _adjoint(self, data: Tensor) -> Tensor:
        receivers, sources = map(torch.view_as_complex, (self.receivers, self.sources))
        matrix = receivers.mH @ (data * self.weights) @ sources.mH
        lines = functional.pad(matrix.flatten(1), (0, 1)).index_select(1, self.entries)
        plus, minus = self._by_order(lines.unflatten(1, (*self.blocks.shape[:2], -1)), True).unbind(
            2
        )
        difference = plus - minus
        sin = torch.complex(-difference.imag, difference.real)
        return torch.stack([plus + minus, sin], dim=2) * self.blocks / self._largest

    def _normal(self, block: Tensor) -> Tensor:
        return self._adjoint(self._data(block * self.blocks))

    def forward(self, data: Tensor) -> Tensor:
        """Map complex ``(batch, observation, incidence)`` to complex ``(batch, modes)``."""
        shift, low = self.damping**2, max(self.damping, _LEAST_DAMPING) ** 2
        middle, half = (_MARGIN + shift + low) / 2, (_MARGIN + shift - low) / 2
        residual = self._adjoint(data.masked_fill(self.weights == 0, 0))
        change, ratio = residual / middle, half / middle
        solution = change
        for _ in range(math.ceil(math.log(2 / _ACCURACY) / math.acosh(middle / half))):
            residual = residual - self._normal(change) - shift * change
            following = 1 / (2 * middle / half - ratio)
            change, ratio = following * (ratio * change + 2 / half * residual), following
            solution = solution + change
        return solution.flatten(1).index_select(1, self.kept)
