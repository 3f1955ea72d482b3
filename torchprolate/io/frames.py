"""Repairs of transmitted fields, on a line or on a plane: gaps, dark frames and backgrounds.

A *frame* is the total over the incident field in one view. It is 1 where nothing scatters.
"""

import math
from itertools import combinations_with_replacement

import numpy as np
import torch
from scipy.ndimage import distance_transform_edt

from ..measurement.gaps import Repairs
from ..volumes.unwrapping import unwrapped_logarithm

EDGE = 0.05  # the share of a frame's width, at each border, that shows the background
_DARK = 0.1  # of the median frame's brightness
_MOST_MISSING = 0.5  # of a frame's pixels
# A background is removed if it differs from 1 by more than this, and by more than this many times
# the spread among the parts of the border, which noise and scattered waves cause.
_LEAST_OFFSET, _SIGNIFICANT = 0.005, 2.5
_SMOOTHING_ROUNDS = 30
_BORDER, _LEAST_WIDTH = 0.1, 16  # the share of the width that shows a slope, in frames this wide
# A slope or a curvature is removed if it cuts the borders' residual to this share, on a line and on
# a plane, and spans more than this many radians. Checked by benchmarks/verdict_volumes.py.
_EXPLAINS, _LEAST_SLOPE = (0.4, 0.75), 0.01
_SAMPLED_VIEWS, _MOST_FITTED = 8, 3000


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
    _remove_slopes(frames[(slice(None), *box)], lost, repairs)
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


def repaired_intensities(frames: np.ndarray, repairs: Repairs) -> np.ndarray:
    """Do the same for intensities, and return their square roots, as complex frames."""
    if (frames < -0.1 * np.nanmax(frames)).any():
        raise ValueError(
            "its intensities are negative. Store |total / incident|², not its logarithm."
        )
    return (
        abs(repaired(np.sqrt(frames.clip(1e-12)).astype(np.complex64) * (frames != 0), repairs))
        + 0j
    )


def _powers(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the monomials up to degree 2 at each pixel, and which pixels make up the border."""
    axes = np.meshgrid(*(np.linspace(-1, 1, count) for count in shape), indexing="ij")
    products = [first * other for first, other in combinations_with_replacement(axes, 2)]
    border = np.max(np.abs(axes), axis=0) >= 1 - 2 * _BORDER
    return np.stack([np.ones(shape), *axes, *products], axis=-1), border


def _border_logarithm(frame: np.ndarray, border: np.ndarray) -> np.ndarray:
    """Return the logarithm at the border, with a phase that follows any slope without wrapping."""
    phase, frame = np.zeros(frame.shape), np.nan_to_num(frame)
    for axis in range(frame.ndim):
        lines = np.moveaxis(frame * border, axis, -1)
        slope = np.angle(np.vdot(lines[..., :-1], lines[..., 1:]))
        np.moveaxis(phase, axis, -1)[...] += slope * np.arange(frame.shape[axis])
    values = frame[border] * np.exp(-1j * phase[border])
    mean = np.angle(values.sum())
    with np.errstate(divide="ignore"):
        return np.log(values * np.exp(-1j * mean)) + 1j * (phase[border] + mean)


def _robust_fit(powers: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit a polynomial that passes over scattered waves. Return it, and its median residual."""
    step = len(values) // _MOST_FITTED + 1
    powers, values = (array[np.isfinite(values)][::step] for array in (powers, values))
    weights = np.ones(len(values))
    for _ in range(6):
        weighted = powers.T * weights
        terms = np.linalg.lstsq(weighted @ powers, weighted @ values, rcond=None)[0]
        misses = abs(values - powers @ terms)
        weights = 1 / (1 + (misses / (2 * (typical := np.median(misses)) + 1e-9)) ** 2) ** 2
    return terms, float(typical)


def flattened_phase(frame: np.ndarray) -> np.ndarray:
    """Return the unwrapped phase of a frame ``(rows, pixels)``, less what its border shows."""
    powers, border = _powers(frame.shape)
    background = powers @ _robust_fit(powers[border], _border_logarithm(frame, border))[0]
    flat = torch.from_numpy((frame * np.exp(-background)).astype(np.complex64))
    return unwrapped_logarithm(flat[None])[0].imag.numpy()


def _remove_slopes(frames: np.ndarray, lost: np.ndarray, repairs: Repairs) -> None:
    """Divide each frame by a tilted or curved background, if that explains its border clearly."""
    if min(frames.shape[1:]) < _LEAST_WIDTH:
        return
    (powers, border), views = _powers(frames.shape[1:]), np.flatnonzero(~lost)
    counts = 1, frames.ndim, powers.shape[-1]  # of the terms of each degree

    def fit(view: int, count: int) -> tuple[np.ndarray, float]:
        return _robust_fit(at_border[:, :count], _border_logarithm(frames[view], border))

    at_border, some = powers[border], views[:: math.ceil(len(views) / _SAMPLED_VIEWS)]
    fits = [[fit(view, count) for view in some] for count in counts]
    misses, degree = [np.mean([miss for _, miss in row]) for row in fits], 0
    for higher in (1, 2):
        size = np.mean(
            [np.ptp((at_border[:, : len(terms)] @ terms).imag) for terms, _ in fits[higher]]
        )
        is_clear = misses[higher] < _EXPLAINS[frames.ndim - 2] * misses[degree]
        degree = higher if is_clear and size > _LEAST_SLOPE else degree
    if not degree:
        return
    spans = []
    for view in views:
        background = powers[..., : counts[degree]] @ fit(int(view), counts[degree])[0]
        frames[view] *= np.exp(-background)
        spans.append(np.ptp(background.imag))
    kind = ("tilted", "curved")[degree - 1]
    repairs.tell(
        "view_slopes",
        f"the background is {kind}, by up to {max(spans):.2g} radians across a frame, so each view "
        "is divided by a fit to its borders.",
    )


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
