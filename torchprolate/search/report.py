"""What the user is told of finished fits: their images, their steps, and what they left out."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..acquisition import hears_only_echoes
from ..findings import Finding, doubt, no_effect, note
from ..measurement.sensors import disagreement
from .plan import Plan
from .solution import Solution

_ENDINGS = {
    "noise": "the misfit reached the noise",
    "stalled": "the misfit ceased to fall",
    "limit": "the steps ran out",
}


def stacked_outputs(plan: Plan, solutions: Sequence[Solution], pixels: int) -> dict[str, Tensor]:
    """Return the images of a batch, which may be empty. An image that only some have is else 0."""
    if not solutions:
        return plan.material.outputs(plan.models.background(pixels)[None][:0])
    each = [solution.outputs(pixels) for solution in solutions]
    blanks = {name: torch.zeros_like(image) for images in each for name, image in images.items()}
    return {
        name: torch.stack([images.get(name, blank) for images in each])
        for name, blank in blanks.items()
    }


def steps_of(solution: Solution) -> list[str]:
    """Return what was done to a scan, a line each."""
    ours, theirs = solution.estimate.constraints, solution.plan.constraints
    steps, held = list(solution.steps), []
    if ours.lossless and not theirs.lossless:
        held.append("Im q = 0")
    if ours.min_contrast > theirs.min_contrast:
        held.append("Re q ≥ 0")
    if held:
        steps.append(f"kept {' and '.join(held)}, as the data fit no better without")
    return [*steps, f"refined the image until {_ENDINGS[solution.ending]}"]


def findings_of(solution: Solution) -> list[Finding]:
    """Return what its rivals showed, and a note of any data or option that the fit left out."""
    plan, scan, found = solution.plan, solution.scan, list(solution.findings)
    if residual := solution.estimate.residual:
        message = (
            f"the iterative solver did not converge (it left a residual of {residual:.2g}), so the "
            "image cannot be trusted. The scatterer is too strong for its size: keep to lower "
            "frequencies, which the direct solver can take."
        )
        found.append(doubt("not_converged", message))
    if scan.faulty:
        message = f"{disagreement(scan.faulty)}, so the fit went on without. Check the hardware."
        found.append(note("faulty_sensor", message))
    if plan.searches and (odd := sorted(solution.estimate.matches.keys() - set(scan.kept))):
        found.append(_left_out(solution, odd))
    if plan.obstacle is not None:
        reason = (
            "the scatterer is an obstacle, whose fit starts from its outline and has a total "
            "variation"
        )
        found += [
            no_effect(name, reason)
            for name in sorted(plan.options & {"model", "prior", "rytov", "start"})
            if name != "prior" or plan.regulariser.sharpens
        ]
    return found


def _left_out(solution: Solution, odd: Sequence[int]) -> Finding:
    rigs, matches = solution.plan.grid.rigs, solution.estimate.matches
    listed = " and ".join(f"{rigs[index][0]:.5g}" for index in odd)
    misfits = " and ".join(f"{matches[index].misfit:.2f}" for index in odd)
    advice = "" if hears_only_echoes(rigs[-1][1]) else " Check those data."
    message = (
        f"the image fits far worse at k = {listed} than at the other wavenumbers, with a misfit of "
        f"{misfits}. Those data were left out, so it has only the detail of the rest.{advice}"
    )
    return note("wavenumber_left_out", message)
