"""The rivals that a gain hides a loss, and that there is none. Ablation suite: gains."""

from dataclasses import replace

import numpy as np

from ..case import Case, Refit
from ..descents import Descent
from ..engines.engine import Feature, Stage
from ..scheduling import Work
from ..solution import Solution

_LOSS = 0.3  # Im q over Re q: a loss that, if missed, makes an image wrong


def hidden_loss(case: Case, solution: Solution, refit: Refit) -> Work[Solution]:
    """Give the image a loss, and record how well a lossless one with a free gain imitates that."""
    plan, best, scan = solution.plan, solution.estimate, solution.scan
    # Only a weak scatterer can hide a loss, and one that needs another engine is large.
    if not plan.fit_gain or plan.constraints.lossless or not plan.supports(Feature.REFITS):
        return solution
    parts = best.parts.clone()
    parts[1] += _LOSS * parts[0].abs()
    lossy = replace(best, parts=parts, constraints=plan.constraints)
    top, data = scan.kept[-1], list(scan.data)  # where a loss is the hardest to hide
    lossy = yield from Descent(plan, Stage.GLANCE, (top,)).single(scan, lossy)
    data[top] = np.where(np.isnan(data[top]), data[top], lossy.predicted(top))
    made = replace(scan, data=tuple(data), gains=(1.0,) * len(data))
    lossless = best.within(plan.constraints._replace(lossless=True))
    imitation = yield from Descent(plan, Stage.TRIAL, (top,)).single(made, lossless)
    return replace(solution, hidden_loss=imitation.misfit)


def no_loss(case: Case, solution: Solution, refit: Refit) -> Work[Solution]:
    """Drop a loss of sound that the data do not show, as its attenuation would only be noise."""
    plan, free, scan = solution.plan, solution.estimate, solution.scan
    if not plan.is_of_sound or not solution.parts[1].any():
        return solution
    parts = free.parts.clone()
    parts[1] = 0
    lossless = replace(free.within(free.constraints._replace(lossless=True)), parts=parts)
    chosen = plan.grid.every if plan.supports(Feature.SIFTING) else scan.kept
    scored = yield from Descent(plan, Stage.SCORE, chosen).single(scan, lossless)
    held = replace(solution, estimate=scored)
    return solution if held.standing(held.misfit).is_beaten_by(solution.misfit, 1) else held
