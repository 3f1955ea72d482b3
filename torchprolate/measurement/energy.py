"""What the conservation of energy says of a transition matrix.

S = I + 2T never amplifies, so the balance T + Tᴴ + 2TᴴT has no positive eigenvalue, and it vanishes
if the scatterer is lossless. All of this holds for any subspace of incident waves.
"""

from typing import NamedTuple

import numpy as np

from ..acquisition import Acquisition
from ..harmonics import order_strengths, sensor_matrices
from .support import support_radius
from .transition import transition_matrix

_SEEN = 0.15  # of the largest singular value: weaker combinations of sensors are mostly noise
# For the guesses of a gain. Ablation suite: gains.
_LINEAR = 0.05  # below this typical |T| the balance says nothing of the gain
NEAR_ONE = 0.3  # a fit finds a gain this close to its first guess by itself
_FAR_BETTER = 0.2  # a ratio that neither noise nor loss brings about


class Balance(NamedTuple):
    """T and TᴴT on the incident waves that a rig makes."""

    linear: np.ndarray
    quadratic: np.ndarray

    def _terms(self, gain: complex) -> tuple[np.ndarray, np.ndarray, float]:
        first = self.linear / gain
        norm = 2 * float(np.trace(self.quadratic).real) ** 0.5 / abs(gain)
        return first + first.conj().T, 2 * self.quadratic / abs(gain) ** 2, norm

    def negated(self) -> "Balance":
        """Return the balance of the data with the opposite sign."""
        return Balance(-self.linear, self.quadratic)

    def strength(self, gain: complex = 1) -> float:
        """Return a typical |T| of the data over `gain`: 0 in the Born limit, and at most 1."""
        _, second, norm = self._terms(gain)
        return float(np.linalg.norm(second)) / norm

    def imbalance(self, gain: complex = 1) -> float:
        """Return how far the data over `gain` are from lossless, relative to their norm."""
        first, second, norm = self._terms(gain)
        return float(np.linalg.norm(first + second)) / norm

    def excess(self, born: bool = False) -> float:
        """Return how far they amplify; with `born`, as far as the first order shows it."""
        first, second, norm = self._terms(1)
        values = np.linalg.eigvalsh(first if born else first + second)
        return float(np.linalg.norm(np.maximum(values, 0))) / norm

    def skew(self) -> float:
        """Return how far the data are from those of a weak scatterer, whatever their phase."""
        first, _, norm = self._terms(np.sqrt(-np.sum(self.linear * self.linear.T) + 0j) or 1)
        return float(np.linalg.norm(first)) / norm

    def lossless_gain(self) -> complex:
        """Return the g for which the data over g come nearest to lossless."""
        # With M = gT the balance times |g|² is conj(g) M + g Mᴴ + 2MᴴM, which is linear in g.
        matrix, adjoint = self.linear, self.linear.conj().T
        columns = np.stack([(matrix + adjoint).ravel(), 1j * (adjoint - matrix).ravel()], axis=1)
        gram, right = (
            (columns.conj().T @ columns).real,
            (columns.conj().T @ self.quadratic.ravel()).real,
        )
        return complex(*np.linalg.lstsq(gram, -2 * right, rcond=1e-12)[0]) or 1.0


def energy_balance(
    scan: np.ndarray,
    wavenumber: complex,
    rig: Acquisition,
    noise: float | None,
    radius: float | None = None,
) -> Balance | None:
    """Return the balance of a scan, if its sensors on one side catch all that is scattered.

    `radius` is that of `support_radius`, if it is known already.
    """
    if wavenumber.imag or rig.measured.mean() < 0.6:
        return None
    if (radius := radius or support_radius(scan[None], wavenumber, rig)) is None:
        return None
    kr = wavenumber.real * radius
    matrix = transition_matrix(scan, wavenumber, rig, radius + 0.5 / wavenumber.real, noise)
    highest = len(matrix) // 2
    strengths = order_strengths(kr, highest)
    kept = strengths > 0.1 * strengths.max()
    receivers, sources = sensor_matrices(rig, wavenumber, 1.0, highest)
    # By reciprocity a receiver is a source too, of the waves (-1)^a E(-a).
    sides = [sources, (receivers * (-1.0) ** np.arange(len(matrix)))[:, ::-1].T]
    spans = []
    for waves in sides:
        waves = waves[kept] / np.linalg.norm(waves[kept], axis=1, keepdims=True)
        vectors, values, _ = np.linalg.svd(
            waves / np.linalg.norm(waves, axis=0), full_matrices=False
        )
        spans.append(vectors[:, values > _SEEN * values[0]])
    narrow, wide = sorted(spans, key=lambda span: span.shape[1])
    if wide.shape[1] < kept.sum() or not matrix.any():
        return None
    scattered = matrix[:, kept] @ narrow
    return Balance(narrow.conj().T @ scattered[kept], scattered.conj().T @ scattered)


def gain_guesses(
    scan: np.ndarray, wavenumber: complex, rig: Acquisition, noise: float | None
) -> list[complex]:
    """Return the gain at which the data conserve energy, or 1, or both in that order."""
    balance = energy_balance(scan, wavenumber, rig, noise)
    if balance is None or balance.strength(gain := balance.lossless_gain()) < _LINEAR:
        return [1.0]
    if abs(gain - 1) < NEAR_ONE:
        exact = balance.imbalance(gain) < _FAR_BETTER * min(balance.imbalance(), balance.skew())
        return [gain if exact else 1.0]
    return [gain, 1.0]
