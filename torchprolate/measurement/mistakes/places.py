"""Mistakes that show in where the echoes of a whole sweep come from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...acquisition import centred, hears_only_echoes, nearest_sensor, sensor_points
from ...findings import Finding, doubt, flag
from ...inverse.sampling import Sampling, outline
from ...pixels import pixel_centres
from ...significance import is_clearly_less
from ..survey import Survey, mistake_of_sweep
from .kinds import conjugated

_POINTS, _WAVENUMBERS = 64, 4  # across the searched disk; and of a sweep, which the search takes
_ELONGATED = 1.5  # the farthest sensor's distance over the nearest one's, in a rig that is no ring


def conjugated_echoes(lower: Survey, upper: Survey) -> Finding | None:
    """Say if the echoes of antennas that hear only themselves have the other sign of time.

    At one wavenumber that only mirrors the scatterer. From one wavenumber to a close neighbour,
    the phase grows by their difference times the path, unless the echoes seem to come too early.
    """
    paths = np.add.outer(*upper.acquisition.distances)
    step = (upper.wavenumber - lower.wavenumber).real
    # Beyond half a turn, a phase cannot tell late from early.
    if not (hears_only_echoes(upper.acquisition) and 0 < step < np.pi / paths.max()):
        return None
    products = np.nan_to_num(upper.typical * lower.typical.conj())
    given, flipped = (
        abs(np.angle(np.sum(sign(products) * np.exp(-1j * step * paths))))
        for sign in (np.asarray, np.conj)
    )
    if not is_clearly_less(flipped, given):
        return None
    return upper.origin.advising(conjugated("its echoes follow the pulse only if"))


def beside_the_disk(sweep: Sequence[Survey], known_gain: bool) -> Finding | None:
    """Say if a mistake goes away once the disk is centred where the echoes come from.

    Between two rows of sensors, a scatterer may lie beyond every disk about their centroid.
    """
    rig = sweep[-1].acquisition
    farthest = float(np.hstack(rig.distances).max())
    if rig.centre is None or not _ELONGATED * nearest_sensor(rig) < farthest < np.inf:
        return None
    some = sweep[:: max(1, len(sweep) // _WAVENUMBERS)]
    samplings = [Sampling(one.wavenumber, one.acquisition, farthest, _POINTS) for one in some]
    indicator = outline(samplings, [one.typical[None] for one in some], _POINTS)[0]
    points = farthest * (pixel_centres(_POINTS) + 1j * pixel_centres(_POINTS)[:, None])
    clearance = abs(points[..., None] - np.concatenate(sensor_points(rig))).min(axis=-1)
    weights = (indicator * (clearance > nearest_sensor(rig) / 2)) ** 4
    place = complex(*rig.centre) + np.sum(weights * points) / max(weights.sum(), 1e-300)
    centre = float(f"{place.real:.3g}"), float(f"{place.imag:.3g}")
    moved = [
        Survey(replace(one.measurement, acquisition=centred(one.acquisition, centre)))
        for one in sweep
    ]
    if mistake_of_sweep(moved, known_gain):
        return None
    return doubt(
        "outside_disk",
        f"the scatterer lies near ({centre[0]:g}, {centre[1]:g}), and so leaves the imaging disk. "
        f"Give that point as the {flag('centre')}.",
        centre=centre,
    )
