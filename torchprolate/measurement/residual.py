"""What part of a fit's residual is random, and so is no sign of a wrong image.

White noise also shows in the harmonics that nothing in the disk can radiate. An antenna's own gain
or misplacement changes from one sensor to the next. A wrong geometry or a false minimum does
neither: it leaves a smooth residual, which cannot excuse itself here.
"""

import math

import numpy as np

from ..acquisition import Acquisition
from ..harmonics import full_order, order_strengths, sensor_matrices
from .support import line_groups, longer_side

_RADIATED = 0.01  # of the strongest pattern on the sensors: the disk can make those above it
_LEAST_SPARE = 40  # entries outside those patterns, which give the noise to about a tenth
_LOUD, _UNEVEN = 0.3, 2.0
_MOST_MASKS = 24
_FOR_A_GAIN, _FOR_A_SHIFT = 6, 16  # entries of a sensor that tell its gain, and its place too


def white_noise(
    residual: np.ndarray, wavenumber: complex, rig: Acquisition, radius: float, side: int
) -> float | None:
    """Return the mean square of what is white along the receivers (0) or the sources (1)."""
    kr, lines = wavenumber.real * radius, np.moveaxis(residual, side, 0)
    receivers, sources = sensor_matrices(rig, wavenumber, 1.0, full_order(kr))
    waves = (sources.T if side else receivers) * order_strengths(kr, full_order(kr))
    energy, spare = 0.0, 0
    for rows, columns in line_groups(np.isfinite(lines), _MOST_MASKS):
        vectors, values, _ = np.linalg.svd(waves[rows], full_matrices=False)
        span, block = vectors[:, values > _RADIATED * values[0]], lines[np.ix_(rows, columns)]
        energy += float(np.linalg.norm(block - span @ (span.conj().T @ block))) ** 2
        spare += (len(rows) - span.shape[1]) * len(columns)
    return energy / spare if spare >= _LEAST_SPARE else None


def unstructured(scan: np.ndarray) -> float:
    """Return the mean square of the noise that the weaker half of the singular values shows."""
    like = np.random.default_rng(0).standard_normal((*scan.shape, 2)) @ [1, 1j] / math.sqrt(2)
    both = np.where(np.isfinite(scan), [scan, like], 0)
    ours, pure = np.linalg.svd(both, compute_uv=False)[:, min(scan.shape) // 2 :] ** 2
    return float(ours.sum() / max(pure.sum(), 1e-300))


def blemishes(residual: np.ndarray, predicted: np.ndarray, rig: Acquisition, side: int) -> float:
    """Return the mean square that comes of random gains and shifts of one side's sensors."""
    angles, others = (rig.incidence, rig.observation) if side else (rig.observation, rig.incidence)
    used = np.moveaxis(np.isfinite(residual), side, 0)
    order = [j for j in np.argsort(angles % (2 * np.pi)) if used[j].sum() >= _FOR_A_GAIN]
    if len(order) < 3:
        return 0.0
    lines, model = (
        np.where(used, np.moveaxis(a, side, 0), 0)[order] for a in (residual, predicted)
    )
    shapes = np.stack([np.ones_like(others), np.cos(others), np.sin(others)], axis=1)
    basis = model[..., None] * shapes[:, : 3 if used.sum(axis=1).max() >= _FOR_A_SHIFT else 1]
    factors = np.linalg.pinv(basis, 0.1) @ lines[..., None]
    # For independent factors, the departure from the neighbours' mean has 1.5 times their power.
    rough = factors - (np.roll(factors, 1, axis=0) + np.roll(factors, -1, axis=0)) / 2
    return float(np.sum(abs(basis @ rough) ** 2) / 1.5 / used.sum())


def white_part(
    data: np.ndarray, predicted: np.ndarray, wavenumber: complex, rig: Acquisition, radius: float
) -> float | None:
    """Return the white noise relative to the data, if the sensors are enough to show it."""
    residual, power = data - predicted, float(np.nanmean(abs(data) ** 2))
    if not power > 0:
        return None
    white = white_noise(residual, wavenumber, rig, radius, longer_side(np.isfinite(residual)))
    if white is None:
        return None
    if white > _LOUD**2 * power:  # shuffled sensors look white too, but leave a low rank
        white = min(white, _UNEVEN * unstructured(residual))
    return math.sqrt(white / power)


def random_part(
    data: np.ndarray, predicted: np.ndarray, wavenumber: complex, rig: Acquisition, radius: float
) -> tuple[float | None, float]:
    """Return the `white_part`, and the antennas' blemishes, likewise relative to the data."""
    residual, power = data - predicted, float(np.nanmean(abs(data) ** 2))
    if not power > 0:
        return None, 0.0
    used = np.isfinite(residual)
    side, white = longer_side(used), white_part(data, predicted, wavenumber, rig, radius)
    # The blemishes of the sensors along which the noise was found are part of it already.
    blemish = sum(
        blemishes(residual, predicted, rig, s) for s in (0, 1) if white is None or s != side
    )
    if white is None:
        return None, math.sqrt(blemish / power)
    fitted_noise = 3 * white**2 / used.sum(axis=side).max()
    return white, math.sqrt(max(blemish / power - fitted_noise, 0))
