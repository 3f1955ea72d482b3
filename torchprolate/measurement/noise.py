"""The noise of a scan, from reciprocity, F(x̂, θ̂) = F(-θ̂, -x̂), and from its empty harmonics."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ..acquisition import ANGLE_TOLERANCE, DISTANCE_TOLERANCE, Acquisition, wrap
from ..harmonics import receiver_factors, source_factors
from ..prolate.quadrature import equispaced

UNKNOWN_NOISE = 0.05  # assumed where the data do not show theirs
NOISE_MARGIN = 1.1  # estimates of the noise scatter by about a tenth
_MIN_PAIRS = 16
_MAX_ORDER = 250
# Where the highest orders hold more than this share of the mean power, too few directions fold
# the signal into them. Pure noise of 80% would do the same, and cannot be told from that.
_ALIASED = 0.4
_LEAST_SENSORS = 9  # on an axis, for its harmonics to say anything
_WORST_CONDITION = 25  # of the harmonics' Gram matrix, for angles that go fairly evenly all round
_TAIL = 20  # one harmonic in so many, at each end, counts as the highest
_FEW_PAIRS = 1 / 8  # of the entries: so few would sample the strong forward lobe unevenly
# The harmonics' estimate is put down to aliasing if it passes that of the pairs, relative to all
# the data and to their own power, by these factors.
_ABOVE_THE_PAIRS = 3, 1.5


class Harmonics(NamedTuple):
    """The data as Σ values(a, b) exp(i a·obs + i b·inc), with each value's share of the noise."""

    orders: np.ndarray
    values: np.ndarray
    variance: np.ndarray


def _analysis(angles: np.ndarray) -> np.ndarray | None:
    """Return the matrix from samples to harmonics, if the angles go fairly evenly all round."""
    highest = min(_MAX_ORDER, (len(angles) - 1) // 2)
    waves = np.exp(1j * np.outer(angles, np.arange(-highest, highest + 1)))
    gram = waves.conj().T @ waves
    if abs(gram - len(angles) * np.eye(len(gram))).max() < 1e-9 * len(angles):
        return waves.conj().T / len(angles)
    values = np.linalg.eigvalsh(gram)
    return (
        np.linalg.solve(gram, waves.conj().T) if values[-1] < _WORST_CONDITION * values[0] else None
    )


def harmonics(scan: np.ndarray, acquisition: Acquisition) -> Harmonics | None:
    """Fit the harmonics of complete data from two circles."""
    if (
        not np.isfinite(scan).all()
        or min(scan.shape) < _LEAST_SENSORS
        or not acquisition.on_circles
    ):
        return None
    left, right = _analysis(acquisition.observation), _analysis(acquisition.incidence)
    if left is None or right is None:
        return None
    width = min(len(left), len(right))
    left, right = (matrix[(len(matrix) - width) // 2 :][:width] for matrix in (left, right))
    variance = np.outer(*((abs(matrix) ** 2).sum(axis=1) for matrix in (left, right)))
    return Harmonics(np.arange(width) - width // 2, left @ scan @ right.T, variance)


def reciprocal_block(acquisition: Acquisition, turn: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Return the receivers and the sources that stand at the same places, in matching order."""
    apart = abs(wrap(acquisition.observation[:, None] - acquisition.incidence - np.pi - turn))
    outward, inward = acquisition.distances
    level = np.isclose(outward[:, None], inward, 10 * DISTANCE_TOLERANCE, 0)
    rows, columns = np.nonzero((apart < 10 * ANGLE_TOLERANCE) & level)
    return rows, columns


def _paired_difference(scan: np.ndarray, acquisition: Acquisition, turn: float) -> np.ndarray:
    """Return (F - its reciprocal) / √2 for the entries whose reciprocal was measured too."""
    block = scan[np.ix_(*reciprocal_block(acquisition, turn))]
    difference = (block - block.T)[np.triu_indices(len(block), 1)]
    return difference[np.isfinite(difference)] / math.sqrt(2)


def _harmonic_difference(fit: Harmonics, k: complex, rig: Acquisition, turn: float) -> np.ndarray:
    with np.errstate(all="ignore"):  # Hankel functions of high order overflow, and are left out
        factors = np.outer(
            receiver_factors(fit.orders, k, rig.receiver_radius),
            source_factors(-fit.orders, k, rig.source_radius),
        ) * np.exp(1j * fit.orders * turn)
        signs = (-1.0) ** np.add.outer(fit.orders, fit.orders)
        matrix, variance = fit.values / factors, fit.variance / abs(factors) ** 2
        difference = (matrix - signs * matrix.T) / np.sqrt(variance + variance.T)
    difference = difference[np.triu_indices(len(matrix), 1)]
    return difference[np.isfinite(difference)]


def _relative(difference: np.ndarray, scan: np.ndarray) -> float | None:
    power = np.nanmean(abs(scan) ** 2)
    if difference.size < _MIN_PAIRS or not 0 < power < math.inf:
        return None
    return math.sqrt(np.mean(abs(difference) ** 2) / power)


def paired_noise(scan: np.ndarray, acquisition: Acquisition, turn: float = 0.0) -> float | None:
    """Return the relative noise from reciprocal pairs alone, which magnitudes have too."""
    return _relative(_paired_difference(scan, acquisition, turn), scan)


def roughness(scan: np.ndarray, acquisition: Acquisition) -> list[float | None]:
    """Return the relative level of the highest harmonics along each axis, where it has them."""
    levels: list[float | None] = []
    for angles, lines in ((acquisition.observation, scan), (acquisition.incidence, scan.T)):
        whole = lines[:, np.isfinite(lines).all(axis=0)]
        analysis = _analysis(angles) if whole.size and len(angles) >= _LEAST_SENSORS else None
        if analysis is not None and acquisition.on_circles:
            count = max(1, len(analysis) // _TAIL)
            rows = np.vstack([analysis[:count], analysis[-count:]])
            rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
            levels.append(_relative(rows @ whole, scan))
        else:
            levels.append(None)
    return levels


def _tails(scan: np.ndarray, acquisition: Acquisition) -> list[float]:
    return [level for level in roughness(scan, acquisition) if level is not None]


def mismatch(
    scan: np.ndarray, wavenumber: complex, acquisition: Acquisition, turn: float = 0.0
) -> float | None:
    """Return the relative departure from reciprocity, with the incidence turned by `turn`."""
    difference = _paired_difference(scan, acquisition, turn)
    if len(difference) < _FEW_PAIRS * scan.size and (fit := harmonics(scan, acquisition)):
        paired, tails = _relative(difference, scan), _tails(scan, acquisition)
        level = _relative(_harmonic_difference(fit, wavenumber, acquisition, turn), scan)
        uneven = len(tails) == 2 and max(tails) > 2 * min(tails) + 1e-3
        aliased = uneven or max(tails, default=0) ** 2 > _ALIASED
        # Noise that multiplies is small among weak pairs, so those are held to their own power.
        block = scan[np.ix_(*reciprocal_block(acquisition, turn))]
        among_pairs = paired and _relative(difference, block[~np.eye(len(block), dtype=bool)])
        suspect = (
            paired is not None
            and level is not None
            and max(_ABOVE_THE_PAIRS[0] * paired, _ABOVE_THE_PAIRS[1] * (among_pairs or 0))
            < level
            < 2 * max(tails, default=0)
        )
        return paired if aliased or suspect else level
    return _relative(difference, scan)


def estimate_noise(scan: np.ndarray, wavenumber: complex, acquisition: Acquisition) -> float | None:
    """Return the root mean square noise relative to the data, or None if nothing tells."""
    scan = np.where(acquisition.measured, scan, np.nan).astype(complex)
    level = mismatch(scan, wavenumber, acquisition)
    if level is None:
        return min(
            (
                level_of_tail
                for level_of_tail in _tails(scan, acquisition)
                if level_of_tail**2 < _ALIASED
            ),
            default=None,
        )
    return level


def noise_of(
    scan: np.ndarray, wavenumber: complex, acquisition: Acquisition, magnitudes: bool
) -> float | None:
    """Do as `estimate_noise` does, for fields or for magnitudes."""
    if magnitudes:
        return paired_noise(scan, acquisition)
    return estimate_noise(scan, wavenumber, acquisition)


def dead_ends(scan: np.ndarray, before: int, after: int) -> tuple[int, int] | None:
    """Return how many more sources equispaced data have at each end, up to these, by reciprocity.

    It is None if the data are too few or too many to tell.
    """
    rows, columns = scan.shape
    if not _LEAST_SENSORS <= min(rows, columns) <= max(rows, columns) <= 2 * _MAX_ORDER:
        return None
    analysis = _analysis(equispaced(rows))
    assert analysis is not None
    orders, harmonic = np.arange(len(analysis)) - len(analysis) // 2, analysis @ np.nan_to_num(scan)
    live = np.isfinite(scan).any(axis=0)

    def level(ends: tuple[int, int]) -> float:
        # The receivers' harmonics give the field where each source stands, or opposite it.
        angles = equispaced(columns + sum(ends))[ends[0] :][:columns]
        waves = np.exp(1j * np.outer(angles[live], orders))
        blocks = ((waves * sign**orders) @ harmonic[:, live] for sign in (1.0, -1.0))
        return min(float(np.linalg.norm(block - block.T)) for block in blocks)

    return min(product(range(before + 1), range(after + 1)), key=level)
