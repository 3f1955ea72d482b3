"""The rival that the detector of a sinogram, or of a turning volume, stands elsewhere than stated.

Moving it by δ multiplies the wave that leaves at the angle φ by exp(ikδ (1 - cos φ)). No lossless
scatterer can imitate that, so the residual of a fit shows δ.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...measurement.mistakes.kinds import refocused
from ...volumes.alignment import LEAST_FOCUS
from ..case import Case, Refit
from ..plan import Plan
from ..scheduling import Work
from ..solution import Solution
from .tuning import likeliest, refitted

_REACH = 2.0  # in wavelengths; a larger shift shows before any fit


def other_focus(case: Case, solution: Solution, refit: Refit) -> Work[Solution]:
    """Return the fit at another focus, with a note, if that is clearly better."""
    plan, total = solution.plan, 0.0
    if not (plan.searches and _has_a_focus(plan)):
        return solution
    wavelength = (
        2 * math.pi / plan.grid.rigs[-1][0].real if plan.is_flat else plan.voxels.wavelength
    )
    case, reach = replace(case, plan=plan, scan=solution.scan), _REACH * wavelength
    # A fit that allows a loss takes up part of the shift, so one round may not find it all.
    while abs(total) < reach:
        shift = likeliest(case, solution, partial(_shifted, case), (-reach, reach))
        if shift is None or abs(total + shift) < LEAST_FOCUS * wavelength:
            break
        if (other := (yield from refitted(_shifted(case, shift), solution, refit))) is None:
            break
        case, solution, total = (
            replace(case, plan=other.plan, scan=other.scan),
            other,
            total + shift,
        )
    if not total:
        return solution
    found = refocused(total if plan.is_flat else total * plan.voxels.unit)
    return replace(solution, findings=(*solution.findings, found))


def _has_a_focus(plan: Plan) -> bool:
    if not plan.is_flat:  # without turns, another focus would only move the volume
        return bool(plan.voxels.views.turns.any())
    return bool(plan.surveys) and plan.surveys[-1].origin.is_sinogram and not plan.is_misread


def _shifted(case: Case, shift: float) -> Case:
    plan = case.plan
    if not plan.is_flat:
        views = replace(plan.voxels.views, distances=plan.voxels.views.distances + shift)
        return replace(case, plan=replace(plan, geometry=replace(plan.voxels, views=views)))
    data = (
        scan * np.exp(1j * k.real * shift * (1 - np.cos(rig.observation[:, None] - rig.incidence)))
        for scan, (k, rig) in zip(case.scan.data, plan.grid.rigs, strict=True)
    )
    return replace(case, scan=replace(case.scan, data=tuple(data)))
