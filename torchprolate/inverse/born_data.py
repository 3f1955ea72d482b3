"""From coefficients to the data that their contrast gives in Born's approximation."""

import numpy as np
import torch
from scipy.ndimage import convolve1d
from torch import Tensor
from torch.nn import functional

from .._tables import TableModule, to_pairs
from ..acquisition import Acquisition
from ..equations import equation_named
from ..harmonics import full_order, near_field_orders, sensor_matrices
from ..prolate.basis import ProlateBasis
from ..prolate.layout import block_shape, block_sources
from ..prolate.quadrature import equispaced
from .born_model import born_diagonals, diagonal_places, sensor_balance

_FACTOR_SAMPLES = 32  # of an equation's Born factor, which is a short series in the angle


class BornData(TableModule):
    """The data E T I, where a mode of angular order m fills the diagonals a - b = ±m of T.

    T(a, b) = (i/4) k² ∫ q J_a(kr) J_b(kr) exp(i(b - a)φ). A Born factor Σ c_n exp(inθ), in the
    scattering angle θ, replaces each diagonal by the sum of its shifts by n, each times c_n.
    """

    sources_of_block: Tensor
    diagonals: Tensor
    places: Tensor
    receivers: Tensor
    sources: Tensor
    unmeasured: Tensor

    def __init__(
        self,
        basis: ProlateBasis,
        acquisition: Acquisition,
        wavenumber: complex,
        radius: float,
        equation: str,
        dtype: torch.dtype,
        device: torch.device,
    ) -> None:
        super().__init__()
        self.basis, self.acquisition, self.equation = basis, acquisition, equation
        self.kr, self.radius = wavenumber * radius, radius
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        basis, rig = self.basis, self.acquisition
        factor = equation_named(self.equation).born_factor(np.cos(equispaced(_FACTOR_SAMPLES)))
        series = np.fft.fftshift(np.fft.fft(factor, norm="forward")).real[1:]
        highest = full_order(self.kr.real) + near_field_orders(rig, self.radius)
        width, (orders, radial) = 2 * highest + 1, block_shape(basis)
        diagonals = np.zeros((orders, radial, width), complex)
        for m, diagonal in enumerate(born_diagonals(basis, self.kr, highest)):
            # Order 0 has one diagonal, which stands for both signs.
            diagonals[m, : len(diagonal), : width - m] = diagonal * (1 if m else 2)
        receivers, sources = sensor_matrices(rig, self.kr, self.radius, highest)
        balance = sensor_balance(receivers, sources)
        shifts = np.where(abs(series) > 1e-12, series, 0)
        diagonals = convolve1d(diagonals, shifts, axis=2, mode="constant")
        for m in range(min(orders, width)):
            diagonals[m, :, : width - m] *= balance[m:] * balance[: width - m]
        return {
            "sources_of_block": block_sources(basis),
            "diagonals": to_pairs(diagonals),
            "places": diagonal_places(orders, width),
            "receivers": to_pairs(1j * receivers / balance),
            "sources": to_pairs(sources / balance[:, None]),
            "unmeasured": ~rig.measured,
        }

    def forward(self, coefficients: Tensor) -> Tensor:
        """Map complex ``(batch, modes)`` to complex ``(batch, observation, incidence)``."""
        diagonals, receivers, sources = map(
            torch.view_as_complex, (self.diagonals, self.receivers, self.sources)
        )
        block = functional.pad(coefficients, (0, 1)).index_select(1, self.sources_of_block)
        cos, sin = block.unflatten(1, (len(diagonals), 2, -1)).unbind(2)
        turned = torch.complex(-sin.imag, sin.real)
        lines = torch.einsum(
            "bmsr,mrw->bmsw", torch.stack([cos - turned, cos + turned], 2), diagonals
        )
        matrix = functional.pad(lines.flatten(1), (0, 1)).index_select(1, self.places)
        data = receivers @ matrix.unflatten(1, (len(sources), -1)) @ sources
        return data.masked_fill(self.unmeasured, torch.nan)
