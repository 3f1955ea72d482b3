"""The choice among starts: short races on the rough solver, then the best ones to their end.

Ablation suites: strong, and rigs for `_AGREED`, `_ROUGH_ERROR` and `_SPIKES`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ..measurement.noise import NOISE_MARGIN, UNKNOWN_NOISE
from ..measurement.transition import transition_matrix
from ..verdict.checks.ambiguity import band_distance
from .descents import FREED, QUICK, SCORE, Descent
from .grid import ROUGH
from .plan import Plan
from .scan import Estimate, Scan
from .scheduling import Work, batched
from .starts import Start

_RACE = replace(QUICK, steps=3)
_RACERS, _FINISHERS = 3, 2  # in each round: starts that race, and runs that go on to their end
_ROUGH_ERROR = 0.045  # what the rough solver and its coarse pixels leave of a right image
_EASY = 0.3  # from a start with this misfit beyond the noise, no false minimum was ever met
_SPIKES = 2.0  # a lossless image can imitate a loss by spikes, this many times as high as the body
_AGREED, _ALIKE = 0.25, 0.15  # two starts that end this close, at that misfit, found the truth
_BOTH_SIGNS = 0.15  # of Re q: more than the ripples that noise leaves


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
            other.origin != best.origin and band_distance(other.parts, best.parts, kr) < _ALIKE
            for other in others
        )
        return self.fits or (best.misfit < _AGREED and any(alike))


def by_misfit(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Sort the best to the front."""
    return sorted(estimates, key=lambda estimate: estimate.misfit)


def _target(scan: Scan, index: int = 0) -> float:
    noise = scan.noises[index]
    return math.hypot(NOISE_MARGIN * (UNKNOWN_NOISE if noise is None else noise), _ROUGH_ERROR)


def _matrix(plan: Plan, scan: Scan, index: int) -> np.ndarray:
    data, radius = scan.data[index] / scan.gains[index], plan.grid.disk.radius
    return transition_matrix(data, *plan.grid.rigs[index], radius, scan.noises[index])


def _made_by(start: Start, plan: Plan, matrix: np.ndarray) -> Work[Estimate]:
    (image,) = yield from batched(start, [matrix])
    return Estimate(start.name, plan.models.as_parts(image), plan.constraints)


def has_both_signs(parts: Tensor) -> bool:
    """Tell whether Re q is clearly positive in one place, and clearly negative in another."""
    least, most = parts[0].aminmax()
    return min(-float(least), float(most)) > _BOTH_SIGNS


def may_wrap(plan: Plan, scan: Scan, index: int, parts: Tensor) -> Work[bool]:
    """Tell whether an image looks like one whose phase is a whole turn off.

    Such an image fits almost as well as the truth, and needs both signs of Re q to do it. It arises
    only where scattering is strong, which shows in the misfit of Born's image.
    """
    if plan.magnitudes or not has_both_signs(parts):
        return False
    linear = yield from _made_by(plan.starts.born(index), plan, _matrix(plan, scan, index))
    linear = yield from Descent(plan, ROUGH, (index,), SCORE).single(scan, linear)
    return linear.misfit > _EASY + _target(scan, index)


def search(plan: Plan, scan: Scan, index: int, given: Sequence[Estimate]) -> Work[Search]:
    """Try starts at one wavenumber until the fit of one reaches the noise, or none is left."""
    score, race = (Descent(plan, ROUGH, (index,), effort) for effort in (SCORE, _RACE))
    rounds, choices, kr = plan.starts.rounds(index), plan.constraint_choices, plan.grid.kr(index)
    matrix = _matrix(plan, scan, index) if any(rounds) else np.empty(0)

    found, starts, raced = Search([], {}, _target(scan, index)), list[Estimate](), list[Estimate]()
    for number, makers in enumerate(rounds):
        fresh = [] if number else list(given)
        for maker in makers:
            fresh.append((yield from _made_by(maker, plan, matrix)))
        fresh = yield from score.of(scan, *fresh)
        found = found._replace(tried=found.tried | {start.origin: start.misfit for start in fresh})
        starts = by_misfit(starts + fresh)
        if not any(rounds) or (starts and starts[0].misfit < _EASY + found.target):
            easy = starts.pop(0).within(choices[0])
            found = yield from _finished(plan, scan, index, easy, found, plan.is_well_posed)
        if found.is_over(kr):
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
    descent, end = Descent(plan, ROUGH, (index,), QUICK, goal=_target if briefly else None), None
    if briefly and start.misfit <= found.target:
        end = yield from replace(descent, effort=SCORE).single(scan, start)
    if end is None or end.misfit > found.target:
        end = yield from descent.single(scan, start)
    spiky = end.peak > _SPIKES * start.peak > 0  # an empty start says nothing of the height
    if (end.misfit > found.target or spiky) and end.constraints != plan.constraints:
        # Our constraints may have wiped out a good start.
        nearer = start if spiky or start.misfit < end.misfit else end
        freed = yield from descent.single(scan, nearer.within(plan.constraints))
        calmer = end.peak > _SPIKES * freed.peak
        end = freed if freed.misfit < (1 if calmer else FREED) * end.misfit else end
    found = found._replace(ends=by_misfit([*found.ends, end]))
    if plan.searches and found.ends[0] is end:
        found = found._replace(may_wrap=(yield from may_wrap(plan, scan, index, end.parts)))
    return found
