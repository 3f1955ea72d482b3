"""What transmitted fields show: the sign of time, and how far the scatterer reaches.

A *spectrum* gives the far field of some turns at some angles from their incident waves.
benchmarks/verdict.py checks the constants.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from ...acquisition import wrap
from ...findings import Finding, doubt
from ...pixels import spread_indices
from ...significance import is_clearly_less
from .kinds import conjugated

Spectrum = Callable[[np.ndarray, np.ndarray], np.ndarray]

_MOST_TURNS, _LEAST_PAIRS = 64, 12
_BROKEN = 0.03  # a mismatch that matters
_ALIKE = 1.3  # mismatches within this ratio cannot choose between two rivals
# The correlation of neighbouring views that shows a turn, and the difference of a view from its
# mirror image that shows a sample beside the axis.
_CONTINUOUS, _LOPSIDED = 0.2, 0.3
_INNER = 0.7  # of the widest angle, within which the detector's ends do no harm
# Percentiles: over the turns, of the shadow's power; and over the pixels, of the noise.
_MOST_TURNS_SHOW, _EMPTY_PIXELS = 85, 10
_OVERFLOWS = 0.35  # of the largest phase: more at the edge of a frame is no mere diffraction
_SHADOW, _ABOVE_NOISE = 0.03, 3.0  # a shadow ends at this share of its peak, or times the noise


def direction_mistake(
    as_given: Spectrum, flipped_in_time: Callable[[], Spectrum], turns: np.ndarray, widest: float
) -> Finding | None:
    """Check reciprocity: two turns that face each other at an angle φ agree at φ and at -φ."""
    some = spread_indices(len(turns), _MOST_TURNS)
    apart = wrap(turns - turns[some, None] - np.pi)
    rows, others = np.nonzero(abs(apart) < _INNER * widest)
    firsts, angles = some[rows], apart[rows, others][:, None]
    if len(firsts) < _LEAST_PAIRS:
        return None

    def mismatch(spectrum: Spectrum, sense: int) -> float:
        first, other = spectrum(firsts, sense * angles), spectrum(others, -sense * angles)
        return math.sqrt(
            np.nansum(abs(first - other) ** 2) / max(np.nansum(abs(first) ** 2), 1e-300)
        )

    if (given := mismatch(as_given, 1)) < _BROKEN:
        return None
    flipped, reverse = mismatch(flipped_in_time(), 1), mismatch(as_given, -1)
    if not is_clearly_less(min(flipped, reverse), given):
        return None
    # On a line through the centre the two are alike, but for the sign of q. It is mostly positive.
    negative = np.nanmean(as_given(some, np.zeros((len(some), 1))).real) < 0
    if _ALIKE * flipped < reverse or (flipped < _ALIKE * reverse and negative):
        return conjugated("opposite turns agree only if")
    return doubt(
        "clockwise",
        "opposite turns agree only if the turns run the other way round, clockwise. Store them "
        "with the other sign, or the pixels in the other order.",
    )


def shadow_radius(focused: np.ndarray, pixel_size: float, wavenumber: float) -> float | None:
    """Return how far from the axis the scattered field reaches, on lines through the centre."""
    width = 1 / (wavenumber * pixel_size)
    power = gaussian_filter1d(abs(focused[np.isfinite(focused).all(axis=1)]) ** 2, width, axis=1)
    if not power.any():
        return None
    profile = np.percentile(power, _MOST_TURNS_SHOW, axis=0)
    floor = _ABOVE_NOISE * np.percentile(profile, _EMPTY_PIXELS)
    if profile.max() < 3 * floor:
        return None
    shadow = np.flatnonzero(profile > floor + _SHADOW * profile.max())
    return float(abs(shadow - (len(profile) - 1) / 2).max() * pixel_size - 1 / wavenumber)


def frame_overflow(fields: np.ndarray, is_turning: bool) -> Finding | None:
    """Doubt a sample that reaches the edges of linearised fields ``(views, rows, pixels)``.

    One that turns may go on along its axis, since each slice across that stays in view.
    """
    phases = fields.imag[:: math.ceil(len(fields) / _MOST_TURNS)]
    edges = [phases[:, :, 0], phases[:, :, -1]] + [phases[:, 0], phases[:, -1]] * (not is_turning)
    at_edges = np.max([abs(gaussian_filter1d(edge, 1.5)).max(axis=1) for edge in edges], axis=0)
    peak = np.median(np.percentile(abs(phases), 99.5, axis=(1, 2)))
    if not np.percentile(at_edges, _MOST_TURNS_SHOW) > _OVERFLOWS * peak:
        return None
    return doubt(
        "outside_frame",
        "the sample reaches beyond the camera's frame, so the volume cannot be trusted. Record a "
        "wider field of view.",
    )


def stood_still(frames: np.ndarray) -> Finding | None:
    """Say if the holograms ``(views, rows, pixels)`` of a turning sample are all the same.

    They may be so if the sample is round and lies on the axis, which the mean view then shows.
    """
    smooth = gaussian_filter(frames - 1, (0, 1, 1))
    mean = smooth.mean(axis=0)
    changes, power = smooth - mean, np.mean(abs(mean) ** 2)
    variance = np.mean(abs(changes) ** 2)
    # What a turning sample changes is alike in neighbouring views, and noise is not.
    is_noise = np.mean(changes[1:] * changes[:-1].conj()).real <= _CONTINUOUS * variance
    is_lopsided = np.mean(abs(mean - mean[:, ::-1]) ** 2) > _LOPSIDED**2 * power
    if not (is_noise and is_lopsided and variance < _LOPSIDED**2 * power):
        return None
    return doubt(
        "stood_still",
        "all its views are the same, though the turns differ, so the volume cannot be trusted. "
        "Check that the stage turned.",
    )
