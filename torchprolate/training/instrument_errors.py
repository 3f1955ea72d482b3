"""The noise and the errors of calibration that training adds to simulated data."""

import math

import numpy as np
from numpy.random import Generator

from ..acquisition import Acquisition

_QUIETEST = 1 / 40  # of the largest level; levels are uniform on a logarithmic scale
_USUAL_LEVELS = 0.1, 0.3  # shares of the largest level, near which half of the scenes lie
_CLEAN_SHARE, _MULTIPLICATIVE_SHARE, _MISCALIBRATED_SHARE = 0.05, 0.1, 0.18
_PATTERN_ORDERS = 3  # an antenna's pattern varies this slowly with the angles


def _complex_normal(random: Generator, *shape: int) -> np.ndarray:
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / math.sqrt(2)


def _gain_errors(random: Generator, rig: Acquisition) -> np.ndarray:
    """Return errors of unit size: one for all, one for each sensor, and a smooth pattern."""
    orders = np.arange(-_PATTERN_ORDERS, _PATTERN_ORDERS + 1)
    receivers, sources = (
        np.exp(1j * np.outer(side, orders)) for side in (rig.observation, rig.incidence)
    )
    turned = np.exp(1j * (rig.observation[:, None] - rig.incidence)[..., None] * orders)
    kinds = [
        _complex_normal(random, 1, 1),
        _complex_normal(random, rig.shape[0], 1),
        _complex_normal(random, 1, rig.shape[1]),
        receivers @ _complex_normal(random, len(orders), len(orders)) @ sources.T / len(orders),
        turned @ _complex_normal(random, len(orders)) / math.sqrt(len(orders)),
    ]
    shares = random.dirichlet(np.ones(len(kinds)))
    return np.asarray(sum(np.sqrt(share) * kind for share, kind in zip(shares, kinds, strict=True)))


def disturbed(
    random: Generator,
    scans: list[np.ndarray],
    rigs: list[Acquisition],
    noise: float,
    gain_error: float,
) -> list[np.ndarray]:
    """Return one scene's scans, one for each wavenumber, as an instrument might record them.

    Args:
        random: Draws the kind and the level of the errors, which all the wavenumbers share.
        scans: Clean data ``(observation, incidence)``, with NaN where nothing is measured.
        rigs: The acquisition of each.
        noise: The largest relative level of white noise.
        gain_error: The largest relative level of the errors of calibration.
    """
    least, most = _USUAL_LEVELS if random.random() < 0.5 else (_QUIETEST, 1)
    level = noise * least * (most / least) ** random.random() * (random.random() > _CLEAN_SHARE)
    multiplies = random.random() < _MULTIPLICATIVE_SHARE
    miscalibration = gain_error * random.random() * (random.random() < _MISCALIBRATED_SHARE)
    recorded = []
    for scan, rig in zip(scans, rigs, strict=True):
        if miscalibration:
            scan = scan * (1 + miscalibration * _gain_errors(random, rig))
        size = scan if multiplies else np.sqrt(np.nanmean(abs(scan) ** 2))
        recorded.append(scan + level * size * _complex_normal(random, *scan.shape))
    return recorded
