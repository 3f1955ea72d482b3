"""The path of one scan through every fit: search, climb the sweep, and finish."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..measurement.energy import gain_guesses
from ..measurement.noise import NOISE_MARGIN
from ..pixels import resampled
from ..verdict.checks.ambiguity import APART, CLEARLY, as_good, band_distance
from ..verdict.limits import MOST_MODEL_ERROR
from .continuation import are_enough, climb
from .descents import QUICK, SCORE, Descent
from .finishing import finish
from .grid import ROUGH, STANDARD
from .multistart import Search, by_misfit, has_both_signs, may_wrap, search
from .plan import Plan
from .scan import Estimate, Scan
from .scheduling import Work
from .solution import Solution
from .starts.outline import obstacle_starts

_NEAR = 0.12  # beyond the noise: a start this good would only be blurred by the rough solver
_ROUGH_WALL = 0.15  # what the rough solver leaves of a right obstacle; ablation suite: materials
# Ablation suite: sweeps.
_BAD_LOWEST = 0.3  # a misfit at the lowest wavenumber at which the next is searched too
_ODD = 3.0  # times the median misfit: a wavenumber beyond it is left out


def solve(
    plan: Plan, scan: Scan, start: Tensor | None, to_beat: float = math.inf
) -> Work[Solution]:
    """Fit one scan, from the plan's starts and from the image `start`, if there is one.

    `to_beat` is the misfit of another explanation. An obstacle far above it is not finished.
    """
    grid = plan.grid
    if start is None:
        given = Estimate("zero", 0 * plan.models.background(2), plan.constraints)
    else:
        parts = plan.models.as_parts(start) - plan.models.background(len(start))
        given = Estimate("the given start", parts, plan.constraints)
    if not scan.has_signal:
        count, parts = len(scan.data), resampled(0 * given.parts, grid.pixels(STANDARD))
        empty = replace(given, parts=parts, misfit=0, misfits=(0,) * count, gains=(1,) * count)
        empty = replace(empty, predicted=tuple(torch.zeros(data.shape) for data in scan.data))
        return Solution(plan, scan, empty, ["the data are zero, so the image is empty"])
    if plan.obstacle is not None:
        return (yield from _from_the_outline(plan, scan, to_beat))
    if start is None:
        # The starts know nothing of a background, so the background itself is one more.
        needs_zero = plan.background is not None or not any(plan.starts.rounds(0))
        return (yield from _searched(plan, scan, [given] * needs_zero))

    scored = yield from Descent(plan, ROUGH, grid.every, SCORE).single(scan, given)
    if scored.misfit >= np.hypot(_NEAR, scan.noise):
        solution = yield from _searched(plan, scan, [given])
        poor = "start" in plan.options and not plan.searches and scored.misfit > 1
        return replace(solution, poor_start=poor)
    steps = [f"went on from {given.origin}, at {scored.misfit:.3f}"]
    solution = yield from _concluded(plan, scan, given, given, steps)
    if plan.searches and len(grid.rigs) == 1:
        wraps = yield from may_wrap(plan, scan, 0, solution.estimate.parts)
        return replace(solution, may_wrap=wraps)
    return solution


def _searched(plan: Plan, scan: Scan, given: list[Estimate]) -> Work[Solution]:
    """Search at the lowest wavenumber that can be fitted, and follow the best ends to the top."""
    first, searches = 0, (yield from _searches(plan, scan, 0, given))
    if len(plan.grid.rigs) > 2 and (lowest := searches[0][1].ends[0].misfit) > _BAD_LOWEST:
        others = yield from _searches(plan, scan, 1, given)
        first, searches = (1, others) if others[0][1].ends[0].misfit < lowest else (0, searches)
    ends = []
    for guessed, found in searches:
        for end in _finalists(found, plan.grid.kr(first)):
            ends.append((yield from _followed(plan, guessed, first, found, end)))
    winner, *rest = sorted(ends, key=lambda end: end.misfit)
    return replace(winner, rivals=tuple(end for end in rest if as_good(end.misfit, winner.misfit)))


def _from_the_outline(plan: Plan, scan: Scan, to_beat: float) -> Work[Solution]:
    """An outline has the right size already, so all wavenumbers are fitted from the first step."""
    grid = plan.grid
    # Pixels cannot hold a thin wall in the other equations, where the flux must vanish on it.
    disk, is_scalar = (grid.disk.radius, grid.pixels(ROUGH)), plan.equation.varies == "b"
    drawn = obstacle_starts(grid.rigs, scan.data, *disk, with_echoes=is_scalar)
    starts = [
        Estimate(name, parts.to(grid.dtype).to(grid.device), plan.constraint_choices[0])
        for name, parts in drawn.items()
    ]
    best, *_ = by_misfit((yield from Descent(plan, ROUGH, grid.every, QUICK).of(scan, *starts)))
    steps = [f"took {best.origin} on to {best.misfit:.3f}"]
    if best.misfit > np.hypot(to_beat, _ROUGH_WALL):
        return Solution(plan, scan, best, steps)
    return (yield from _concluded(plan, scan, best, None, steps))


def _searches(
    plan: Plan, scan: Scan, index: int, given: list[Estimate]
) -> Work[list[tuple[Scan, Search]]]:
    """Search from each guess of the gain. Return the best, or all of them if all fit."""
    data = scan.data[index], *plan.grid.rigs[index], scan.noises[index]
    searches = []
    for guess in gain_guesses(*data) if plan.fit_gain else [1.0]:
        guessed = replace(scan, gains=(guess,) * len(scan.data))
        found = yield from search(plan, guessed, index, given)
        searches.append((guessed, found))
        if found.fits and found.ends[0].constraints.lossless:  # loss can imitate a wrong gain
            break
    if all(found.fits for _, found in searches):
        return searches
    handicaps = [
        found.ends[0].misfit * (CLEARLY if guessed.gains[0] == 1 else 1)
        for guessed, found in searches
    ]
    return [searches[int(np.argmin(handicaps))]]


def _finalists(found: Search, kr: float) -> list[Estimate]:
    """Return the best end, and another that is far from it though it explains the data too."""
    best, *others = found.ends
    rivals = [
        other
        for other in others
        if found.fits
        and as_good(other.misfit, best.misfit)
        and band_distance(other.parts, best.parts, kr) > APART
    ]
    return [best, *rivals[:1]]


def _followed(plan: Plan, scan: Scan, first: int, found: Search, end: Estimate) -> Work[Solution]:
    swept = len(plan.grid.rigs) > 1
    where = f" at k = {plan.grid.rigs[first][0]:.4g}" * swept
    tried = ", ".join(f"{name} {misfit:.2f}" for name, misfit in found.tried.items())
    steps = [f"misfits of the starts{where}: {tried}", f"took {end.origin} on to {end.misfit:.3f}"]
    steps += ["added the higher wavenumbers one at a time"] * swept
    scan, end = yield from climb(plan, scan, end, first)
    solution = yield from _concluded(plan, scan, end, None, steps)
    # A rough image may owe its negative values to ripples, which the finished one loses
    # unforced. If a bound removed them, that shows nothing.
    finished = solution.estimate
    is_forced = finished.constraints.min_contrast > plan.constraints.min_contrast
    is_cleared = not (is_forced or has_both_signs(finished.parts))
    return replace(solution, may_wrap=found.may_wrap and not (swept or is_cleared))


def _concluded(
    plan: Plan, scan: Scan, start: Estimate, given: Estimate | None, steps: list[str]
) -> Work[Solution]:
    """Finish a fit, and keep exactly the wavenumbers that its image explains."""
    if not plan.searches:  # the lower wavenumbers only lead to the one that the user named
        scan = replace(scan, kept=plan.grid.every[-1:])
    best, last_steps = yield from finish(plan, scan, start, given)
    best = yield from _scored_everywhere(plan, scan, best)
    if plan.searches and (kept := _explained(scan, best)) != scan.kept:
        scan = replace(scan, kept=kept)
        best, last_steps = yield from finish(plan, scan, best, given)
        best = yield from _scored_everywhere(plan, scan, best)
        scan = replace(scan, kept=tuple(sorted({*kept, *_explained(scan, best)})))
    return Solution(plan, scan, best, steps + last_steps)


def _scored_everywhere(plan: Plan, scan: Scan, best: Estimate) -> Work[Estimate]:
    if scan.kept == plan.grid.every:
        return best
    scored = yield from Descent(plan, STANDARD, plan.grid.every, SCORE).single(scan, best)
    return replace(scored, parts=best.parts, misfit=best.misfit, settled=best.settled)


def _explained(scan: Scan, best: Estimate) -> tuple[int, ...]:
    """Return the wavenumbers that fit about as well as most do; or all, if those are too few."""
    misfits, noises = np.array(best.misfits), np.array(scan.errors)
    typical = float(np.median(misfits[list(scan.kept)]))
    allowed = np.clip(_ODD * typical, _NEAR, MOST_MODEL_ERROR)
    kept = np.flatnonzero(misfits < np.hypot(allowed, NOISE_MARGIN * noises)).tolist()
    return tuple(kept if are_enough(kept, scan) else range(len(misfits)))
