"""A cheap trial of a rival, before a whole fit is spent on it."""

from torch.nn import functional

from ...pixels import resampled
from ...verdict.checks.ambiguity import as_good
from ..descents import TRIAL, Descent
from ..grid import ROUGH
from ..plan import Plan
from ..scan import Estimate
from ..scheduling import Work
from ..solution import Solution


def does_better(solution: Solution, rival: Plan) -> Work[bool]:
    """Take a few rough steps with a larger disk or a freer material, and as many without."""
    best, kept, radius = solution.estimate, solution.scan.kept, solution.plan.grid.disk.radius
    chosen, misfits = tuple(sorted({kept[0], kept[len(kept) // 2]})), []
    for plan in (solution.plan, rival):
        parts = resampled(best.parts, plan.grid.pixels(ROUGH), plan.grid.disk.radius / radius)
        parts = functional.pad(parts, (0, 0, 0, 0, 0, 2 + len(plan.material.extras) - len(parts)))
        start = Estimate(best.origin, parts, plan.constraints)
        end = yield from Descent(plan, ROUGH, chosen, TRIAL).single(solution.scan, start)
        misfits.append(end.misfit)
    return not as_good(*misfits)
