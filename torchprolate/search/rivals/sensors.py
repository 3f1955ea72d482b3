"""The rivals that a sensor is faulty, or that a gain hides a loss. Ablation suites: rigs, gains."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from torch import Tensor

from ...measurement.noise import noise_of
from ...measurement.sensors import MOST_FAULTY, Sensor, culprit, suspects
from ..descents import SCORE, TRIAL, Descent
from ..grid import ROUGH
from ..plan import Plan
from ..scan import Scan
from ..scheduling import Work, batched
from ..solution import Solution
from ..solving import solve

_LOSS = 0.3  # Im q over Re q: a loss that, if missed, makes an image wrong


def challenged(
    plan: Plan, scan: Scan, start: Tensor | None, to_beat: float = math.inf
) -> Work[Solution]:
    """Do as `solve` does, leave out any faulty sensor, and see whether a gain could hide a loss."""
    solution = yield from solve(plan, scan, start, to_beat)
    while len(scan.faulty) < MOST_FAULTY and (sensor := (yield from _faulty(solution))):
        scan = without_sensors(plan, scan, [sensor])
        solution = yield from solve(plan, scan, start, to_beat)
    if plan.fit_gain and not plan.constraints.lossless:
        solution = replace(solution, hidden_loss=(yield from _hidden_loss(solution)))
    return solution


def without_sensors(plan: Plan, scan: Scan, sensors: Sequence[Sensor]) -> Scan:
    """Return a scan without these sensors, and with the noise that is then left."""
    data, noises = list(scan.data), list(scan.noises)
    for index in _same_sensors(scan, plan.grid.every) if sensors else ():
        for sensor in sensors:
            data[index] = sensor.removed_from(data[index])
        noises[index] = noise_of(data[index], *plan.grid.rigs[index], plan.magnitudes)
    reduced = Scan.of(data, noises, scan.calibration_errors)
    return replace(reduced, faulty=(*scan.faulty, *sensors))


def _same_sensors(scan: Scan, indices: Sequence[int]) -> list[int]:
    """Return those wavenumbers whose data have the shape of the highest one's."""
    return [index for index in indices if scan.data[index].shape == scan.data[-1].shape]


def _faulty(solution: Solution) -> Work[Sensor | None]:
    plan, scan = solution.plan, solution.scan
    chosen = _same_sensors(scan, scan.kept)
    data, predicted = ([arrays[j] for j in chosen] for arrays in (scan.data, solution.predicted))
    if not chosen or not (suspected := suspects(data, predicted)):
        return None
    trials = [
        replace(scan, data=without_sensors(plan, scan, [sensor]).data) for sensor in suspected
    ]
    descent = Descent(plan, ROUGH, tuple(chosen), TRIAL)
    ends = yield from batched(descent, [(trial, solution.estimate) for trial in trials])
    refits = [
        [
            scan.gains[index] * refit.numpy(force=True)
            for index, refit in zip(chosen, end.predicted, strict=True)
        ]
        for end in ends
    ]
    return culprit(data, dict(zip(suspected, refits, strict=True)))


def _hidden_loss(solution: Solution) -> Work[float]:
    """Give the image a loss, and return how well a lossless one with a free gain imitates that."""
    plan, best, scan = solution.plan, solution.estimate, solution.scan
    parts = best.parts.clone()
    parts[1] += _LOSS * parts[0].abs()
    lossy = replace(best, parts=parts, constraints=plan.constraints)
    lossy = yield from Descent(plan, ROUGH, plan.grid.every, SCORE).single(scan, lossy)
    pairs = zip(scan.data, lossy.predicted, strict=True)
    data = tuple(np.where(np.isnan(old), old, new.numpy(force=True)) for old, new in pairs)
    made = replace(scan, data=data, gains=(1.0,) * len(data))
    lossless = best.within(plan.constraints._replace(lossless=True))
    return (yield from Descent(plan, ROUGH, scan.kept, TRIAL).single(made, lossless)).misfit
