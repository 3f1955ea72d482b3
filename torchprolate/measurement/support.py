"""The radius of the scatterer, from the angular bandwidth of its data.

Sources within the radius ρ radiate the order a with a strength that dies off beyond kρ. Each line
of the data is taken as a Gaussian field with those strengths, plus white noise, and ρ is the radius
that makes the data most likely. That works for any sensors, gaps and noise.
"""

import math

import numpy as np

from .. import _arguments
from ..acquisition import Acquisition, nearest_sensor
from ..findings import Finding, doubt, flag
from ..harmonics import order_strengths, sensor_matrices

_GROWTH = 1.06  # from one radius that is tried to the next
_SMALLEST = 0.4  # kρ
# Parts that scatter less than 2% of the whole are not looked for, as noise or model error hides
# them.
_NOISE_LEVELS = np.geomspace(0.02, 3, 12) ** 2
_MOST_MASKS, _MOST_LINES = 6, 48
_EVIDENCE = 0.1  # log likelihood for each entry, above that of white noise, that shows a bandwidth
_PAST_THE_PEAK = 0.7  # of the best likelihood so far, below which no larger radius is tried
_WIDER = 1.08 ** np.arange(10)
_BEYOND_THE_SENSORS = (
    30  # orders above k times their distance, from which Hankel functions overflow
)
_LEAST_ENTRIES = 60  # that must be left over to show the noise
_SEEN = 0.92  # of k times the radius: a corner at the rim is heard only up to about this order
# The likeliest radius is that of the scatterer's bulk, so a disk gets a factor, and a margin in
# radians of the wave. Ablation suite: strong.
_RADIUS_FACTOR, _MARGIN = 1.06, 1.3
# A strong body that just fills a disk seems larger by up to this. Checked by benchmarks/verdict.py.
_SEEMS_LARGER = 1.08, 0.5
_SPILL = 5e-5  # of the energy; a corner that holds twenty times this spoils a tenth of the image


def longer_side(measured: np.ndarray) -> int:
    """Return whether the receivers (0) or the sources (1) sample the field more finely."""
    return int(measured.sum(axis=1).max() > measured.sum(axis=0).max())


def line_groups(
    measured: np.ndarray, most: int = _MOST_MASKS
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return a few sets of columns that share their measured rows."""
    masks, which = np.unique(measured.T, axis=0, return_inverse=True)
    which = which.ravel()
    order = [j for j in dict.fromkeys(which.tolist()) if masks[j].sum() >= 4]
    chosen = order[:: math.ceil(len(order) / most)] if order else []
    columns = [np.flatnonzero(which == j) for j in chosen]
    columns = [group[:: math.ceil(len(group) / _MOST_LINES)] for group in columns]
    return [(np.flatnonzero(masks[j]), group) for j, group in zip(chosen, columns, strict=True)]


def _likelihood(waves: np.ndarray, blocks: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return for each scan the log likelihood per entry, at its best scale and noise level."""
    energy, volume, count = 0.0, 0.0, 0
    for rows, block in blocks:
        scaled = waves[rows] / math.sqrt(np.mean(abs(waves[rows]) ** 2) * waves.shape[1])
        if len(scaled) > scaled.shape[1]:
            values, vectors = np.linalg.eigh(scaled.conj().T @ scaled)
            kept = values > 1e-9 * values[-1]
            values, vectors = values[kept], scaled @ vectors[:, kept] / np.sqrt(values[kept])
        else:
            values, vectors = np.linalg.eigh(scaled @ scaled.conj().T)
        powers = (abs(vectors.conj().T @ block) ** 2).sum(axis=2)
        rest = np.maximum((abs(block) ** 2).sum(axis=(1, 2)) - powers.sum(axis=1), 0)
        variances = values[:, None] + _NOISE_LEVELS
        energy = energy + powers @ (1 / variances) + rest[:, None] / _NOISE_LEVELS
        logs = np.log(variances).sum(axis=0) + (len(rows) - len(values)) * np.log(_NOISE_LEVELS)
        volume, count = volume + block.shape[2] * logs, count + block[0].size
    total = sum((abs(block) ** 2).sum(axis=(1, 2)) for _, block in blocks)
    return np.max(-np.log(energy / np.asarray(total)[:, None]) - volume / count, axis=1)


def support_radius(scans: np.ndarray, wavenumber: complex, rig: Acquisition) -> float | None:
    """Return the radius that holds the scatterers of ``(scans, observation, incidence)``.

    It is None if the sensors are too few to tell, or the data hold nothing but noise.
    """
    side = longer_side(rig.measured)
    measured = rig.measured & np.isfinite(scans[0])  # other scans must have all of these
    scans = scans[np.isfinite(scans[:, measured]).all(axis=1)].astype(complex)
    lines, measured = (scans.swapaxes(1, 2), measured.T) if side else (scans, measured)
    blocks = [(rows, lines[:, rows][:, :, columns]) for rows, columns in line_groups(measured)]
    peaks = np.max([abs(block).max(axis=(1, 2), initial=0) for _, block in blocks] or [[]], axis=0)
    if not peaks.any():
        return None
    blocks = [(rows, block[peaks > 0] / peaks[peaks > 0, None, None]) for rows, block in blocks]
    k, nearest = wavenumber.real, nearest_sensor(rig)
    # Beyond half as many orders as there are sensors all round, every field looks like noise.
    limit = min(_arguments.MAX_ITERATED_KR * 1.2, 0.95 * k * nearest, 2.0 * len(measured))
    sizes = np.exp(
        np.arange(math.log(min(_SMALLEST, limit / 4)), math.log(limit), math.log(_GROWTH))
    )
    scores: dict[int, np.ndarray] = {}

    def score(place: int) -> np.ndarray:
        if place not in scores:
            kr = sizes[place]
            highest = math.ceil(kr + 3 * kr ** (1 / 3) + 2)
            sensors = sensor_matrices(rig, wavenumber, 1.0, highest)
            waves = sensors[1].T if side else sensors[0]
            scores[place] = _likelihood(waves * order_strengths(kr, highest), blocks)
        return scores[place]

    for place in range(0, len(sizes), 4):  # coarsely upwards, until every scan is past its peak
        now = score(place)
        best = np.max(list(scores.values()), axis=0)
        if ((now < _PAST_THE_PEAK * best) & (best > 2 * _EVIDENCE)).all():
            break
    coarse = np.array(list(scores.values()))
    shown = coarse.max(axis=0) > _EVIDENCE
    if not shown.any():
        return None
    top = 4 * int(coarse.argmax(axis=0)[shown].max())
    for place in range(max(0, top - 3), min(len(sizes), top + 4)):
        score(place)
    places = np.array(list(scores))[np.argmax(list(scores.values()), axis=0)]
    return float(sizes[places[shown].max()] / k)


def widened(scan: np.ndarray, wavenumber: complex, rig: Acquisition, radius: float) -> float:
    """Return a radius that also holds corners and faint parts, which the likelihood passes over.

    They show as energy above the noise in the highest orders that the disk allows.
    """
    side = longer_side(rig.measured)
    measured = rig.measured & np.isfinite(scan)
    lines, measured = (scan.T, measured.T) if side else (scan, measured)
    blocks = [
        (rows, lines[rows][:, columns].astype(complex)) for rows, columns in line_groups(measured)
    ]
    total = sum(np.linalg.norm(block) ** 2 for _, block in blocks)
    rests: list[tuple[float, float, int]] = []  # a radius, the energy its orders leave, its entries
    for wider in radius * _WIDER:
        if _SEEN * wavenumber.real * (wider - nearest_sensor(rig)) > _BEYOND_THE_SENSORS:
            break
        sensors = sensor_matrices(rig, wavenumber, 1.0, math.ceil(_SEEN * wavenumber.real * wider))
        waves, energy, entries = sensors[1].T if side else sensors[0], total, 0
        for rows, block in blocks:
            scaled = waves[rows] / np.linalg.norm(waves[rows], axis=0)
            vectors, values, _ = np.linalg.svd(scaled, full_matrices=False)
            span = vectors[:, values > 1e-3 * values[0]]
            energy -= np.linalg.norm(span.conj().T @ block) ** 2
            entries += (len(rows) - span.shape[1]) * block.shape[1]
        if entries < _LEAST_ENTRIES:
            break
        rests.append((float(wider), energy, entries))
    for wider, energy, entries in rests:
        noise = rests[-1][1] / rests[-1][2] * entries
        if energy - noise <= _SPILL * total + 3 * noise / math.sqrt(rests[-1][2]):
            return wider
    return radius


def radius_for(support: float, wavenumber: complex) -> float:
    """Return the radius of a disk that holds a scatterer whose bulk lies within `support`."""
    return _RADIUS_FACTOR * support + _MARGIN / wavenumber.real


def disk_doubt(support: float | None, wavenumber: complex, radius: float) -> Finding | None:
    """Doubt any image of a disk that the data show the scatterer to leave."""
    if support is None or support <= _SEEMS_LARGER[0] * radius + _SEEMS_LARGER[1] / wavenumber.real:
        return None
    return leaves_the_disk(radius, radius_for(support, wavenumber))


def leaves_the_disk(radius: float, needed: float) -> Finding:
    """Say that a disk is too small, and advise the radius that is `needed`."""
    needed = float(f"{needed:.3g}")
    return doubt(
        "outside_disk",
        f"the scatterer reaches beyond the imaging disk of radius {radius:.3g}, so the image "
        f"cannot be trusted. Give a larger one: {flag('radius', needed)}.",
        radius=needed,
    )
