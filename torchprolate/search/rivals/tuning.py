"""The search for one number of the instrument, such as its focus, by the misfit of an image."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ..case import Case, Refit
from ..descents import Descent
from ..engines.engine import Stage
from ..scheduling import Work
from ..solution import Solution

_PRECISION = 0.01  # of the range that is searched


def likeliest(
    case: Case, solution: Solution, changed: Callable[[float], Case], bounds: tuple[float, float]
) -> float | None:
    """Return the value whose `changed` case the image as it is fits best, if clearly better."""
    options = {"xatol": _PRECISION * (bounds[1] - bounds[0])}
    best = minimize_scalar(
        lambda value: _misfit(changed(float(value)), solution), bounds=bounds, options=options
    )
    is_better = solution.standing(_misfit(case, solution)).is_beaten_by(best.fun)
    return float(best.x) if is_better else None


def refitted(changed: Case, solution: Solution, refit: Refit) -> Work[Solution | None]:
    """Fit a changed case from the real part of an image. Return that fit, if it is better."""
    if changed.plan.is_flat:
        start = solution.outputs(changed.plan.grid.disk.pixels)["image"].real + 0j
    else:
        start = solution.estimate.parts[0]
    other = yield from refit(replace(changed, start=start))
    if not solution.standing().is_beaten_by(other.overall_misfit):
        return None
    kept = [finding for finding in solution.findings if finding.code != "option_unused"]
    return replace(other, steps=solution.steps, findings=(*kept, *other.findings))


def _misfit(case: Case, solution: Solution) -> float:
    """Return the misfit of an image in another case, with no further fit."""
    if not case.plan.is_flat:
        glance = Descent(case.plan, Stage.GLANCE, case.scan.kept)
        return glance([(case.scan, solution.estimate)])[0].misfit
    shares = []
    for index in solution.judged:  # only the data differ, so the image's own are known
        residual = abs(case.scan.data[index] - solution.predicted[index]) ** 2
        power = abs(case.scan.data[index][np.isfinite(residual)]) ** 2
        shares.append(np.nansum(residual) / power.sum())
    return math.sqrt(np.mean(shares))
