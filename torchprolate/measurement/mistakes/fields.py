"""The search for a mistake in a scan of complex fields, from the plainest to the subtlest.

The constants of this package were set on random scenes. benchmarks/verdict.py checks them on
fresh ones.
"""

import math

import numpy as np

from ...acquisition import Acquisition, nearest_sensor, with_mask, wrap
from ...findings import Finding, doubt, flag
from ..calibration import direct_wave
from ..noise import estimate_noise
from ..support import support_radius
from .distances import distance_mistake
from .order import order_mistake
from .reciprocity import breach, other_reading, shuffle_mistake
from .scale import energy_mistake

MOST_ENTRIES = 300**2  # in a scan whose transition matrix is quick to compute
_MOST_SENSORS = 400  # on one side of such a scan
_COHERENT = 0.9  # the overlap of a total field with the direct wave, among sensors on one side
_LEAST_COMPARED = 16  # entries, for that overlap
_NEIGHBOURS = 0.1  # of the largest distance: closer antennas couple, and are not compared
# Where the direct wave's mean is this share of its size, it hardly varies from one entry to the
# next, and a small scatterer's field looks just like it.
_UNIFORM = 0.8
_SENSORS_PER_ORDER = 5  # a radius whose orders, of both signs, fill less than half the sensors


def field_mistake(
    scan: np.ndarray,
    wavenumber: complex,
    acquisition: Acquisition,
    known_gain: bool = True,
    support: float | None = None,
) -> Finding | None:
    """Return the likeliest mistake, if reciprocity or the conservation of energy shows one.

    `support` is the result of `support_radius`, if it is known already.
    """
    if not np.nansum(abs(scan)) > 0:
        return None
    scan = np.where(acquisition.measured, scan, np.nan)
    data = scan, wavenumber, with_mask(acquisition, acquisition.measured & np.isfinite(scan))
    if found := _total_field(*data):
        return found
    noise = estimate_noise(*data)
    quick = scan.size <= MOST_ENTRIES and max(scan.shape) <= _MOST_SENSORS
    support = (support or support_radius(scan[None], *data[1:])) if quick else None
    if support and (broken := breach(*data, support, noise)):
        # A wrong distance can pass for any other mistake, so the rivals that fit come first.
        found = other_reading(*data, support, broken, known_gain)
        found = found or distance_mistake(*data, noise, support, broken)
    if found := found or order_mistake(*data):
        return found
    if quick and (found := shuffle_mistake(*data, support or _smallest_support(*data[1:]))):
        return found
    if not known_gain or (found := energy_mistake(*data, noise, support)) is None:
        return None
    return distance_mistake(*data, noise, support, None, suspected=True) or found


def _smallest_support(wavenumber: complex, rig: Acquisition) -> float:
    """Return a radius to assume for data that show none."""
    return min(max(rig.shape) / _SENSORS_PER_ORDER / wavenumber.real, nearest_sensor(rig) / 2)


def _total_field(scan: np.ndarray, wavenumber: complex, rig: Acquisition) -> Finding | None:
    if rig.receiver_radius == math.inf:
        return None
    model, distance = direct_wave(wavenumber, rig)
    beside = abs(wrap(rig.observation[:, None] - rig.incidence)) > np.pi / 2
    used = rig.measured & np.isfinite(model) & (distance > _NEIGHBOURS)
    used &= beside if (used & beside).sum() >= _LEAST_COMPARED else True
    data, model = scan[used], model[used]
    if len(data) < _LEAST_COMPARED:
        return None
    if abs(model.mean()) > _UNIFORM * np.sqrt(np.mean(abs(model) ** 2)):
        return None
    overlap = max(abs(np.vdot(model, data)), abs(np.dot(model, data)))
    if overlap <= _COHERENT * np.linalg.norm(model) * np.linalg.norm(data):
        return None
    return doubt(
        "total_field",
        "the data follow the incident wave, so they seem to be the total field, not the scattered "
        f"one. Give the measurement without the scatterer as {flag('incident')}, or store "
        "total_field and incident_field.",
    )
