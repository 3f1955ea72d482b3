"""How wrong the images of finished fits may be, by the unrolled model's test of the rig."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from ..unrolled.model import USUAL_PASSES
from ..unrolled.self_test import error_bars, on_pixels, rig_errors, shipped_networks
from .engines.engine import Feature
from .plan import Plan
from .solution import Solution


def assessed(usual: Plan, solutions: Sequence[Solution]) -> tuple[list[Solution], Tensor | None]:
    """Return flat fits with their rig errors, and their error bars on the pixels of the result.

    Each has the `usual` plan, or a rival's variant of it. Large objects are out of the unrolled
    model's reach, so they stay as they are, and get no error bars.
    """
    if not usual.supports(Feature.REFITS):
        return list(solutions), None
    groups: dict[Plan, list[int]] = defaultdict(list)
    for place, solution in enumerate(solutions):
        groups[solution.plan].append(place)
    pixels = usual.grid.disk.pixels
    done, bars = list(solutions), torch.zeros(len(solutions), pixels, pixels)
    for plan, places in groups.items():
        grid, members = plan.grid, [solutions[place] for place in places]
        needs_the_test = plan.magnitudes or not grid.determines_the_far_field
        stage = plan.models.unrolled.top if needs_the_test else plan.models.last_stage
        parts = torch.cat([on_pixels(_contrast(member)[None], stage) for member in members])
        levels = parts.new_tensor([member.misfit for member in members])
        networks = shipped_networks(grid.device, grid.dtype)
        bars[places] = error_bars(stage, networks, parts, levels, pixels).float().cpu()
        errors: Sequence[float | None] = [None] * len(members)
        if needs_the_test:
            errors = rig_errors(
                plan.models.unrolled, networks, USUAL_PASSES, parts, levels
            ).tolist()
        for place, member, error in zip(places, members, errors, strict=True):
            done[place] = replace(member, is_assessed=True, rig_error=error)
    return done, bars


def _contrast(solution: Solution) -> Tensor:
    """Return the parts that were fitted. An obstacle stands in as a body of the contrast 1."""
    parts = solution.parts
    if solution.plan.obstacle is None:
        return parts
    return torch.stack([parts[0] + parts[2].clamp(0, 1), parts[1]])
