"""What rivals ask before they spend a whole fit."""

from torch.nn import functional

from ...pixels import resampled
from ..case import Case
from ..descents import Descent
from ..engines.engine import Feature, Stage
from ..grid import ROUGH
from ..plan import Plan
from ..scan import Estimate
from ..scheduling import Work
from ..solution import Solution

_MOST_KR = 40  # beyond it, the fits of other materials would take many minutes
_USED_IMAGES = 0.25  # the few steps of a trial use only this much of the image that a rival adds


def does_better(solution: Solution, rival: Plan) -> Work[bool]:
    """Take a few steps with a larger disk or a freer material, and as many without."""
    best, scan, radius = solution.estimate, solution.scan, solution.plan.grid.disk.radius
    chosen, ends = tuple(sorted({scan.kept[0], scan.kept[len(scan.kept) // 2]})), []
    for plan in (solution.plan, rival):
        parts = resampled(best.parts, plan.grid.pixels(ROUGH), plan.grid.disk.radius / radius)
        parts = functional.pad(parts, (0, 0, 0, 0, 0, 2 + len(plan.material.extras) - len(parts)))
        trial = Descent(plan, Stage.TRIAL, chosen)
        ends.append((yield from trial.single(scan, Estimate(best.origin, parts, plan.constraints))))
    return trial.standing(scan, ends[0]).is_beaten_by(ends[1].misfit, _USED_IMAGES)


def tries_materials(case: Case, solution: Solution) -> bool:
    """Tell whether a fit with another material can be afforded, and could show anything."""
    plan = case.plan
    if not (plan.searches and plan.supports(Feature.MATERIALS)) or plan.obstacle is not None:
        return False
    if plan.magnitudes or plan.grid.kr() > _MOST_KR or not solution.estimate.parts.any():
        return False
    has_radius = "radius" in plan.options and plan.surveys
    is_clipped = has_radius and plan.surveys[-1].outside_disk(plan.grid.disk.radius)
    return not (is_clipped or plan.is_misread)


def fails(solution: Solution) -> bool:
    """Tell whether a model fails.

    A wrong model shows most at the highest wavenumber. If an image explains that, then any lower
    one that it does not explain is only a fault of the data.
    """
    return solution.scan.kept[-1] < len(solution.scan.data) - 1 or solution.candidate.excess > 1
