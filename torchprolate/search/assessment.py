"""How wrong the images of finished fits may be, by the unrolled model's test of the rig."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..acquisition import with_mask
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
    groups: dict[tuple[Plan, bytes], list[int]] = defaultdict(list)
    for place, solution in enumerate(solutions):
        masks = b"".join(np.isfinite(data).tobytes() for data in solution.scan.data)
        groups[solution.plan, masks].append(place)
    pixels = usual.grid.disk.pixels
    done, bars = list(solutions), torch.zeros(len(solutions), pixels, pixels)
    for places in groups.values():
        members = [solutions[place] for place in places]
        plan = _for_what_was_measured(members[0])
        needs_the_test = plan.magnitudes or not plan.grid.determines_the_far_field
        geometry = plan.models.unrolled(plan.models.rungs)
        stage = geometry.top
        parts = torch.cat([on_pixels(_contrast(member)[None], stage) for member in members])
        levels = parts.new_tensor([member.misfit for member in members])
        networks = shipped_networks(plan.grid.device, plan.grid.dtype)
        bars[places] = error_bars(stage, networks, parts, levels, pixels).float().cpu()
        errors: Sequence[float | None] = [None] * len(members)
        if needs_the_test:
            errors = rig_errors(geometry, networks, USUAL_PASSES, parts, levels).tolist()
        for place, member, error in zip(places, members, errors, strict=True):
            done[place] = replace(member, is_assessed=True, rig_error=error)
    return done, bars


def _for_what_was_measured(solution: Solution) -> Plan:
    """Return the plan of a fit, less any entries that its own scan lacks."""
    plan, scan = solution.plan, solution.scan
    if scan.counts == [int(rig.measured.sum()) for _, rig in plan.grid.rigs]:
        return plan
    pairs = zip(plan.grid.rigs, scan.data, strict=True)
    rigs = [(k, with_mask(rig, np.isfinite(data))) for (k, rig), data in pairs]
    return replace(plan, geometry=replace(plan.grid, rigs=rigs))


def _contrast(solution: Solution) -> Tensor:
    """Return the parts that were fitted. An obstacle stands in as a body of the contrast 1."""
    parts = solution.parts
    if solution.plan.obstacle is None:
        return parts
    return torch.stack([parts[0] + parts[2].clamp(0, 1), parts[1]])
