"""The path of one scan through every fit: start, climb the sweep, finish, and try the rivals."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from ..measurement.energy import NEAR_ONE, gain_guesses
from ..measurement.noise import NOISE_MARGIN
from ..verdict.likeness import APART, band_distance
from ..verdict.limits import MOST_MODEL_ERROR
from .bounds import released
from .case import Case, Rival
from .continuation import are_enough, climb
from .descents import Descent
from .engines.engine import Feature, Stage
from .finishing import finish
from .multistart import NEAR, Search, by_misfit, made_by, search
from .plan import Plan
from .rivals import RIVALS
from .rivals.trial import fails
from .scan import Estimate, Match, Scan
from .scheduling import Work
from .solution import Solution
from .starts.outline import obstacle_starts
from .starts.sample import Sample

_ROUGH_WALL = 0.15  # what the rough solver leaves of a right obstacle; ablation suite: materials
_ODD = 3.0  # times the median misfit: a wavenumber beyond it is left out; ablation suite: sweeps


def explain(case: Case, rivals: Sequence[Rival] = RIVALS) -> Work[Solution]:
    """Fit one scan, and let each rival challenge that fit. A rival's own fit meets those before."""
    solution = yield from _solved(case)
    for place, rival in enumerate(rivals):
        if case.scan.has_signal and not solution.estimate.residual:
            solution = yield from rival(case, solution, partial(explain, rivals=rivals[:place]))
    return solution


def _given(case: Case) -> Estimate:
    """Return the case's start, or else an empty image."""
    plan, start = case.plan, case.start
    if not plan.is_flat:
        if start is None:
            views = plan.voxels.views
            start = views.turns.new_zeros(()).expand(views.volume_shape)
        return Estimate("the linear image", start[None], plan.constraint_choices[0])
    if start is None:
        return Estimate("zero", 0 * plan.models.background(2), plan.constraints)
    parts = plan.models.as_parts(start) - plan.models.background(len(start))
    return Estimate("the given start", parts, plan.constraints)


def _solved(case: Case) -> Work[Solution]:
    plan, scan, given = case.plan, case.scan, _given(case)
    if not scan.has_signal:
        matches = {j: Match(0.0, 1.0, torch.zeros(data.shape)) for j, data in enumerate(scan.data)}
        empty = Estimate(given.origin, 0 * given.parts, plan.constraints, 0.0, matches)
        return Solution(plan, scan, empty, ["the data are zero, so the image is empty"])
    if not plan.supports(Feature.SWEEPS):
        return (yield from _concluded(plan, scan, given, given, []))
    if plan.obstacle is not None:
        return (yield from _from_the_outline(plan, scan, case.to_beat))
    if case.start is None:
        if plan.background is None and (solution := (yield from _from_the_sweep(plan, scan))):
            return solution
        # The starts know nothing of a background, so the background itself is one more.
        needs_zero = plan.background is not None or not any(plan.starts.rounds(scan.kept[0]))
        return (yield from _searched(plan, scan, [given] if needs_zero else []))

    scored = yield from Descent(plan, Stage.GLANCE, scan.kept).single(scan, given)
    if scored.misfit >= math.hypot(NEAR, scan.noise):
        solution = yield from _searched(plan, scan, [given])
        is_poor = "start" in plan.options and not plan.searches and scored.misfit > 1
        return replace(solution, poor_start=is_poor)
    # A start this good would only be blurred by the rough solver.
    steps = [f"went on from {given.origin}, which has a misfit of {scored.misfit:.3f}"]
    return (yield from _concluded(plan, scan, given, given, steps))


def _from_the_sweep(plan: Plan, scan: Scan) -> Work[Solution | None]:
    """Finish the unrolled model's image of a whole sweep. Return None if that does not fit."""
    if (start := plan.starts.of_the_sweep) is None or not set(start.rungs) <= set(scan.kept):
        return None
    (first,) = yield from made_by([start], plan, Sample(plan.grid, scan, start.rungs[0]))
    trial = Descent(plan, Stage.TRIAL, start.rungs)
    held = yield from trial.single(scan, first.within(plan.constraint_choices[0]))
    best = yield from released(replace(trial, stage=Stage.GLANCE), scan, held, first, then=trial)
    is_off = any(abs(match.gain - 1) > NEAR_ONE for match in best.matches.values())
    may_hide_a_gain = plan.fit_gain and (is_off or not best.constraints.lossless)
    if may_hide_a_gain or best.misfit > math.hypot(MOST_MODEL_ERROR, scan.noise):
        return None
    steps = [_fitting(best, " of the whole sweep")]
    solution = yield from _concluded(plan, scan, best, None, steps)
    return None if fails(solution) else solution


def _from_the_outline(plan: Plan, scan: Scan, to_beat: float) -> Work[Solution]:
    """An outline has the right size already, so all wavenumbers are fitted from the first step."""
    # Pixels cannot hold a thin wall in the other equations, where the flux must vanish on it.
    drawn = obstacle_starts(plan.grid, scan.data, with_echoes=plan.equation.varies == "b")
    starts = [Estimate(name, parts, plan.constraint_choices[0]) for name, parts in drawn.items()]
    trials = yield from Descent(plan, Stage.TRIAL, plan.grid.every).of(scan, *starts)
    best = yield from Descent(plan, Stage.SEARCH, plan.grid.every).single(
        scan, by_misfit(trials)[0]
    )
    steps = [_fitting(best)]
    if best.misfit > math.hypot(to_beat, _ROUGH_WALL):
        return Solution(plan, scan, best, steps)
    return (yield from _concluded(plan, scan, best, None, steps))


def _searched(plan: Plan, scan: Scan, given: list[Estimate]) -> Work[Solution]:
    """Search at the lowest wavenumber that can be fitted, and follow the best ends to the top."""
    first, ends = scan.kept[0], []
    searches = yield from _from_each_gain(plan, scan, first, given)
    lowest = searches[0][1].ends[0].misfit
    if len(scan.kept) > 2 and lowest > MOST_MODEL_ERROR and plan.supports(Feature.REFITS):
        others = yield from _from_each_gain(plan, scan, scan.kept[1], given)
        if others[0][1].ends[0].misfit < lowest:
            first, searches = scan.kept[1], others
    for guessed, found in searches:
        for end in _finalists(Descent(plan, Stage.SEARCH, (first,)), guessed, found):
            ends.append((yield from _followed(plan, guessed, first, found, end)))
    winner, *rest = sorted(ends, key=lambda end: end.misfit)
    equals = [end for end in rest if not end.standing(end.misfit).is_beaten_by(winner.misfit, 1)]
    return replace(winner, equals=tuple(equals))


def _from_each_gain(
    plan: Plan, scan: Scan, index: int, given: list[Estimate]
) -> Work[list[tuple[Scan, Search]]]:
    """Search from each guess of the gain. Return the best, or all of them if all fit."""
    guesses: Sequence[complex] = [1.0]
    if plan.fit_gain and plan.supports(Feature.REFITS):
        guesses = gain_guesses(scan.data[index], *plan.grid.rigs[index], scan.noises[index])
    searches = []
    for guess in guesses:
        guessed = replace(scan, gains=(guess,) * len(scan.data))
        found = yield from search(plan, guessed, index, given)
        searches.append((guessed, found))
        if found.fits and found.ends[0].constraints.lossless:  # loss can imitate a wrong gain
            break
    if all(found.fits for _, found in searches):
        return searches
    best = min(searches, key=lambda pair: pair[1].ends[0].misfit)
    for guessed, found in searches:  # the data are taken at their word, unless they clearly differ
        standing = Descent(plan, Stage.SEARCH, (index,)).standing(guessed, found.ends[0])
        if guessed.gains[0] == 1 and not standing.is_beaten_by(best[1].ends[0].misfit, 1):
            return [(guessed, found)]
    return [best]


def _finalists(descent: Descent, scan: Scan, found: Search) -> list[Estimate]:
    """Return the best end, and another that is far from it though it explains the data too."""
    best, *others = found.ends
    for other in others if found.fits else ():
        is_far = (
            band_distance(other.parts, best.parts, descent.plan.grid.kr(*descent.chosen)) > APART
        )
        if is_far and not descent.standing(scan, other).is_beaten_by(best.misfit, 1):
            return [best, other]
    return [best]


def _followed(plan: Plan, scan: Scan, first: int, found: Search, end: Estimate) -> Work[Solution]:
    is_swept = len(scan.data) > 1
    where = f" at k = {plan.grid.rigs[first][0]:.4g}" if is_swept else ""
    tried = ", ".join(f"{name} {misfit:.2f}" for name, misfit in found.tried.items())
    steps = [f"tried these initial guesses{where}, with these misfits: {tried}", _fitting(end)]
    if is_swept:
        steps.append("added the higher wavenumbers one at a time")
    scan, end = yield from climb(plan, scan, end, first)
    return (yield from _concluded(plan, scan, end, None, steps))


def _fitting(end: Estimate, of_what: str = "") -> str:
    return f"fitted the best initial guess{of_what} ({end.origin}), to a misfit of {end.misfit:.3f}"


def _concluded(
    plan: Plan, scan: Scan, start: Estimate, given: Estimate | None, steps: list[str]
) -> Work[Solution]:
    """Finish a fit. An engine that sifts keeps exactly the wavenumbers that the image explains."""
    if not plan.supports(Feature.SIFTING):
        best, last_steps, findings = yield from finish(plan, scan, start, given)
        return Solution(plan, scan, best, steps + last_steps, findings)
    if not plan.searches:  # the lower wavenumbers only lead to the one that the user named
        scan = replace(scan, kept=plan.grid.every[-1:])
    best, last_steps, findings = yield from finish(plan, scan, start, given)
    best = yield from _scored_everywhere(plan, scan, best)
    if plan.searches and (kept := _explained(scan, best)) != scan.kept:
        scan = replace(scan, kept=kept)
        best, last_steps, findings = yield from finish(plan, scan, best, given)
        best = yield from _scored_everywhere(plan, scan, best)
        scan = replace(scan, kept=tuple(sorted({*kept, *_explained(scan, best)})))
    return Solution(plan, scan, best, steps + last_steps, findings)


def _scored_everywhere(plan: Plan, scan: Scan, best: Estimate) -> Work[Estimate]:
    if scan.kept == plan.grid.every:
        return best
    scored = yield from Descent(plan, Stage.SCORE, plan.grid.every).single(scan, best)
    return replace(best, matches=scored.matches)


def _explained(scan: Scan, best: Estimate) -> tuple[int, ...]:
    """Return the wavenumbers that fit about as well as most do; or all, if those are too few."""
    misfits = np.array([match.misfit for match in best.matches.values()])
    typical = float(np.median(misfits[list(scan.kept)]))
    allowed = np.clip(_ODD * typical, NEAR, MOST_MODEL_ERROR)
    kept = np.flatnonzero(
        misfits < np.hypot(allowed, NOISE_MARGIN * np.array(scan.errors))
    ).tolist()
    return tuple(kept if are_enough(kept, scan) else range(len(misfits)))
