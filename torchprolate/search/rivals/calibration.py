"""The rival that a scan with no reference was calibrated wrongly.

Its gains came from the pairs whose paths miss the scatterer. If that fills the ring, they are few,
and have strong echoes. The image predicts those echoes, so every pair can then show the gains.
benchmarks/ultrasound.py checks it.
"""

from dataclasses import replace

import numpy as np

from ...measurement.calibration import direct_wave, fitted_gains, has_spare_pairs
from ...measurement.noise import noise_of
from ...significance import is_clearly_less
from ..case import Case, Refit
from ..descents import Descent
from ..engines.engine import Stage
from ..scan import Scan
from ..scheduling import Work
from ..solution import Solution

_FULL_SIMULATIONS = 6  # wavenumbers at which each antenna's gain is fitted; it is smooth between


def other_gains(case: Case, solution: Solution, refit: Refit) -> Work[Solution]:
    """Fit the gains to the total field that the image predicts, and the image to those gains."""
    plan, scan = case.plan, solution.scan
    if not (plan.surveys and plan.surveys[-1].origin.self_calibration_error) or plan.fit_gain:
        return solution
    misfits = [
        _misfit(solution, index, _gains(solution, index, solution.predicted[index]))
        for index in solution.judged
    ]
    if not is_clearly_less(float(np.sqrt(np.mean(np.square(misfits)))), solution.misfit):
        return solution
    every, data = plan.grid.every, []
    nodes = np.unique(np.linspace(0, every[-1], _FULL_SIMULATIONS).round().astype(int)).tolist()
    shapes = []
    for index in nodes:
        scored = yield from Descent(plan, Stage.SCORE, (index,)).single(scan, solution.estimate)
        gains = _gains(solution, index, scored.predicted(index))
        shapes.append(gains * (1 / np.nanmean(gains)))
    for index, rig in enumerate(plan.grid.rigs):
        glanced = yield from Descent(plan, Stage.GLANCE, (index,)).single(scan, solution.estimate)
        shares = [np.interp(index, nodes, unit) for unit in np.eye(len(nodes))]
        direct = direct_wave(*rig)[0]
        model = glanced.predicted(index) + direct
        with np.errstate(invalid="ignore"):  # NaN marks what was not measured
            total = (scan.data[index] + direct) / np.tensordot(shares, shapes, 1)
            used = np.isfinite(total + model)
            pulse = np.vdot(model[used], total[used]) / np.vdot(model[used], model[used])
            data.append(total / pulse - direct)
    noises = [noise_of(one, *rig, False) for one, rig in zip(data, plan.grid.rigs, strict=True)]
    errors = [survey.origin.lost_echoes for survey in plan.surveys]
    other = yield from refit(
        replace(case, scan=replace(Scan.of(data, noises, errors), faulty=scan.faulty))
    )
    if other.misfit > solution.misfit:
        return solution
    step = "fitted the pulse and the gains again, to the field of a first image, and began anew"
    return replace(other, steps=[step, *other.steps])


def _gains(solution: Solution, index: int, predicted: np.ndarray) -> np.ndarray:
    """Return the gains from the predicted total field to the measured one."""
    direct = direct_wave(*solution.plan.grid.rigs[index])[0]
    total = solution.scan.data[index] + direct
    used = np.isfinite(total + predicted)
    is_complete = has_spare_pairs(used) and bool(np.isfinite(predicted[np.isfinite(total)]).all())
    return fitted_gains(total, np.nan_to_num(predicted) + direct, used, is_complete).gains


def _misfit(solution: Solution, index: int, gains: np.ndarray) -> float:
    direct = direct_wave(*solution.plan.grid.rigs[index])[0]
    with np.errstate(invalid="ignore"):  # NaN marks what was not measured
        scattered = (solution.scan.data[index] + direct) / gains - direct
    residual = scattered - solution.predicted[index]
    used = np.isfinite(residual)
    return float(np.linalg.norm(residual[used]) / np.linalg.norm(scattered[used]))
