"""Rival explanations that take a fit of their own. Ablation suites: rigs and gains."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..checks.ambiguity import as_good
from ..checks.sensors import MOST_FAULTY, Sensor, culprit, suspects
from ..pixels import pixel_centres, resampled
from .descents import SCORE, TRIAL, Descent, Estimate, Scan
from .scheduling import Work, batched, run_together
from .setup import ROUGH, Setup
from .solving import Solution, solve

_LOSS = 0.3  # Im q over Re q: a loss that, if missed, makes an image wrong
# Contrast gathers at the rim if the outer ring of this width reaches this share of the peak.
_RIM, _GATHERED = 0.04, 0.3
_OUTSIDE = 0.04  # of the squared contrast: so much beyond a disk makes an error of a fifth
_BULK = 0.995  # of the squared contrast, which a disk must hold


def challenged(setup: Setup, scan: Scan, start: Tensor | None) -> Work[Solution]:
    """Solve, leave out any faulty sensor, and see whether a fitted gain could hide a loss."""
    solution = yield from solve(setup, scan, start)
    while len(scan.faulty) < MOST_FAULTY and (sensor := (yield from _faulty(setup, solution))):
        scan = without(setup, scan, [sensor])
        solution = yield from solve(setup, scan, start)
    if setup.fit_gain and not setup.constraints.lossless:
        solution = solution._replace(hidden_loss=(yield from _hidden_loss(setup, solution)))
    return solution


def _same_sensors(scan: Scan) -> list[int]:
    """Return the kept wavenumbers whose data have the shape of the highest one's."""
    return [index for index in scan.kept if scan.data[index].shape == scan.data[-1].shape]


def without(setup: Setup, scan: Scan, sensors: Sequence[Sensor]) -> Scan:
    """Return a scan without these sensors, and with the noise that is then left."""
    data, noises = list(scan.data), list(scan.noises)
    for index in (j for j, one in enumerate(data) if sensors and one.shape == data[-1].shape):
        for sensor in sensors:
            data[index] = sensor.removed_from(data[index])
        noises[index] = setup.noise(index, data[index])
    return replace(Scan.of(data, noises), faulty=(*scan.faulty, *sensors))


def _faulty(setup: Setup, solution: Solution) -> Work[Sensor | None]:
    scan, chosen = solution.scan, _same_sensors(solution.scan)
    data, predicted = ([one[j] for j in chosen] for one in (scan.data, solution.predicted))
    if not chosen or not (some := suspects(data, predicted)):
        return None
    trials = [replace(scan, data=without(setup, scan, [one]).data) for one in some]
    descent = Descent(setup, ROUGH, tuple(chosen), TRIAL)
    ends = yield from batched(descent, [(trial, solution.estimate) for trial in trials])
    refits = [
        [
            scan.gains[j] * one.numpy(force=True)
            for j, one in zip(chosen, end.predicted, strict=True)
        ]
        for end in ends
    ]
    return culprit(data, dict(zip(some, refits, strict=True)))


def _hidden_loss(setup: Setup, solution: Solution) -> Work[float]:
    """Give the image a loss, and return how well a lossless one with a free gain imitates that."""
    best, scan = solution.estimate, solution.scan
    parts = best.parts.clone()
    parts[1] += _LOSS * parts[0].abs()
    lossy = replace(best, parts=parts, constraints=setup.constraints)
    lossy = yield from Descent(setup, ROUGH, setup.every, SCORE).one(scan, lossy)
    pairs = zip(scan.data, lossy.predicted, strict=True)
    data = tuple(np.where(np.isnan(old), old, new.numpy(force=True)) for old, new in pairs)
    made = replace(scan, data=data, gains=(1.0,) * len(data))
    lossless = best.within(setup.constraints._replace(lossless=True))
    return (yield from Descent(setup, ROUGH, scan.kept, TRIAL).one(made, lossless)).misfit


def does_better(setup: Setup, rival: Setup, solution: Solution) -> bool:
    """Take a few rough steps with a larger disk or a freer material, and as many without."""
    best, kept = solution.estimate, solution.scan.kept
    chosen, misfits = tuple(sorted({kept[0], kept[len(kept) // 2]})), []
    for one in (setup, rival):
        parts = resampled(best.parts, one.pixels(ROUGH), one.disk.radius / setup.disk.radius)
        parts = functional.pad(parts, (0, 0, 0, 0, 0, 2 + len(one.material.extras) - len(parts)))
        start = Estimate(best.origin, parts, setup.constraints)
        (end,) = run_together([Descent(one, ROUGH, chosen, TRIAL).one(solution.scan, start)])
        misfits.append(end.misfit)
    return not as_good(*misfits)


def _profile(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's distance over the disk's radius, and its squared contrast."""
    squares = torch.sum(solution.estimate.parts.cpu() ** 2, dim=0).numpy()
    centres = pixel_centres(len(squares))
    return np.hypot(centres, centres[:, None]).ravel(), squares.ravel()


def touches_the_rim(solution: Solution) -> bool:
    """Tell whether contrast gathers at the rim, as it does when the disk cuts the scatterer."""
    distances, squares = _profile(solution)
    return bool(squares[distances > 1 - _RIM].max(initial=0) > _GATHERED**2 * squares.max())


def reach_beyond(solution: Solution, wider: Solution, ratio: float) -> float | None:
    """Return how far the scatterer reaches, in radii of the first disk, if it leaves that.

    `wider` is the fit on a disk `ratio` times as large.
    """
    distances, squares = _profile(wider)
    order = np.argsort(distances)
    shares = np.cumsum(squares[order]) / max(squares.sum(), 1e-30)
    outside = 1 - np.interp(1 / ratio, distances[order], shares)
    better = not as_good(solution.misfit, wider.misfit)
    if outside < (_OUTSIDE / 4 if better else _OUTSIDE) or wider.misfit > solution.misfit:
        return None
    return ratio * float(np.interp(_BULK, shares, distances[order]))
