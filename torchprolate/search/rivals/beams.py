"""The rival that the beams of intensities have the opposite sign.

Intensities from mirrored beams are nearly those of the opposite contrast, and with no phases the
views cannot show that before a fit. A sample is denser than its medium far more often than not.
"""

from dataclasses import replace

from ...volumes.alignment import NEGATED_BEAMS
from ..case import Case, Refit
from ..scheduling import Work
from ..solution import Solution


def negated_beams(case: Case, solution: Solution, refit: Refit) -> Work[Solution]:
    """Mirror the beams if a volume comes out negative, unless that then fits clearly worse."""
    plan, contrast = case.plan, solution.estimate.parts[0]
    if plan.is_flat or not (plan.magnitudes and plan.voxels.views.tilts.any()):
        return solution
    if contrast.max() >= -contrast.min():
        return solution
    voxels = replace(plan.voxels, views=NEGATED_BEAMS.of_views(plan.voxels.views))
    other = yield from refit(replace(case, plan=replace(plan, geometry=voxels)))
    if other.standing().is_beaten_by(solution.overall_misfit, 1):
        return solution
    return replace(other, findings=(*other.findings, *NEGATED_BEAMS.findings(voxels.unit)))
