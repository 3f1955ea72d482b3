"""Rival readings of a scan that no reciprocal scatterer explains as it stands.

benchmarks/verdict.py checks the constants.
"""

import math
from typing import NamedTuple

import numpy as np

from ...acquisition import Acquisition, mirrored
from ...findings import Finding
from ..energy import energy_balance
from ..residual import unstructured, white_noise
from ..support import longer_side
from ..transition import reciprocal_fit
from .kinds import clockwise, conjugated, shuffled
from .scale import is_negated

_NEGLIGIBLE = 0.02  # of the data: no image suffers from less
_GENEROUS = 1.2  # times the scatterer's radius: a disk that holds all of it
_CLEARLY = 0.75  # a rival must cut what is unexplained to this share
_BLEMISHES = 0.15  # and leave no more than this beside the noise
_JUMPING, _QUIET = 0.5, 0.6  # shuffled sensors: their roughness, and the share that is noise


def unexplained(scan: np.ndarray, wavenumber: complex, rig: Acquisition, support: float) -> float:
    """Return the share of a scan that no reciprocal scatterer within `support` gives."""
    fit = reciprocal_fit(scan, wavenumber, rig, support)
    return math.sqrt(np.nansum(abs(fit - scan) ** 2) / np.nansum(abs(scan) ** 2))


class Breach(NamedTuple):
    """What is `left` unexplained of a scan, and the most that a rival may leave in its place."""

    left: float
    most: float


def breach(
    scan: np.ndarray,
    wavenumber: complex,
    rig: Acquisition,
    support: float,
    noise: float | None = None,
) -> Breach | None:
    """Return how far a scan breaks reciprocity, unless its noise explains that.

    `noise` is that of `estimate_noise`. If it is small, the data are reciprocal, and what is left
    only lies beyond `support`.
    """
    if noise is not None and noise < _NEGLIGIBLE:
        return None
    left = unexplained(scan, wavenumber, rig, support)
    if left < _NEGLIGIBLE or (noise is not None and noise < _CLEARLY * left):
        return None
    white = white_noise(scan, wavenumber, rig, _GENEROUS * support, longer_side(np.isfinite(scan)))
    if white is None:
        return Breach(left, min(_CLEARLY**2 * left, 2 * _BLEMISHES))
    floor = math.sqrt(white / np.nanmean(abs(scan) ** 2))
    most = min(_CLEARLY * left, math.hypot(floor, _BLEMISHES))
    return Breach(left, most) if floor < _CLEARLY * left else None


def other_reading(
    scan: np.ndarray,
    wavenumber: complex,
    rig: Acquisition,
    support: float,
    found: Breach,
    known_gain: bool,
) -> Finding | None:
    """Name the other time convention, or the other sense of turning, if it mends the breach."""
    if_conjugated = unexplained(scan.conj(), wavenumber, rig, support)
    if_mirrored = unexplained(scan, wavenumber, mirrored(rig), support)
    if min(if_conjugated, if_mirrored) >= found.most:
        return None
    if if_mirrored < if_conjugated:
        return clockwise()
    # Reciprocity cannot show the sign, which differs too where the source is (i/4) H₀⁽²⁾.
    balance = energy_balance(scan.conj(), wavenumber, rig, None, support) if known_gain else None
    negated = balance is not None and is_negated(balance)
    return conjugated("the data obey reciprocity only if", negated)


def shuffle_mistake(
    scan: np.ndarray, wavenumber: complex, rig: Acquisition, support: float
) -> Finding | None:
    """Name sensors whose data jump from one to the next, though they are not noise."""
    side, power = longer_side(np.isfinite(scan)), np.nanmean(abs(scan) ** 2)
    angles = np.sort((rig.observation, rig.incidence)[side] % (2 * np.pi))
    # An array on one side sees echoes from far beyond any disk, and those jump too.
    if rig.has_points and np.diff(angles, append=angles[0] + 2 * np.pi).max() > np.pi:
        return None
    white = white_noise(scan, wavenumber, rig, support, side)
    if white is None or white < _JUMPING**2 * power or unstructured(scan) > _QUIET**2 * white:
        return None
    return shuffled(side)
