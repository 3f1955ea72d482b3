"""The rival that a scan with no reference was calibrated wrongly.

Its gains came from the pairs whose paths miss the scatterer. If that fills the ring, they are few,
and have strong echoes. The image predicts those echoes, so every pair can then show the gains.
benchmarks/ultrasound.py checks it.
"""

from dataclasses import replace

import numpy as np

from ...measurement.calibration import direct_wave, fitted_gains, has_spare_pairs
from ...measurement.noise import noise_of
from ...significance import Baseline
from ..case import Case, Refit
from ..descents import Descent
from ..engines.engine import Stage
from ..scan import Scan
from ..scheduling import Work
from ..solution import Solution
from .trial import fails

_FULL_SIMULATIONS = 6  # wavenumbers at which each antenna's gain is fitted; it is smooth between
_MOST_ROUNDS = 4


def other_gains(case: Case, solution: Solution, refit: Refit) -> Work[Solution]:
    """Fit the gains to the total field that the image predicts, and the image to those gains."""
    plan, first = case.plan, solution
    is_self_calibrated = plan.surveys and plan.surveys[-1].origin.self_calibration_error
    if not is_self_calibrated or plan.fit_gain or plan.obstacle is not None:
        return solution
    for _ in range(_MOST_ROUNDS):
        misfits = [_misfit(solution, index) for index in solution.judged]
        misfit = float(np.sqrt(np.mean(np.square(misfits))))
        # The first round doubles the time, so an image that will do must have much to gain.
        is_costly = solution is first and not fails(solution)
        if not Baseline(solution.misfit).is_beaten_by(misfit, 1 if is_costly else 0):
            break
        scan = yield from _recalibrated(solution)
        start = case.start if solution is first else solution.parts[0] + 0j
        other = yield from refit(replace(case, scan=scan, start=start))
        if other.misfit > solution.misfit:
            break
        solution = other
    step = "fitted the pulse and the gains again, to the field of a first image"
    return first if solution is first else replace(solution, steps=[step, *solution.steps])


def _recalibrated(solution: Solution) -> Work[Scan]:
    plan, scan = solution.plan, solution.scan
    image = solution.estimate
    if plan.engine.converges:  # such a fit imitates wrong gains by a loss beside the sensors
        lossless = image.within(image.constraints._replace(lossless=True))
        image = yield from Descent(plan, Stage.SEARCH, scan.kept).single(scan, lossless)
    every, data = plan.grid.every, []
    nodes = np.unique(np.linspace(0, every[-1], _FULL_SIMULATIONS).round().astype(int)).tolist()
    shapes = []
    for index in nodes:
        scored = yield from Descent(plan, Stage.SCORE, (index,)).single(scan, image)
        gains = _gains(solution, index, scored.predicted(index))
        shapes.append(gains * (1 / np.nanmean(gains)))
    for index, rig in enumerate(plan.grid.rigs):
        glanced = yield from Descent(plan, Stage.GLANCE, (index,)).single(scan, image)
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
    return replace(Scan.of(data, noises, errors), faulty=scan.faulty)


def _gains(solution: Solution, index: int, predicted: np.ndarray) -> np.ndarray:
    """Return the gains from the predicted total field to the measured one."""
    direct = direct_wave(*solution.plan.grid.rigs[index])[0]
    total = solution.scan.data[index] + direct
    used = np.isfinite(total + predicted)
    is_complete = has_spare_pairs(used) and bool(np.isfinite(predicted[np.isfinite(total)]).all())
    return fitted_gains(total, np.nan_to_num(predicted) + direct, used, is_complete).gains


def _misfit(solution: Solution, index: int) -> float:
    """Return the misfit at one wavenumber, with the gains that fit the image best."""
    gains = _gains(solution, index, solution.predicted[index])
    direct = direct_wave(*solution.plan.grid.rigs[index])[0]
    with np.errstate(invalid="ignore"):  # NaN marks what was not measured
        scattered = (solution.scan.data[index] + direct) / gains - direct
    residual = scattered - solution.predicted[index]
    used = np.isfinite(residual)
    return float(np.linalg.norm(residual[used]) / np.linalg.norm(scattered[used]))
