"""The rival that a fitted gain hides a loss. Ablation suite: gains."""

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
