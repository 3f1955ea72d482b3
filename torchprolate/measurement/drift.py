"""How a scan differs from its reference scan for reasons other than the scatterer.

A late trigger delays every wave alike, and a warmer bath changes each one's delay in proportion to
its path. A file may also have been scaled to its own peak. All three show in the pairs of sensors
whose paths miss the scatterer, where

    total / incident = (1 + growth) exp(ik (lag + slowing · path length)).
"""

from typing import NamedTuple

import numpy as np

from ..acquisition import Acquisition
from ..findings import Finding, note
from .calibration import path_lengths
from .self_calibration import outermost_pairs, usable_paths

_MOST_SLOWING = 0.02  # water changes by this much over 10 K
_MOST_PAIRS, _LEAST_PAIRS = 1500, 24
_LEAST_PHASE = 0.003  # in radians: a smaller drift spoils no image
# A drift must cut the difference of those pairs to this share. An echo cannot imitate it, provided
# that the lengths of their paths differ by a wavelength.
_EXPLAINED = 0.6
_STEADY = 3.0  # times its spread over the wavenumbers: a growth that no echo imitates
_TOLD = 0.2  # of the whole drift: a smaller part is not named


class Drift(NamedTuple):
    """The lag as a length, and the relative changes of the wavenumber and of the amplitude."""

    lag: float = 0.0
    slowing: float = 0.0
    growth: float = 0.0


def find_drift(
    total: np.ndarray, incident: np.ndarray, wavenumbers: np.ndarray, rig: Acquisition
) -> Drift:
    """Compare fields ``(wavenumbers, receivers, sources)``. An unclear drift is taken as 0."""
    with np.errstate(all="ignore"):
        ratios, k = total / incident, wavenumbers.real
    rows, columns = np.nonzero(outermost_pairs(rig, usable_paths(ratios, rig)))
    some = slice(None, None, len(rows) // _MOST_PAIRS + 1)
    ratios, lengths = ratios[:, rows[some], columns[some]], path_lengths(rig)[rows, columns][some]
    if len(lengths) < _LEAST_PAIRS or k.max() * np.ptp(lengths) < 2 * np.pi:
        return Drift()
    levels = np.median(abs(ratios), axis=1) - 1
    growth, spread = np.median(levels), np.median(abs(levels - np.median(levels)))
    is_steady = len(k) > 2 and abs(growth) > max(_LEAST_PHASE, _STEADY * spread)
    growth = float(growth) if is_steady else 0.0
    ratios = ratios / (1 + growth)
    if (before := np.median(abs(ratios - 1))) < _LEAST_PHASE:
        return Drift(growth=growth)
    # The lag is sought at the mean length, where it is independent of the slowing.
    middle = lengths.mean()
    step = 0.4 / (k.max() * np.ptp(lengths))
    slowings = step * np.arange(-round(_MOST_SLOWING / step), round(_MOST_SLOWING / step) + 1)
    reach = min(np.pi / np.diff(np.unique([0, *k])).min(), middle)
    lags = np.linspace(-reach, reach, 2 * int(5 * k.max() * reach) + 1)
    phasors = np.exp(1j * np.angle(ratios))
    sums = [
        np.exp(-1j * wavenumber * np.outer(slowings, lengths - middle)) @ line
        for wavenumber, line in zip(k, phasors, strict=True)
    ]
    scores = (np.exp(-1j * np.outer(lags, k)) @ np.array(sums)).real
    scores *= 1 - 0.01 * abs(lags[:, None]) / reach  # of lags that fit alike, take the least
    lag, slowing = np.unravel_index(scores.argmax(), scores.shape)
    found = np.array([lags[lag] - slowings[slowing] * middle, slowings[slowing]])
    design = k[:, None, None] * np.stack([np.ones_like(lengths), lengths], axis=1)
    for _ in range(4):
        left = ratios * np.exp(-1j * design @ found)
        typical = np.median(abs(left - 1), axis=1, keepdims=True) + 1e-9
        weights = 1 / np.hypot(typical, abs(left - 1))
        system = (design * weights[..., None]).reshape(-1, 2), (np.angle(left) * weights).ravel()
        found += np.linalg.lstsq(*system, rcond=None)[0]
    after = np.median(abs(ratios * np.exp(-1j * design @ found) - 1))
    # Beside the beam of a directional antenna, echoes may outweigh the direct wave.
    growth = growth if min(before, after) < _EXPLAINED else 0.0
    lag_and_slowing = found.tolist() if after < _EXPLAINED * before else [0.0, 0.0]
    return Drift(*lag_and_slowing)._replace(growth=growth)


def drift_findings(drift: Drift, rig: Acquisition, speed: float | None) -> list[Finding]:
    """Name the parts of a drift that matter. `speed` is that of the reference's background."""
    sizes = abs(drift.lag), abs(drift.slowing) * path_lengths(rig).max()
    findings = []
    if sizes[0] > _TOLD * sum(sizes):
        amount = f"the time in which the wave travels {abs(drift.lag):.3g}"
        amount = f"{abs(drift.lag) / speed * 1e9:.3g} ns" if speed else amount
        message = (
            f"the scan is {'later' if drift.lag > 0 else 'earlier'} than its reference by "
            f"{amount}. This trigger delay is removed."
        )
        findings.append(note("trigger_delay", message))
    if sizes[1] > _TOLD * sum(sizes):
        values = f": {speed / (1 + drift.slowing):.5g} against {speed:.5g} m/s" if speed else ""
        message = (
            f"the background's wave speed is {abs(drift.slowing):.2%} "
            f"{'lower' if drift.slowing > 0 else 'higher'} in the scan than in its reference"
            f"{values}, as after a change of the water's temperature. The scan's own speed is used."
        )
        findings.append(note("speed_changed", message))
    if drift.growth:
        message = (
            f"the scan's waves are {1 + drift.growth:.3g} times as strong as those of its "
            "reference. That factor is removed."
        )
        findings.append(note("gain_changed", message))
    return findings
