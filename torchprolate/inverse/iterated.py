"""Damped least squares for problems too large for a dense pseudo-inverse."""

import math

import numpy as np
import torch
from scipy.fft import fft2, fftfreq, next_fast_len
from torch import Tensor
from torch.nn import functional

from .._tables import TableModule, full_precision, to_pairs
from ..acquisition import nearest_sensor
from ..prolate.layout import block_positions, block_shape, block_sources
from .born_model import BornModel, diagonal_places, sensor_balance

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
    kernel: Tensor
    factors: Tensor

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
        with full_precision(self.device):
            self._largest = float(f"{self._largest_eigenvalue():.3g}")  # alike in either precision
        self.to(torch.get_default_device() if device is None else device)

    def _largest_eigenvalue(self) -> float:
        """Run Lanczos's method. The power method would overlook a lone eigenvalue for too long."""
        random, shape = torch.Generator("cpu").manual_seed(0), (1, *self.blocks.shape)
        vector = torch.complex(
            *torch.randn(2, *shape, generator=random, dtype=torch.float64, device="cpu").to(
                self.dtype
            )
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
        balance = sensor_balance(receivers, sources)
        diagonals = np.zeros((orders, radial, width), dtype=type(model.size))
        for m, diagonal in enumerate(model.diagonals()):
            # Order 0 has one diagonal, which stands for both signs.
            factors = balance[m:] * balance[: width - m] * (1 if m else 2)
            diagonals[m, : len(diagonal), : width - m] = diagonal * factors

        places = diagonal_places(orders, width)
        entries = np.full(2 * orders * width + 1, width**2)
        entries[places] = np.arange(width**2)
        parts = [diagonals.real, diagonals.imag] if model.size.imag else [diagonals.real]
        weights = model.weights()
        weights /= weights.max()
        receivers, sources = 1j * receivers / balance, sources / balance[:, None]
        rig = model.acquisition
        far = nearest_sensor(rig) == math.inf
        self._convolves = far and not model.size.imag
        return (self._convolution(receivers, sources, weights) if self._convolves else {}) | {
            "receivers": to_pairs(receivers),
            "sources": to_pairs(sources),
            "diagonals": np.stack(parts),
            "weights": weights,
            "blocks": (block_sources(model.wider) < len(model.wider)).reshape(orders, 2, radial),
            "kept": block_positions(model.wider)[model.kept()],
            "places": places,
            "entries": entries[:-1],
        }

    def _convolution(
        self, receivers: np.ndarray, sources: np.ndarray, weights: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Weighing a far field convolves its harmonics, which costs the same for any sensors."""
        rig, width = self.model.acquisition, len(sources)
        length = next_fast_len(2 * width - 1, real=True)
        orders, lags = np.arange(width) - width // 2, fftfreq(length, 1 / length)
        left = receivers[0] * np.exp(-1j * orders * rig.observation[0])
        right = sources[:, 0] * np.exp(1j * orders * rig.incidence[0])
        rows, columns = np.outer(-lags, rig.observation), np.outer(rig.incidence, lags)
        kernel = fft2(np.exp(1j * rows) @ weights @ np.exp(1j * columns)).real
        return {"kernel": kernel, "factors": to_pairs(np.outer(left, right))}

    def _by_order(self, values: Tensor, adjoint: bool) -> Tensor:
        """Multiply complex ``(batch, orders, 2, ...)`` by each order's table."""
        parts = torch.cat([values.real, values.imag], dim=2)
        products = [
            torch.complex(*(parts @ (table.mT if adjoint else table)).chunk(2, dim=2))
            for table in self.diagonals.unbind()
        ]
        return products[0] if len(products) == 1 else products[0] + products[1] * (1j, -1j)[adjoint]

    def _matrix(self, block: Tensor) -> Tensor:
        """Map coefficients to the transition matrix."""
        cos, sin = block.unbind(2)
        turned = torch.complex(-sin.imag, sin.real)
        lines = self._by_order(torch.stack([cos - turned, cos + turned], dim=2), False)
        matrix = functional.pad(lines.flatten(1), (0, 1)).index_select(1, self.places)
        return matrix.unflatten(1, (self.sources.shape[0], -1))

    def _gathered(self, data: Tensor) -> Tensor:
        """Weigh data, and take them back to the harmonics."""
        receivers, sources = map(torch.view_as_complex, (self.receivers, self.sources))
        return receivers.mH @ (data * self.weights) @ sources.mH

    def _weighed(self, matrix: Tensor) -> Tensor:
        """Return `_gathered` of the data that a transition matrix gives."""
        if not self._convolves:
            receivers, sources = map(torch.view_as_complex, (self.receivers, self.sources))
            return self._gathered(receivers @ (matrix @ sources))
        factors, width = torch.view_as_complex(self.factors), matrix.shape[1]
        wide = torch.fft.ifft2(torch.fft.fft2(matrix * factors, self.kernel.shape) * self.kernel)
        return wide.narrow(1, 0, width).narrow(2, 0, width) * factors.conj()

    def _adjoint(self, matrix: Tensor) -> Tensor:
        """Apply the adjoint of `_matrix`, over the largest eigenvalue."""
        lines = functional.pad(matrix.flatten(1), (0, 1)).index_select(1, self.entries)
        lines = lines.unflatten(1, (*self.blocks.shape[:2], -1))
        plus, minus = self._by_order(lines, True).unbind(2)
        difference = plus - minus
        sin = torch.complex(-difference.imag, difference.real)
        return torch.stack([plus + minus, sin], dim=2) * self.blocks / self._largest

    def _normal(self, block: Tensor) -> Tensor:
        return self._adjoint(self._weighed(self._matrix(block * self.blocks)))

    def forward(self, data: Tensor) -> Tensor:
        """Map complex ``(batch, observation, incidence)`` to complex ``(batch, modes)``."""
        shift, low = self.damping**2, max(self.damping, _LEAST_DAMPING) ** 2
        middle, half = (_MARGIN + shift + low) / 2, (_MARGIN + shift - low) / 2
        residual = self._adjoint(self._gathered(data.masked_fill(self.weights == 0, 0)))
        change, ratio = residual / middle, half / middle
        solution = change
        for _ in range(math.ceil(math.log(2 / _ACCURACY) / math.acosh(middle / half))):
            residual = residual - self._normal(change) - shift * change
            following = 1 / (2 * middle / half - ratio)
            change, ratio = following * (ratio * change + 2 / half * residual), following
            solution = solution + change
        return solution.flatten(1).index_select(1, self.kept)
