"""Damped least squares on the Born model, for any acquisition."""

import numpy as np
import scipy.linalg
import torch
from scipy.sparse.linalg import eigsh
from torch import Tensor

from .._tables import TableModule
from .born_model import BornModel

# Measurements × modes², up to which the pseudo-inverse is computed within a second or two.
_MAX_DENSE_WORK = 3e9


def default_damping(cutoff: float) -> float:
    """Return a damping that follows the noise the cutoff implies, and barely biases kept modes."""
    return min(0.05, max(cutoff**2, 1e-6))


def is_small(model: BornModel) -> bool:
    """Tell whether a dense pseudo-inverse is worth its set-up."""
    modes = len(model.wider)
    return max(int(model.acquisition.measured.sum()), modes) * modes**2 <= _MAX_DENSE_WORK


class DampedProjection(TableModule):
    """Apply the damped pseudo-inverse of the Born model, which is computed once."""

    entries: Tensor
    inverse: Tensor

    def __init__(
        self,
        model: BornModel,
        damping: float,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.model, self.damping = model, damping
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        measured, rows = self.model.acquisition.measured, self.model.kept()
        scale = np.sqrt(self.model.weights()[measured])
        matrix = self.model.matrix()
        matrix *= scale[:, None]
        gram = matrix.conj().T @ matrix
        largest = eigsh(gram, 1, v0=np.ones(len(gram)), return_eigenvectors=False)[0].real
        gram[np.diag_indices_from(gram)] += self.damping**2 * largest
        chosen = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), np.eye(len(gram))[:, rows])
        adjoint = matrix @ chosen
        adjoint *= scale[:, None]
        return {
            "entries": np.flatnonzero(measured),
            "inverse": np.hstack([adjoint.real, -adjoint.imag]),
        }

    def forward(self, data: Tensor) -> Tensor:
        """Map complex ``(batch, observation, incidence)`` to complex ``(batch, modes)``."""
        measured = torch.view_as_real(data).flatten(1, 2).index_select(1, self.entries)
        return times_complex_table(measured, self.inverse)


def times_complex_table(pairs: Tensor, table: Tensor) -> Tensor:
    """Multiply ``(batch, rows, 2)`` by a complex matrix that has its two parts side by side."""
    products = torch.cat(pairs.unbind(2)) @ table
    (real_real, real_imag), (imag_real, imag_imag) = (
        half.chunk(2, dim=1) for half in products.unflatten(0, (2, -1)).unbind(0)
    )
    return torch.complex(real_real - imag_imag, real_imag + imag_real)
