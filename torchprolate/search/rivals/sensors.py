"""The rival that a sensor is faulty. Ablation suite: rigs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...measurement.noise import noise_of
from ...measurement.sensors import MOST_FAULTY, Sensor, culprit, suspects
from ..case import Case, Refit
from ..descents import Descent
from ..engines.engine import Stage
from ..plan import Plan
from ..scan import Scan
from ..scheduling import Work, batched
from ..solution import Solution


def faulty_sensors(case: Case, solution: Solution, refit: Refit) -> Work[Solution]:
    """Leave out each sensor that disagrees with the image of all the others."""
    while case.plan.is_flat and len(case.scan.faulty) < MOST_FAULTY:
        if (sensor := (yield from _faulty(solution))) is None:
            break
        case = replace(case, scan=without_sensors(case.plan, case.scan, [sensor]))
        solution = yield from refit(case)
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
    plan, scan, predicted = solution.plan, solution.scan, solution.predicted
    chosen = [  # those at which every source was simulated
        index
        for index in _same_sensors(scan, solution.judged)
        if np.isfinite(predicted[index][np.isfinite(scan.data[index])]).all()
    ]
    data = [scan.data[index] for index in chosen]
    if not chosen or not (suspected := suspects(data, [predicted[index] for index in chosen])):
        return None
    trials = [
        replace(scan, data=without_sensors(plan, scan, [sensor]).data) for sensor in suspected
    ]
    trial = Descent(plan, Stage.TRIAL, tuple(chosen))
    ends = yield from batched(trial, [(without, solution.estimate) for without in trials])
    refits = []
    for end in ends:
        if not plan.engine.converges:  # its trial did not simulate the source that was left out
            end = yield from replace(trial, stage=Stage.SCORE).single(scan, end)
        refits.append([scan.gains[index] * end.predicted(index) for index in chosen])
    return culprit(data, dict(zip(suspected, refits, strict=True)))
