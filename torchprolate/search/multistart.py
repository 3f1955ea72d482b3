"""The choice among starts at one wavenumber: short races, then the best ones to their end.

Ablation suites: strong, and rigs for `_AGREED`, `_ROUGH_ERROR` and `_SPIKES`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..measurement.noise import NOISE_MARGIN, UNKNOWN_NOISE
from ..verdict.likeness import APART, band_distance, looks_wrapped
from .bounds import released
from .descents import Descent
from .engines.engine import Feature, Stage
from .plan import Plan
from .scan import Estimate, Scan
from .scheduling import Work, batched
from .starts import Start
from .starts.sample import Sample

_RACERS, _FINISHERS = 3, 2  # in each round: starts that race, and runs that go on to their end
_RACING_STEPS = 3
_ROUGH_ERROR = 0.045  # what the rough solver and its coarse pixels leave of a right image
_EASY = 0.3  # from a start with this misfit beyond the noise, no false minimum was ever met
_SPIKES = 2.0  # a lossless image can imitate a loss by spikes, this many times as high as the body
_AGREED = 0.25  # two starts that end close together, below this misfit, have found the truth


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

    def is_over(self, kr: float) -> bool:
        """Tell whether more starts would be a waste."""
        if not self.ends or self.may_wrap:
            return False
        best, *others = self.ends
        alike = (
            other.origin != best.origin and band_distance(other.parts, best.parts, kr) < APART / 2
            for other in others
        )
        return self.fits or (best.misfit < _AGREED and any(alike))


def by_misfit(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Sort the best to the front."""
    return sorted(estimates, key=lambda estimate: estimate.misfit)


def _target(scan: Scan, index: int = 0) -> float:
    noise = scan.noises[index]
    return math.hypot(NOISE_MARGIN * (UNKNOWN_NOISE if noise is None else noise), _ROUGH_ERROR)


def _made_by(starts: Sequence[Start], plan: Plan, sample: Sample) -> Work[list[Estimate]]:
    made = []
    for start in starts:
        (image,) = yield from batched(start, [sample])
        if image is not None:
            made.append(Estimate(start.name, plan.models.as_parts(image), plan.constraints))
    return made


def search(plan: Plan, scan: Scan, index: int, given: Sequence[Estimate]) -> Work[Search]:
    """Try starts at one wavenumber until the fit of one reaches the noise, or none is left.

    An engine that cannot afford several fits takes the best start alone.
    """
    glance = Descent(plan, Stage.GLANCE, (index,))
    race = Descent(plan, Stage.SEARCH, (index,), _RACING_STEPS)
    rounds, choices, kr = plan.starts.rounds(index), plan.constraint_choices, plan.grid.kr(index)
    sample, has_one_try = Sample(plan.grid, scan, index), not plan.supports(Feature.REFITS)

    found, starts, raced = Search([], {}, _target(scan, index)), list[Estimate](), list[Estimate]()
    for number, makers in enumerate(rounds):
        fresh = [*([] if number else given), *(yield from _made_by(makers, plan, sample))]
        fresh = yield from glance.of(scan, *fresh)
        found = found._replace(tried=found.tried | {start.origin: start.misfit for start in fresh})
        starts = by_misfit(starts + fresh)
        if has_one_try or not any(rounds) or (starts and starts[0].misfit < _EASY + found.target):
            easy = starts.pop(0).within(choices[0])
            briefly = plan.is_well_posed and not has_one_try
            found = yield from _finished(plan, scan, index, easy, found, briefly)
        if has_one_try or found.is_over(kr):
            break
        if number < len(rounds) - 2:
            continue  # the first starts race only once the other likely ones are there too
        racers = [start.within(choice) for start in starts[:_RACERS] for choice in choices]
        starts, raced = [], by_misfit(raced + (yield from race.of(scan, *racers)))
        for _ in range(min(_FINISHERS, len(raced))):
            done = {end.origin for end in found.ends}
            place = next((j for j, racer in enumerate(raced) if racer.origin not in done), 0)
            found = yield from _finished(plan, scan, index, raced.pop(place), found)
            if found.is_over(kr):
                return found
    return found


def _finished(
    plan: Plan, scan: Scan, index: int, start: Estimate, found: Search, briefly: bool = False
) -> Work[Search]:
    """Take a start to its end, within the user's constraints if ours do it harm.

    With `briefly`, the end is the first image that reaches the target, which may be the start.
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
        nearer = start if is_spiky or start.misfit < end.misfit else end
        end = yield from released(descent, scan, end, nearer, is_favoured=is_calmer)
    found = found._replace(ends=by_misfit([*found.ends, end]))
    if found.ends[0] is end:
        can_wrap = plan.searches and not plan.magnitudes
        found = found._replace(may_wrap=can_wrap and looks_wrapped(end.parts, plan.grid.kr(index)))
    return found
