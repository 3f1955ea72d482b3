"""The choice among starts at one wavenumber. Ablation suites: strong and rigs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..measurement.noise import NOISE_MARGIN, UNKNOWN_NOISE
from ..verdict.likeness import looks_wrapped
from .bounds import released
from .descents import Descent
from .engines.engine import Feature, Stage
from .plan import Plan
from .scan import Estimate, Scan
from .scheduling import Work, batched
from .starts import Start
from .starts.sample import Sample
from .starts.unwrapped import ANOTHER_TURN, with_another_turn

_ROUGH_ERROR = 0.045  # what the rough solver and its coarse pixels leave of a right image
NEAR = 0.12  # a start with no more misfit than this, beyond the noise, is nearly right already
_SPIKES = 2.0  # a lossless image can imitate a loss by spikes, this many times as high as the body


class Search(NamedTuple):
    """What the search at one wavenumber has found.

    Attributes:
        ends: Each run that went to its end, the best first.
        tried: The misfit of each start before any step, by its name.
        target: The misfit of a right image on the rough solver.
        may_wrap: Whether the best image looks like one whose phase is a whole turn off.
    """

    ends: list[Estimate]
    tried: dict[str, float]
    target: float
    may_wrap: bool = False

    @property
    def fits(self) -> bool:
        """Whether the best run reached the noise."""
        return self.ends[0].misfit <= self.target


def by_misfit(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Sort the best to the front."""
    return sorted(estimates, key=lambda estimate: estimate.misfit)


def _target(scan: Scan, index: int = 0) -> float:
    noise = scan.noises[index]
    return math.hypot(NOISE_MARGIN * (UNKNOWN_NOISE if noise is None else noise), _ROUGH_ERROR)


def made_by(starts: Sequence[Start], plan: Plan, sample: Sample) -> Work[list[Estimate]]:
    """Return the image of each start that can make one."""
    made = []
    for start in starts:
        (image,) = yield from batched(start, [sample])
        if image is not None:
            made.append(Estimate(start.name, plan.models.as_parts(image), plan.constraints))
    return made


def search(plan: Plan, scan: Scan, index: int, given: Sequence[Estimate]) -> Work[Search]:
    """Take starts to their end, the best first, until one reaches the noise or none is left.

    An engine that cannot afford several fits takes the best start alone.
    """
    glance, sample = Descent(plan, Stage.GLANCE, (index,)), Sample(plan.grid, scan, index)
    rounds, has_one_try = plan.starts.rounds(index), not plan.supports(Feature.REFITS)
    briefly = plan.is_well_posed and not has_one_try
    found, waiting = Search([], {}, _target(scan, index)), list[Estimate]()
    for makers in rounds:
        fresh = yield from made_by(makers, plan, sample)
        fresh = yield from glance.of(scan, *(given if makers is rounds[0] else ()), *fresh)
        found = found._replace(tried=found.tried | {start.origin: start.misfit for start in fresh})
        waiting = by_misfit(waiting + fresh)
        most = math.inf if makers is rounds[-1] else math.hypot(NEAR, found.target)
        while waiting and not waiting[0].misfit > most:
            start = waiting.pop(0).within(plan.constraint_choices[0])
            found = yield from _finished(plan, scan, index, start, found, briefly)
            if has_one_try or (found.fits and not found.may_wrap):
                return found
    if found.fits or not found.may_wrap:
        return found
    if (parts := with_another_turn(found.ends[0].parts, plan.grid.kr(index))) is None:
        return found
    start = Estimate(ANOTHER_TURN, parts, plan.constraint_choices[0])
    start = yield from glance.single(scan, start)
    turned = yield from _finished(plan, scan, index, start, found, briefly)
    # If no turn was lost, the fit may still gain by spikes, which would hide the true cause.
    best = turned.ends[0]
    is_calm = best.peak <= _SPIKES * start.peak
    return turned if is_calm and best.misfit < math.hypot(NEAR, found.target) else found


def _finished(
    plan: Plan, scan: Scan, index: int, start: Estimate, found: Search, briefly: bool
) -> Work[Search]:
    """Take a start to its end, within the user's constraints if ours do it harm.

    With `briefly`, the end is the first image that reaches the target, which may be the start, or
    that ceases to come nearer to it.
    """
    descent, end = Descent(plan, Stage.SEARCH, (index,), goal=_target if briefly else None), None
    if briefly and start.misfit <= found.target:
        end = yield from Descent(plan, Stage.GLANCE, (index,)).single(scan, start)
    if end is None or end.misfit > found.target:
        end = yield from descent.single(scan, start)
    held, is_spiky = end, end.peak > _SPIKES * start.peak > 0  # an empty start has no height

    def is_calmer(freed: Estimate) -> bool:
        return held.peak > _SPIKES * freed.peak and freed.misfit < held.misfit

    if end.misfit > found.target or is_spiky:  # our bounds may have wiped out a good start
        has_gained = descent.standing(scan, start).is_beaten_by(end.misfit, 1)
        nearer = end if has_gained and not is_spiky else start
        end = yield from released(descent, scan, end, nearer, is_favoured=is_calmer)
    found = found._replace(ends=by_misfit([*found.ends, end]))
    if found.ends[0] is end:
        can_wrap = plan.searches and not plan.magnitudes
        found = found._replace(may_wrap=can_wrap and looks_wrapped(end.parts, plan.grid.kr(index)))
    return found
