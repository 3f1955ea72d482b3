"""Random instruments for training the unrolled model. Lengths are in radii of the imaging disk."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..acquisition import Acquisition, placed, with_mask, wrap
from ..harmonics import needed_directions
from ..prolate.quadrature import equispaced
from ..unrolled.ladder import WIDEST_CLIMB

_SWEEP_SHARE, _TE_SHARE, _LOSSY_BATH_SHARE = 0.24, 0.16, 0.07
# The cost of a scene grows as (kR)² at first and then as (kR)⁴, while the network sees the same
# details at any size. So few instruments are large.
_KR_BANDS, _KR_BAND_SHARES = (0.0, 0.6, 0.82, 1.0), (0.74, 0.2, 0.06)
_LEAST_RUNG_KR = 2.0


class Instrument(NamedTuple):
    """A rig at each of its wavenumbers, which ascend, and the equation that its waves obey."""

    rungs: list[tuple[complex, Acquisition]]
    equation: str
    radius: float = 1.0


def _log_uniform(random: Generator, least: float, most: float) -> float:
    return least * (most / least) ** random.random()


def _ring(random: Generator, count: float) -> np.ndarray:
    return equispaced(max(1, round(count))) + random.uniform(0, 2 * math.pi) * (
        random.random() < 0.5
    )


def _on_circles(random: Generator, observation: np.ndarray, incidence: np.ndarray) -> Acquisition:
    """Put the sensors far away, on one near circle, or on two."""
    near, other = (_log_uniform(random, 1.25, 12) for _ in range(2))
    choices = (math.inf, math.inf), (near, near), (near, other), (near, math.inf)
    radii = choices[random.choice(4, p=(0.5, 0.33, 0.07, 0.1))]
    return Acquisition(observation % (2 * math.pi), incidence % (2 * math.pi), *radii)


def _some_sources(random: Generator, needed: int, least: float) -> np.ndarray:
    return _ring(random, _log_uniform(random, least, max(least + 1, needed)))


def _receivers(random: Generator, needed: int) -> np.ndarray:
    return _ring(random, needed * _log_uniform(random, 0.8, 2))


def _complete(random: Generator, needed: int) -> Acquisition:
    count = needed * _log_uniform(random, 1, 1.5 if random.random() < 0.75 else 3)
    return _on_circles(random, _ring(random, count), _ring(random, count))


def _few_sources(random: Generator, needed: int) -> Acquisition:
    least = max(4, needed / 8)
    very_few = random.random() < 0.14
    sources = (
        _ring(random, int(random.integers(1, 4)))
        if very_few
        else _some_sources(random, needed, least)
    )
    return _on_circles(random, _receivers(random, needed), sources)


def _within_angle(rig: Acquisition, widest: float) -> Acquisition:
    """Keep the entries whose scattering angle is at most `widest`."""
    return with_mask(rig, abs(wrap(rig.observation[:, None] - rig.incidence)) <= widest)


def _blind_sector(random: Generator, needed: int) -> Acquisition:
    """The receiver cannot come near the source, as on a turntable in an anechoic chamber."""
    receivers = _ring(random, min(360, needed * _log_uniform(random, 1, 8)))
    rig = _on_circles(random, receivers, _some_sources(random, needed, max(6, needed / 7)))
    return _within_angle(rig, math.radians(random.uniform(105, 160)))


def _transmission(random: Generator, needed: int) -> Acquisition:
    receivers = _ring(random, needed * _log_uniform(random, 1, 3))
    rig = _on_circles(random, receivers, _some_sources(random, needed, max(8, needed / 3)))
    return _within_angle(rig, math.radians(random.uniform(45, 100)))


def _arcs(random: Generator, needed: int) -> Acquisition:
    is_narrow = random.random() < 0.25
    span = math.radians(random.uniform(25, 150) if is_narrow else random.uniform(150, 300))
    share = max(0.3, span / (2 * math.pi))
    start, count = random.uniform(0, 2 * math.pi), share * needed * _log_uniform(random, 1, 3)
    observation = start + np.linspace(0, span, max(4, round(count)))
    incidence = start + np.linspace(0, span, max(4, round(count * random.uniform(0.4, 1))))
    layout = random.choice(["transmission", "reflection", "any", "ring"], p=(0.5, 0.13, 0.12, 0.25))
    if layout == "ring":
        incidence = _some_sources(random, needed, max(6, needed / 4))
    elif layout != "transmission":
        incidence += math.pi if layout == "reflection" else random.uniform(0, 2 * math.pi)
    return _on_circles(random, observation, incidence)


def _free_points(random: Generator, needed: int) -> Acquisition:
    """Sensors that both send and receive: on a polygon's sides, or scattered about a ring."""
    count, distance = round(needed * random.uniform(0.6, 1.4)), random.uniform(1.3, 3)
    if random.random() < 0.5:
        sides = [[0, 1, 2, 3], [0, 1, 2, 3], [0, 2], [0, 1, 2]][random.integers(4)]
        along = np.linspace(-0.95, 0.95, max(3, count // len(sides)))
        points = distance * np.concatenate([(1 + 1j * along) * 1j**side for side in sides])
    else:
        angles = equispaced(count) + random.uniform(-1, 1, count) * math.pi / count
        points = distance * random.uniform(1, 1.3, count) * np.exp(1j * angles)
    points = points * np.exp(1j * random.uniform(0, 2 * math.pi))
    sources = points[:: random.choice([1, 1, 2, 3])]
    return placed(points, sources, points[:, None] != sources)


def _with_gaps(random: Generator, needed: int) -> Acquisition:
    """Single entries or whole sensors are missing."""
    rig, share = _complete(random, needed), random.uniform(0.03, 0.5)
    if random.random() < 0.5:
        mask = random.random(rig.shape) > share
    else:
        mask = np.outer(*(random.random(count) > share / 2 for count in rig.shape))
    return with_mask(rig, mask)


_KINDS: dict[Callable[[Generator, int], Acquisition], float] = {
    _complete: 0.27,
    _few_sources: 0.25,
    _blind_sector: 0.14,
    _transmission: 0.07,
    _arcs: 0.17,
    _free_points: 0.07,
    _with_gaps: 0.03,
}


def random_instrument(random: Generator, kr_range: tuple[float, float]) -> Instrument:
    """Draw a rig, an equation and the wavenumbers, of which the highest lies in `kr_range`."""
    band = random.choice(len(_KR_BAND_SHARES), p=_KR_BAND_SHARES)
    place = random.uniform(_KR_BANDS[band], _KR_BANDS[band + 1])
    is_sweep = random.random() < _SWEEP_SHARE
    if is_sweep:  # its lower rungs need room
        place = max(place, random.uniform(0.35, 0.85))
    sizes = [kr_range[0] * (kr_range[1] / kr_range[0]) ** place]
    for _ in range(random.choice([1, 2, 3], p=(0.4, 0.5, 0.1)) if is_sweep else 0):
        if (lower := sizes[0] / random.uniform(1.3, WIDEST_CLIMB)) >= _LEAST_RUNG_KR:
            sizes.insert(0, lower)
    kind = list(_KINDS)[random.choice(len(_KINDS), p=list(_KINDS.values()))]
    rig = kind(random, needed_directions(sizes[-1]))
    is_near = max(rig.receiver_radius, rig.source_radius) < 3
    loss = random.uniform(0, 1) * (is_near and random.random() < _LOSSY_BATH_SHARE)  # Im k R
    wavenumbers = [complex(size, loss) if loss else size for size in sizes]
    equation = "te" if random.random() < _TE_SHARE else "scalar"
    return Instrument([(wavenumber, rig) for wavenumber in wavenumbers], equation)
