"""What reciprocity and the optical theorem say about a scan: its noise, and wrong conventions.

Reciprocity is F(x̂, θ̂) = F(-θ̂, -x̂). The optical theorem says that Im F(θ̂, θ̂) is the scattered
power ∫ |F(x̂, θ̂)|² dx̂ / 8π, plus what is absorbed.
"""

import math
from typing import NamedTuple

import numpy as np

from ..acquisition import ANGLE_TOLERANCE, Acquisition, wrap
from ..harmonics import receiver_factors, source_factors
from .conventions import colton_kress_factor, flag

_MIN_PAIRS = 16
_MAX_ORDER = 250


class _Harmonics(NamedTuple):
    """The data as Σ values(a, b) exp(i a·obs + i b·inc), with each value's share of the noise."""

    orders: np.ndarray
    values: np.ndarray
    variance: np.ndarray


def _harmonics(scan: np.ndarray, acquisition: Acquisition) -> _Harmonics | None:
    """Fit the harmonics of complete data whose angles go fairly evenly all round."""
    if not np.isfinite(scan).all() or min(scan.shape) < 9:
        return None
    inverses = []
    highest = min(_MAX_ORDER, (min(scan.shape) - 1) // 2)
    for angles in (acquisition.observation, acquisition.incidence):
        own = min(_MAX_ORDER, (len(angles) - 1) // 2)
        waves = np.exp(1j * np.outer(angles, np.arange(-own, own + 1)))
        if np.linalg.cond(waves) > 5:
            return None
        inverses.append(np.linalg.pinv(waves)[own - highest : own + highest + 1])
    left, right = inverses
    variance = np.outer(*((abs(inverse) ** 2).sum(axis=1) for inverse in inverses))
    return _Harmonics(np.arange(-highest, highest + 1), left @ scan @ right.T, variance)


def _paired_difference(scan: np.ndarray, acquisition: Acquisition, turn: float) -> np.ndarray:
    """Return (F - its reciprocal) / √2 for the entries whose reciprocal was measured too."""
    if acquisition.receiver_radius != acquisition.source_radius:
        return np.empty(0)
    apart = abs(wrap(acquisition.observation[:, None] - acquisition.incidence - np.pi - turn))
    rows, columns = np.nonzero(apart < 10 * ANGLE_TOLERANCE)
    block = scan[np.ix_(rows, columns)]
    difference = (block - block.T)[np.triu_indices(len(block), 1)]
    return difference[np.isfinite(difference)] / math.sqrt(2)


def _mismatch(
    scan: np.ndarray, wavenumber: float, acquisition: Acquisition, turn: float = 0.0
) -> float | None:
    """Return the relative departure from reciprocity, with the incidence turned by `turn`."""
    power = np.nanmean(abs(scan) ** 2)
    if not 0 < power < math.inf:
        return None
    difference = _paired_difference(scan, acquisition, turn)
    # A few pairs would sample the strong forward lobe unevenly, so harmonics are preferred then.
    if len(difference) < scan.size / 8 and (fit := _harmonics(scan, acquisition)):
        with np.errstate(all="ignore"):  # Hankel functions of high order overflow, and are left out
            factors = np.outer(
                receiver_factors(fit.orders, wavenumber, acquisition.receiver_radius),
                source_factors(-fit.orders, wavenumber, acquisition.source_radius),
            ) * np.exp(1j * fit.orders * turn)
            signs = (-1.0) ** np.add.outer(fit.orders, fit.orders)
            matrix, variance = fit.values / factors, fit.variance / abs(factors) ** 2
            difference = (matrix - signs * matrix.T) / np.sqrt(variance + variance.T)
        difference = difference[np.triu_indices(len(matrix), 1)]
        difference = difference[np.isfinite(difference)]
    if len(difference) < _MIN_PAIRS:
        return None
    return math.sqrt(np.mean(abs(difference) ** 2) / power)


def estimate_noise(scan: np.ndarray, wavenumber: float, acquisition: Acquisition) -> float | None:
    """Return the root mean square noise relative to the data, or None if nothing tells."""
    return _mismatch(scan, wavenumber, acquisition)


def check_conventions(scan: np.ndarray, wavenumber: float, acquisition: Acquisition) -> str | None:
    """Return a warning that names an option, if the physics shows that one is wrong."""
    direction = (
        "only if the incidence is reversed, so its angles seem to be the sources' positions, "
        f"not directions of travel. Switch {flag('source_positions')}."
    )
    mismatch, turned = (_mismatch(scan, wavenumber, acquisition, turn) for turn in (0.0, np.pi))
    if mismatch is not None and turned is not None and mismatch > max(0.05, 1.8 * turned):
        return f"the data obey reciprocity {direction}"
    if min(acquisition.receiver_radius, acquisition.source_radius) < math.inf:
        return None
    if mismatch is not None and mismatch > 0.05:
        mirrored = Acquisition(-acquisition.observation, acquisition.incidence)
        if mismatch > 1.8 * min(_mismatch(scan, wavenumber, mirrored, t) or 1 for t in (0, np.pi)):
            return (
                "the data obey reciprocity only if one axis runs the other way round. "
                "Store the observation and incidence angles in the file."
            )
    if mismatch is not None and mismatch > 0.85:
        return (
            "the data do not obey reciprocity. They are mostly noise, have too few directions, or "
            "their angles are not those assumed: check the start and the sense of both."
        )
    if (balance := _energy_balance(scan, acquisition)) is None:
        return None
    forward, backward, power = balance

    # In weak or noisy data Im F is small beside |F| or its scatter, and then says nothing.
    error = 5 * forward.imag.std() / math.sqrt(len(forward)) + 0.05 * abs(forward).mean()
    extinction, reversed_extinction = forward.imag.mean(), abs(backward.imag.mean())
    lobe_is_behind = abs(backward).mean() > 3 * abs(forward).mean()
    significant = reversed_extinction > 0.1 * abs(backward).mean()
    if lobe_is_behind and significant and abs(extinction) < 0.3 * power < 0.4 * reversed_extinction:
        return f"the data obey the optical theorem {direction}"
    if -extinction > max(error, 0.5 * power):
        return (
            "the scatterer seems to give out energy, against the optical theorem, so time probably "
            f"goes as exp(+iωt) in these data. Switch {flag('conjugate')}."
        )
    factor = colton_kress_factor(wavenumber)
    converted, needed = factor * forward, abs(factor) ** 2 * power
    strong = needed > 0.1 * abs(converted).mean() and extinction > 5 * power
    if strong and abs(converted.imag.mean() / needed - 1) < 0.005 and (mismatch or 0) < 0.02:
        return (
            "the data obey the optical theorem of a lossless scatterer in the normalisation of "
            f"Colton and Kress. If that is theirs, give {flag('colton_kress')}."
        )
    return None


def _energy_balance(
    scan: np.ndarray, acquisition: Acquisition
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Return forward and backward amplitudes, and the mean scattered power."""
    apart = acquisition.observation[:, None] - acquisition.incidence
    forward, backward = (
        scan[(abs(wrap(apart - turn)) < 10 * ANGLE_TOLERANCE) & np.isfinite(scan)]
        for turn in (0.0, np.pi)
    )
    if min(len(forward), len(backward)) >= min(scan.shape) / 2 >= 4:
        return forward, backward, float(np.nanmean(abs(scan) ** 2)) / 4
    if (fit := _harmonics(scan, acquisition)) is None:
        return None
    waves = np.exp(1j * np.outer(acquisition.incidence, fit.orders))
    forward, backward = (
        ((waves * sign**fit.orders) @ fit.values * waves).sum(axis=1) for sign in (1.0, -1.0)
    )
    return forward, backward, float((abs(fit.values) ** 2).sum()) / 4
