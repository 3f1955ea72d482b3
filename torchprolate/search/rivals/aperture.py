"""The rival that a microscope's aperture lies just beside its tilted beams.

The views alone hardly show such an aperture, though it cuts off half of what a smooth sample
scatters. benchmarks/verdict_volumes.py checks the constant.
"""

from dataclasses import replace
from functools import partial

from ...volumes.aperture import aperture_note
from ..case import Case, Refit
from ..scheduling import Work
from ..solution import Solution
from .tuning import likeliest, refitted

_NEAR_THE_BEAMS = 0.3  # in sine: a wider aperture shows in the spectra of the views


def other_aperture(case: Case, solution: Solution, refit: Refit) -> Work[Solution]:
    """Return the fit with another aperture, and a note, if that is clearly better."""
    if case.plan.is_flat or case.plan.voxels.has_aperture:
        return solution
    case = replace(case, plan=solution.plan)  # with the beams and the focus that were found
    voxels, views = case.plan.voxels, case.plan.voxels.views
    least = float(views.tilts.norm(dim=1).max())
    if views.turns.any() or not 0 < least < views.widest_sine:
        return solution
    bounds = least, min(least + _NEAR_THE_BEAMS, replace(views, aperture=None).widest_sine)
    if (sine := likeliest(case, solution, partial(_with_aperture, case), bounds)) is None:
        return solution
    if (other := (yield from refitted(_with_aperture(case, sine), solution, refit))) is None:
        return solution
    first = "" if views.aperture is None else "the spectra gave only an estimate, and "
    found = aperture_note(sine, voxels.medium_index, f"{first}the fit is best with")
    return replace(other, findings=(*other.findings, found))


def _with_aperture(case: Case, sine: float) -> Case:
    voxels = replace(case.plan.voxels, views=replace(case.plan.voxels.views, aperture=sine))
    return replace(case, plan=replace(case.plan, geometry=voxels))
