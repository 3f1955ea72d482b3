"""The choice among starts: short races on the rough solver, then the best ones to their end.

Ablation suites: strong, and rigs for `_AGREED`, `_ROUGH_ERROR` and `_SPIKES`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..checks.ambiguity import band_distance
from ..checks.noise import NOISE_MARGIN, UNKNOWN_NOISE
from ..checks.transition import transition_matrix
from .descents import FREED, QUICK, SCORE, Descent, Estimate, Scan, as_parts
from .scheduling import Work, batched
from .setup import ROUGH, Setup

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
        tried: The misfit of each start before any step.
        target: The misfit of a right image on the rough solver.
    """

    ends: list[Estimate]
    tried: dict[str, float]
    target: float

    @property
    def fits(self) -> bool:
        """Whether the best run reached the noise."""
        return self.ends[0].misfit <= self.target

    @property
    def may_wrap(self) -> bool:
        """Whether the best image looks like one whose phase is a whole turn off.

        Such an image fits almost as well as the truth, and needs both signs of Re q to do it.
        """
        least, most = self.ends[0].parts[0].aminmax()
        both_signs = min(-float(least), float(most)) > _BOTH_SIGNS
        return both_signs and self.tried.get("Born", 0) > _EASY + self.target

    def is_over(self, kr: float) -> bool:
        """Tell whether more starts would be a waste."""
        if not self.ends or self.may_wrap:
            return False
        best, *others = self.ends
        alike = (
            one.origin != best.origin and band_distance(one.parts, best.parts, kr) < _ALIKE
            for one in others
        )
        return self.fits or (best.misfit < _AGREED and any(alike))


def by_misfit(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Sort the best to the front."""
    return sorted(estimates, key=lambda one: one.misfit)


def search(setup: Setup, scan: Scan, index: int, given: Sequence[Estimate]) -> Work[Search]:
    """Try starts at one wavenumber until one reaches the noise, or none is left."""
    (k, rig), kr, noise = setup.rigs[index], setup.kr(index), scan.noises[index]
    target = math.hypot(NOISE_MARGIN * (UNKNOWN_NOISE if noise is None else noise), _ROUGH_ERROR)
    score, race = (Descent(setup, ROUGH, (index,), effort) for effort in (SCORE, _RACE))
    rounds, choices = setup.rounds(index), setup.constraint_choices
    data = scan.data[index] / scan.gains[index]
    matrices = [transition_matrix(data, k, rig, setup.disk.radius, noise)] if any(rounds) else []

    found, starts, raced = Search([], {}, target), list[Estimate](), list[Estimate]()
    for number, makers in enumerate(rounds):
        fresh = [] if number else list(given)
        for make in makers:
            (image,) = yield from batched(make, matrices)
            fresh.append(Estimate(make.name, as_parts(image, setup), choices[-1]))
        fresh = yield from score.of(scan, *fresh)
        found = found._replace(tried=found.tried | {one.origin: one.misfit for one in fresh})
        starts = by_misfit(starts + fresh)
        if not any(rounds) or (starts and starts[0].misfit < _EASY + target):
            start = starts.pop(0).within(choices[0])
            found = yield from _finished(setup, scan, index, start, found)
        if found.is_over(kr):
            break
        if number < len(rounds) - 2:
            continue  # the cheap starts race only once the networks' are there too
        racers = [one.within(choice) for one in starts[:_RACERS] for choice in choices]
        starts, raced = [], by_misfit(raced + (yield from race.of(scan, *racers)))
        for _ in range(min(_FINISHERS, len(raced))):
            done = {one.origin for one in found.ends}
            place = next((j for j, one in enumerate(raced) if one.origin not in done), 0)
            found = yield from _finished(setup, scan, index, raced.pop(place), found)
            if found.is_over(kr):
                return found
    return found


def _finished(setup: Setup, scan: Scan, index: int, start: Estimate, found: Search) -> Work[Search]:
    """Take a start to its end, within the user's constraints if ours do it harm."""
    descent = Descent(setup, ROUGH, (index,), QUICK)
    end = yield from descent.one(scan, start)
    spiky = end.peak > _SPIKES * start.peak > 0  # an empty start says nothing of the height
    if (end.misfit > found.target or spiky) and end.constraints != setup.constraints:
        # Our constraints may have wiped out a good start.
        nearer = start if spiky or start.misfit < end.misfit else end
        freed = yield from descent.one(scan, nearer.within(setup.constraints))
        calmer = end.peak > _SPIKES * freed.peak
        end = freed if freed.misfit < (1 if calmer else FREED) * end.misfit else end
    return found._replace(ends=by_misfit([*found.ends, end]))
