"""What the user is told of finished fits: their images, their steps, and what they left out."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...findings import Finding, note
from ...measurement.sensors import disagreement
from ...search.plan import Plan
from ...search.solution import Solution
from ...verdict.checks.coverage import hears_only_echoes
from ..settings import no_effect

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
    held = ["Im q = 0"] * (ours.lossless > theirs.lossless)
    held += ["Re q ≥ 0"] * (ours.min_contrast > theirs.min_contrast)
    bounds = [f"kept {' and '.join(held)}, as the data fit no better without"] * bool(held)
    end = f"refined until {_ENDINGS[solution.ending]}, at {solution.estimate.misfit:.3g}"
    return [*solution.steps, *bounds, end]


def findings_of(solution: Solution) -> list[Finding]:
    """Return what its rivals showed, and a note of any data or option that the fit left out."""
    plan, scan, found = solution.plan, solution.scan, list(solution.findings)
    if scan.faulty:
        message = f"{disagreement(scan.faulty)}, so the fit went on without. Check the hardware."
        found.append(note("faulty_sensor", message))
    if plan.searches and (odd := sorted(set(plan.grid.every) - set(scan.kept))):
        listed = " and ".join(f"{plan.grid.rigs[j][0]:.5g}" for j in odd)
        misfits = " and ".join(f"{solution.estimate.misfits[j]:.2f}" for j in odd)
        advice = " Check those data." * (not hears_only_echoes(plan.grid.rigs[-1][1]))
        message = (
            f"the wavenumber {listed} fits far worse than the rest, at {misfits}, and was left "
            f"out. The image has only the detail of the rest.{advice}"
        )
        found.append(note("wavenumber_left_out", message))
    if plan.obstacle is not None:
        found += [
            no_effect(
                name,
                "the scatterer is an obstacle, whose fit starts from its outline and has a total "
                "variation",
            )
            for name in sorted(plan.options & {"model", "prior", "rytov", "start"})
            if name != "prior" or plan.regulariser.sharpens
        ]
    return found
