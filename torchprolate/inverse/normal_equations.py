"""The normal equations of the Born model, applied through harmonics with no dense matrix."""

import math

import numpy as np
import torch
from scipy.fft import fft2, fftfreq, next_fast_len
from torch import Tensor
from torch.nn import functional

from .._precision import full_precision
from .._tables import TableModule, rearranged, to_pairs
from ..acquisition import nearest_sensor
from ..prolate.layout import block_positions, block_shape, block_sources
from .born_model import BornModel, diagonal_places, sensor_balance

_LANCZOS_STEPS = 12
_CONVOLUTION_COST = 4  # in time, over that of two products of transition matrices


def _picked(rows: Tensor, places: Tensor) -> Tensor:
    """Return those rows of complex ``(rows, batch)``. The place just past the last holds zeros."""
    padded = functional.pad(torch.view_as_real(rows), (0, 0, 0, 0, 0, 1))
    return torch.view_as_complex(padded.index_select(0, places))


def _on_both_sides(left: Tensor, matrices: Tensor, right: Tensor) -> Tensor:
    """Return left @ matrix @ right for each of ``(rows, columns, batch)``."""
    halfway = (left @ matrices.flatten(1)).unflatten(1, (matrices.shape[1], -1))
    return torch.bmm(right.T.expand(halfway.shape[0], -1, -1), halfway)


class NormalEquations(TableModule):
    """The two sides of AᴴWA q = AᴴW data, over the largest eigenvalue of the left one.

    A is the Born model, and W its weights. Coefficients are laid out as `blocks` is, with the
    batch on a last axis, so that every step moves whole rows.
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
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.model, self._largest = model, 1.0
        self._register_tables(dtype, "cpu")
        with full_precision(self.device):
            self._largest = float(f"{self._largest_eigenvalue():.3g}")  # alike in either precision
        self.to(torch.get_default_device() if device is None else device)

    def _largest_eigenvalue(self) -> float:
        """Run Lanczos's method. The power method would overlook a lone eigenvalue for too long."""
        random, shape = torch.Generator("cpu").manual_seed(0), (*self.blocks.shape, 1)
        vector = torch.complex(
            *torch.randn(2, *shape, generator=random, dtype=torch.float64, device="cpu").to(
                self.dtype
            )
        )
        space, images = vector.new_zeros(2, _LANCZOS_STEPS, vector.numel())
        vector = vector.flatten() * self.blocks.flatten()
        for step in range(_LANCZOS_STEPS):
            for _ in range(2):
                vector = vector - (space.conj() @ vector) @ space
            space[step] = vector / vector.norm().clamp(min=1e-30)
            images[step] = vector = self.normal(space[step].view(shape)).flatten()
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
        is_dense = rig.shape[1] * (rig.shape[0] + width) > _CONVOLUTION_COST * width**2
        far = nearest_sensor(rig) == math.inf
        self._convolves = far and not model.size.imag and is_dense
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
        """Multiply complex ``(orders, 2, ..., batch)`` by each order's table."""
        parts, products = torch.view_as_real(values).flatten(3), []
        for table in self.diagonals.unsqueeze(2).unbind():
            product = (table if adjoint else table.mT) @ parts
            products.append(torch.view_as_complex(product.unflatten(3, (-1, 2))))
        return products[0] if len(products) == 1 else products[0] + products[1] * (1j, -1j)[adjoint]

    def _matrix(self, block: Tensor) -> Tensor:
        """Map coefficients to the transition matrix."""
        cos, sin = block.unbind(1)
        turned = torch.complex(-sin.imag, sin.real)
        lines = self._by_order(torch.stack([cos - turned, cos + turned], dim=1), False)
        return _picked(lines.flatten(0, 2), self.places).unflatten(0, (self.sources.shape[0], -1))

    def _gathered(self, data: Tensor) -> Tensor:
        """Weigh data, and take them back to the harmonics."""
        left, right = (torch.view_as_complex(side).mH for side in (self.receivers, self.sources))
        weighed = data * self.weights.unsqueeze(2)
        return _on_both_sides(left.resolve_conj(), weighed, right.resolve_conj())

    def _weighed(self, matrix: Tensor) -> Tensor:
        """Return `_gathered` of the data that a transition matrix gives."""
        if not self._convolves:
            receivers, sources = map(torch.view_as_complex, (self.receivers, self.sources))
            return self._gathered(_on_both_sides(receivers, matrix, sources))
        factors, width = torch.view_as_complex(self.factors), matrix.shape[0]
        spectra = torch.fft.fft2(matrix.permute(2, 0, 1) * factors, self.kernel.shape)
        wide = torch.fft.ifft2(spectra * self.kernel)
        return rearranged(wide.narrow(1, 0, width).narrow(2, 0, width) * factors.conj(), 1, 2, 0)

    def _adjoint(self, matrix: Tensor) -> Tensor:
        """Apply the adjoint of `_matrix`, over the largest eigenvalue."""
        lines = _picked(matrix.flatten(0, 1), self.entries)
        plus, minus = self._by_order(lines.unflatten(0, (*self.blocks.shape[:2], -1)), True).unbind(
            1
        )
        difference = plus - minus
        sin = torch.complex(-difference.imag, difference.real)
        return torch.stack([plus + minus, sin], dim=1) * self.blocks.unsqueeze(3) / self._largest

    def normal(self, block: Tensor) -> Tensor:
        """Apply AᴴWA to complex ``(orders, 2, radial indices, batch)``."""
        return self._adjoint(self._weighed(self._matrix(block * self.blocks.unsqueeze(3))))

    def right_side(self, data: Tensor) -> Tensor:
        """Map complex ``(batch, observation, incidence)`` to AᴴW data, in the same form."""
        measured = rearranged(data.masked_fill(self.weights == 0, 0), 1, 2, 0)
        return self._adjoint(self._gathered(measured))
