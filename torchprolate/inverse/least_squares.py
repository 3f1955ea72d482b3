"""Damped least squares on the Born model, for any acquisition."""

import numpy as np
import scipy.linalg
import torch
from scipy.sparse.linalg import eigsh
from scipy.special import jv
from torch import Tensor

from .. import _checks
from .._tables import TableModule
from ..acquisition import Acquisition
from ..harmonics import full_order, near_field_orders, sensor_matrices
from ..prolate.basis import MIN_CUTOFF, ProlateBasis


def default_damping(cutoff: float) -> float:
    """Return a damping that follows the noise the cutoff implies, and barely biases kept modes."""
    return min(0.05, max(cutoff**2, 1e-6))


def born_matrix(basis: ProlateBasis, acquisition: Acquisition, radius: float) -> np.ndarray:
    """Return the Born data of each mode at the measured entries, ``(entries, modes)``."""
    size = basis.bandwidth / 2
    highest = full_order(size) + near_field_orders(acquisition, radius)
    receivers, sources = sensor_matrices(acquisition, size, radius, highest)
    rule = basis.quadrature(len(basis.quadrature().radii) + highest)
    bessel = jv(np.arange(-highest, highest + 1)[:, None], size * rule.radii)
    measured = acquisition.measured
    matrix = np.zeros((len(basis), int(measured.sum())), dtype=complex)
    for m in range(min(basis.modes[-1, 0], 2 * highest) + 1):
        upper, lower = slice(m, None), slice(None, len(bessel) - m)
        radial = basis.radial(m, rule.radii) * rule.radial_weights
        diagonal = 0.5j * np.pi * size**2 * radial @ (bessel[upper] * bessel[lower]).T
        plus, minus = (
            ((receivers[:, a] * diagonal[:, None]) @ sources[b])[:, measured]
            for a, b in ((upper, lower), (lower, upper))
        )
        rows = np.flatnonzero(basis.modes[:, 0] == m)
        _, n, kind = basis.modes[rows].T
        norm = 2 * np.sqrt(np.pi if m else 2 * np.pi)
        matrix[rows] = np.stack([plus + minus, 1j * (minus - plus)])[kind - 1, n] / norm
    return matrix.T


def _entry_weights(acquisition: Acquisition, size: float) -> np.ndarray:
    """Return the area of the disk of p that each measurement stands for.

    With these weights the singular values follow |α|, so the damping compares with the cutoff.
    """
    spacings = []
    for angles in (acquisition.observation, acquisition.incidence):
        order = np.argsort(angles % (2 * np.pi))
        ordered = angles[order] % (2 * np.pi)
        # A measurement says little about directions further off than the Nyquist step.
        steps = np.minimum(np.diff(ordered, append=ordered[0] + 2 * np.pi), np.pi / size)
        spacings.append((steps + np.roll(steps, 1))[np.argsort(order)])
    jacobian = np.abs(np.sin(acquisition.observation[:, None] - acquisition.incidence))
    return (np.outer(*spacings) * np.hypot(jacobian, 1 / size))[acquisition.measured]


class DampedProjection(TableModule):
    """Apply the damped pseudo-inverse of the Born model, which is computed once."""

    entries: Tensor
    inverse: Tensor

    def __init__(
        self,
        basis: ProlateBasis,
        acquisition: Acquisition,
        radius: float,
        damping: float,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.basis, self.acquisition, self.radius, self.damping = (
            basis,
            acquisition,
            radius,
            damping,
        )
        entries = int(acquisition.measured.sum())
        if 2 * len(basis) * max(entries, len(basis)) > _checks.MAX_TABLE_ENTRIES:
            raise ValueError(
                f"least_squares for {entries} measurements and {len(basis)} modes passes the limit "
                f"of {_checks.MAX_TABLE_ENTRIES:,} table entries. Use fewer directions or a "
                "smaller radius."
            )
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        basis = self.basis
        # Modes just below the cutoff scatter too. Fitting them keeps them out of the others.
        wider = ProlateBasis(basis.bandwidth, max(MIN_CUTOFF, (basis.cutoff or 0) / 10))
        kept = {tuple(mode) for mode in basis.modes}
        rows = [j for j, mode in enumerate(wider.modes) if tuple(mode) in kept]

        scale = np.sqrt(_entry_weights(self.acquisition, basis.bandwidth / 2))
        matrix = born_matrix(wider, self.acquisition, self.radius)
        matrix *= scale[:, None]
        gram = matrix.conj().T @ matrix
        largest = eigsh(gram, 1, v0=np.ones(len(gram)), return_eigenvectors=False)[0].real
        gram[np.diag_indices_from(gram)] += self.damping**2 * largest
        chosen = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), np.eye(len(gram))[:, rows])
        adjoint = matrix @ chosen
        adjoint *= scale[:, None]
        return {
            "entries": np.flatnonzero(self.acquisition.measured),
            "inverse": np.hstack([adjoint.real, -adjoint.imag]),
        }

    def forward(self, data: Tensor) -> Tensor:
        """Map complex ``(batch, observation, incidence)`` to complex ``(batch, modes)``."""
        measured = data.flatten(1).index_select(1, self.entries)
        products = torch.cat([measured.real, measured.imag]) @ self.inverse
        (real_real, real_imag), (imag_real, imag_imag) = (
            half.chunk(2, dim=1) for half in products.unflatten(0, (2, -1)).unbind(0)
        )
        return torch.complex(real_real - imag_imag, real_imag + imag_real)
