"""Mistakes in the sensors' order or angles, which break reciprocity."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ...acquisition import Acquisition, mirrored
from ...findings import Finding
from ..noise import mismatch, paired_noise, roughness
from .kinds import clockwise, not_reciprocal, reversed_incidence, shuffled

RECIPROCAL = 0.05  # a departure from reciprocity below this needs no explanation
CLEARLY_LESS = 1.8  # another reading must cut the departure by this factor
BROKEN = 0.7  # at this departure the two sides of a reciprocal pair have little in common
# Roughness is the level of the highest harmonics along an axis: 0 for smooth data, 1 for noise.
_ROUGH, _SMOOTH, _UNKNOWN_ROUGHNESS, _NOISE_ALONE = 0.6, 0.3, 0.5, 0.85
_ENOUGH_SENSORS = 24  # with fewer, any data may be rough along both axes
_FORWARD = 0.1  # the mean cosine of the scattering angle that shows a shadow
_SURELY_WRONG = 0.5  # a departure that too few sensors alone do not cause


def _reading_of_angles(
    departure: Callable[[Acquisition, float], float | None], rig: Acquisition
) -> Finding | None:
    """Name the reading of the angles that mends reciprocity, if one does.

    `departure` gives the departure from reciprocity for a rig and a turn of its incidence.
    """
    if (level := departure(rig, 0.0)) is None or level <= RECIPROCAL:
        return None
    turned = None if rig.has_points else departure(rig, np.pi)
    if turned is not None and level > CLEARLY_LESS * turned:
        return reversed_incidence("reciprocity")
    others = [departure(mirrored(rig), turn) for turn in (0.0, np.pi)]
    least = min(1.0 if other is None else other for other in others)
    return clockwise() if level > CLEARLY_LESS * least else None


def order_mistake(scan: np.ndarray, wavenumber: complex, rig: Acquisition) -> Finding | None:
    """Check complex fields."""
    departure = cache(partial(mismatch, scan, wavenumber))
    if (level := departure(rig, 0.0)) is not None and level <= RECIPROCAL:
        return None
    if found := _reading_of_angles(departure, rig):
        return found
    rough = [_UNKNOWN_ROUGHNESS if axis is None else axis for axis in roughness(scan, rig)]
    # Too few sensors make an axis rough too, but not the one that has as many as the smooth one.
    side = int(rough[1] > rough[0])
    ample = scan.shape[side] >= scan.shape[1 - side] or (level or 0) > _SURELY_WRONG
    if ample and rough[side] > _ROUGH and rough[1 - side] < _SMOOTH:
        return shuffled(side)
    noise_alone = level is None and min(rough) > _NOISE_ALONE and min(scan.shape) >= _ENOUGH_SENSORS
    return not_reciprocal() if noise_alone or (level or 0) > BROKEN else None


def casts_a_shadow(scan: np.ndarray, rig: Acquisition) -> bool:
    """Tell whether the field is strongest behind the scatterer, with the angles as they are read.

    The sensors then run the right way round. Reciprocity alone cannot tell that of a symmetric
    body, whose mirror image may fit an instrument's errors better.
    """
    used = np.isfinite(scan)
    excess = np.where(used, abs(scan) ** 2 / np.nansum(abs(scan) ** 2) - 1 / used.sum(), 0)
    as_read, other_way = (
        np.sum(excess * np.exp(1j * (sense * rig.observation[:, None] - rig.incidence)))
        for sense in (1, -1)
    )
    return bool(as_read.real > abs(other_way) + _FORWARD)


def magnitude_mistake(scan: np.ndarray, rig: Acquisition) -> Finding | None:
    """Check magnitudes. Only sensors that are both source and receiver can show a mistake."""
    departure = partial(paired_noise, scan)
    if found := _reading_of_angles(departure, rig):
        return found
    return not_reciprocal() if (departure(rig, 0.0) or 0) > BROKEN else None
