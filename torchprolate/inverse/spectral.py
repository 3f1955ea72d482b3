"""Projection through the 2-D Fourier series of the data, which has no error of discretisation."""

import math

import numpy as np
import torch
from torch import Tensor

from .._tables import TableModule, can_gather_complex, to_pairs
from ..acquisition import Acquisition, circular_order, nearest_sensor
from ..harmonics import full_order, receiver_factors, source_factors
from ..prolate.basis import ProlateBasis
from ..prolate.layout import block_positions, block_shape, radial_block
from .batching import thread_groups


class SpectralProjection(TableModule):
    """Coefficients from complete data at equispaced directions.

    With F = Σ F̂(a, b) exp(i a·obs + i b·inc), the processed data have the angular order
    u_m(r) = k⁻² Σ_(a+b=m) (-1)^a F̂(a, b) cos((b - a) arccos r). So each order is one small real
    matrix times one antidiagonal of the FFT. A start angle or a finite sensor radius only
    multiplies each harmonic by a factor.

    Where the same even count of directions serves both axes, a quarter of that FFT is enough. Each
    diagonal of the data is then a ring of the processed data, which reciprocity gives twice. The
    two copies are added and transformed along the ring, and the weights take in the other axis.
    """

    rows: Tensor
    columns: Tensor
    rings: Tensor
    twiddles: Tensor
    diagonals: Tensor
    factors: Tensor
    weights: Tensor
    positions: Tensor
    phases: Tensor

    def __init__(
        self,
        basis: ProlateBasis,
        acquisition: Acquisition,
        radius: float,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.basis, self.acquisition, self.radius = basis, acquisition, radius
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        basis, acquisition, size = self.basis, self.acquisition, self.basis.bandwidth / 2
        height, width = acquisition.shape
        most_a, most_b = (min(full_order(size), number // 2) for number in (height, width))
        orders, _ = block_shape(basis)

        m = np.arange(orders)[:, None]
        a = np.maximum(-most_a, m - most_b) + np.arange(2 * min(most_a, most_b) + 1)
        present = (a <= most_a) & (m - a >= -most_b)
        a, b = a * present, (m - a) * present
        # An even count folds orders ±N/2 into one bin, which they share equally.
        share = present / (1 + (2 * abs(a) == height)) / (1 + (2 * abs(b) == width))

        rule = basis.quadrature(len(basis.quadrature().radii) + full_order(size))
        radial = radial_block(basis, rule.radii) * rule.radial_weights
        chebyshev = np.cos((b - a)[:, None, :] * np.arccos(rule.radii)[:, None])
        weights = (radial @ chebyshev) * share[:, None, :]

        m, kind = basis.modes[:, 0], basis.modes[:, 2]
        norm = np.sqrt(np.where(m, np.pi, np.pi / 2)) / (size**2 * height * width)
        tables = {
            "positions": block_positions(basis),
            "phases": to_pairs(np.where(kind == 1, 1, 1j) * norm / basis.eigenvalues),
        }
        far = nearest_sensor(acquisition) == math.inf
        alike = np.array_equal(acquisition.observation, acquisition.incidence)
        self._folded = far and alike and height % 2 == 0 and height >= 2 * orders
        self._has_factors = self._shuffled = False
        return tables | (self._ring_tables if self._folded else self._plain_tables)(weights, a, b)

    def _ring_tables(
        self, weights: np.ndarray, a: np.ndarray, b: np.ndarray
    ) -> dict[str, np.ndarray]:
        angles, order = self.acquisition.observation, circular_order(self.acquisition.observation)
        assert order is not None
        count, half = len(angles), len(angles) // 2
        ring, along = np.arange(half + 1)[:, None], np.arange(count)
        places = np.empty((count, count), dtype=int)
        for rows, columns in (along + ring + half, along + half), (along, along + ring):
            places[order[rows % count], order[columns % count]] = count * ring + along
        apart, signed = np.pi * ring / half, (along + half) % count - half
        twiddles = np.exp(1j * signed * (np.pi / 2 - apart / 2 - angles[0]))
        # The first ring is its own copy, half a turn on. Their mean has no odd harmonics.
        twiddles[0, signed % 2 == 1] = 0
        bins = np.outer([1, -1], np.arange(len(weights)))[..., None] % count + count * ring.ravel()
        return {
            "rings": places.ravel(),
            "twiddles": to_pairs(twiddles),
            "diagonals": np.add.outer([0, 1], 2 * bins).ravel(),
            "weights": weights @ np.cos((b - a)[..., None] * (apart.ravel() + np.pi) / 2),
        }

    def _plain_tables(
        self, weights: np.ndarray, a: np.ndarray, b: np.ndarray
    ) -> dict[str, np.ndarray]:
        acquisition, size = self.acquisition, self.basis.bandwidth / 2
        (height, width), weights = acquisition.shape, weights * ((-1.0) ** a)[:, None, :]
        # Orders m and -m share their weights.
        a, b = np.stack([a, -a]), np.stack([b, -b])
        factors = np.exp(-1j * (a * acquisition.observation[0] + b * acquisition.incidence[0]))
        for function, order, distance in (
            (receiver_factors, a, acquisition.receiver_radius),
            (source_factors, -b, acquisition.source_radius),
        ):
            if distance < math.inf:
                far, near = (function(order, size, d) for d in (math.inf, distance / self.radius))
                factors *= far / near

        tables = {
            "diagonals": np.add.outer([0, 1], 2 * ((a % height) * width + b % width)).ravel(),
            "weights": weights,
        }
        self._has_factors = not (factors == 1).all()
        if self._has_factors:
            tables["factors"] = to_pairs(factors.ravel())
        rows, columns = map(circular_order, (acquisition.observation, acquisition.incidence))
        assert rows is not None and columns is not None
        self._shuffled = bool((np.diff(rows) != 1).any() or (np.diff(columns) != 1).any())
        return tables | ({"rows": rows, "columns": columns} if self._shuffled else {})

    def _spectrum(self, data: Tensor) -> Tensor:
        if self._folded:
            twiddles = torch.view_as_complex(self.twiddles)
            rings = self._folded_entries(data.flatten(1), twiddles.numel())
            return torch.fft.fft(rings.unflatten(1, twiddles.shape)).mul_(twiddles)
        if self._shuffled:
            parts = torch.view_as_real(data).index_select(1, self.rows)
            data = torch.view_as_complex(parts.index_select(2, self.columns))
        return torch.fft.fft2(data)

    def _folded_entries(self, entries: Tensor, count: int) -> Tensor:
        # Scattering reads the data once and in order, where gathering would jump about in them.
        def summed(values: Tensor) -> Tensor:
            rings = values.new_zeros(values.shape[0], count)
            return rings.scatter_add_(1, self.rings.expand_as(values), values)

        if not can_gather_complex(entries):
            return torch.complex(*map(summed, torch.view_as_real(entries).unbind(2)))
        return summed(entries)

    def forward(self, data: Tensor) -> Tensor:
        """Map complex ``(batch, observation, incidence)`` to complex ``(batch, modes)``."""
        batch = data.shape[0]
        orders, _, length = self.weights.shape
        spectrum = torch.view_as_real(self._spectrum(data)).flatten(1)
        # Gathered as (part, sign, order, entry).
        parts = spectrum.gather(1, self.diagonals.expand(batch, -1))
        if self._has_factors:
            (real, imag), (cos, sin) = parts.chunk(2, dim=1), self.factors.unbind(1)
            parts = torch.cat([real * cos - imag * sin, real * sin + imag * cos], dim=1)
        groups = thread_groups(data)
        parts = parts.reshape(groups, -1, orders, length).transpose(1, 2).flatten(0, 1)
        sums = torch.bmm(self.weights.expand(groups, -1, -1, -1).flatten(0, 1), parts.mT)
        plus, minus = sums.unflatten(0, (groups, orders)).unflatten(3, (-1, 2)).unbind(4)
        block = torch.stack([plus + minus, plus - minus], dim=2).flatten(1, 3)
        real, imag = block.index_select(1, self.positions).unflatten(2, (-1, 2)).unbind(3)
        by_sample = torch.complex(real, imag).mT.clone(memory_format=torch.contiguous_format)
        return by_sample.flatten(0, 1) * torch.view_as_complex(self.phases)
