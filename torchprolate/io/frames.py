"""Repairs of transmitted fields, on a line or on a plane: gaps, dark frames and backgrounds.

A *frame* is the total over the incident field in one view. It is 1 where nothing scatters.
"""

import numpy as np
from scipy.ndimage import distance_transform_edt

from ..measurement.gaps import Repairs

EDGE = 0.05  # the share of a frame's width, at each border, that shows the background
_DARK = 0.1  # of the median frame's brightness
_MOST_MISSING = 0.5  # of a frame's pixels
# A background is removed if it differs from 1 by more than this, and by more than this many times
# the spread among the parts of the border, which noise and scattered waves cause.
_LEAST_OFFSET, _SIGNIFICANT = 0.005, 2.5
_SMOOTHING_ROUNDS = 30


def repaired(frames: np.ndarray, repairs: Repairs) -> np.ndarray:
    """Return ``(views, pixels)`` or ``(views, rows, pixels)`` with gaps filled and no background.

    A frame that cannot be used is NaN throughout. The argument may be changed.
    """
    if np.isinf(frames).any():
        return frames
    missing = np.isnan(frames) | (frames == 0)
    shares = missing.reshape(len(frames), -1).mean(axis=1)
    brightness = np.array([np.nansum(abs(frame)) for frame in frames]) / np.maximum(
        1 - shares, 1e-9
    )
    lost = shares > _MOST_MISSING
    if lost.all():
        return np.full_like(frames, np.nan)
    lost |= brightness < _DARK * np.median(brightness[~lost])
    if lost.any():
        repairs.tell(
            "lost_views", f"{lost.sum()} of {len(lost)} views are dark or NaN, and left out."
        )
    frames[missing], frames[lost] = np.nan, np.nan
    # Pixels outside this box are masked in every view.
    seen = ~missing[~lost].all(axis=0)
    box = tuple(slice(places.min(), places.max() + 1) for places in np.nonzero(seen))
    _remove_backgrounds(frames[(slice(None), *box)], lost, repairs)
    if count := int(missing[~lost].sum()):
        repairs.tell(
            "dead_pixels", f"{count} pixels are NaN or zero, and are filled in from beside them."
        )
    for view in np.flatnonzero(~lost & (shares > 0)):
        inner = _filled(frames[view][box])
        frames[view] = 1
        frames[view][box] = inner
    return frames


def _remove_backgrounds(frames: np.ndarray, lost: np.ndarray, repairs: Repairs) -> None:
    """Divide each frame by what its borders show, if any is clearly not 1."""
    strips = []
    for axis in range(1, frames.ndim):
        lines, width = np.moveaxis(frames, axis, 1), max(1, round(EDGE * frames.shape[axis] / 2))
        for end in (lines, lines[:, ::-1]):
            strips += [end[:, :width], end[:, width : 2 * width]]
    means = np.ma.stack([np.ma.masked_invalid(s).reshape(len(s), -1).mean(1) for s in strips], 1)
    level = means.mean(axis=1)
    spread = np.ma.median(means.std(axis=1) / abs(level))
    peak = np.nanpercentile(abs(frames[np.argmin(lost)]), 98)
    if not np.ma.median(abs(level)) > 3 * _DARK * min(peak, 1) or spread > 1:
        raise ValueError(
            f"its field is about {np.ma.median(level.real):.2g} at the borders, but it must be the "
            "total over the incident field, which is 1 there. Divide by the background."
        )
    level = level.filled(1)
    if abs(level - 1).max() > max(_LEAST_OFFSET, _SIGNIFICANT * spread):
        with np.errstate(invalid="ignore"):
            frames /= level.reshape(-1, *(frames.ndim - 1) * [1])
        repairs.tell(
            "view_offsets",
            "the background is not 1 at the borders, so each view is divided by its own: phases "
            f"up to {abs(np.angle(level)).max():.2g}, and amplitudes from {abs(level).min():.3g} "
            f"to {abs(level).max():.3g}.",
        )


def _filled(frame: np.ndarray) -> np.ndarray:
    """Replace NaN by the smoothest field that meets the pixels around."""
    missing = np.isnan(frame)
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    frame, places = frame[tuple(nearest)], np.array(np.nonzero(missing))
    steps = [sign * offset[:, None] for offset in np.eye(frame.ndim, dtype=int) for sign in (1, -1)]
    last = np.array(frame.shape)[:, None] - 1
    neighbours = [tuple(np.clip(places + step, 0, last)) for step in steps]
    for _ in range(_SMOOTHING_ROUNDS):
        frame[tuple(places)] = sum(frame[neighbour] for neighbour in neighbours) / len(neighbours)
    return frame
