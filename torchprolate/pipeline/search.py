"""The choice among starts and bounds: short races on the rough solver, then the best to its end."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import torch
from torch import Tensor

from ..refinement.descent import QUICK, Bounds, Effort, Fit, descend
from ..refinement.nonlinear import as_parts, scans_at_once
from ..refinement.problem import Problem
from .starts import Starts

TIGHT = True, 0.0  # lossless and Re q ≥ 0: bounds that keep a fit out of most false minima
_EASY = 0.3  # from a start with this misfit, no false minimum was met on any trial scene
_RACE = replace(QUICK, steps=3)
_RACERS, _FINISHERS = 3, 2  # in each round: starts that race, and runs that go on to their end
_ROUGH_ERROR = 0.045  # what the rough solver and its coarse pixels leave of a right image
_UNKNOWN_NOISE = 0.05
_ALIKE = 0.15  # images that differ by less than this are the same minimum
_PLAUSIBLE = 0.25  # a misfit that model error could explain, if two starts agree on it
_BOTH_SIGNS = 0.15  # more than the ripples that noise leaves


@dataclass(frozen=True)
class Candidate:
    """An image as parts ``(2, y, x)``, where it came from, its bounds and its misfit."""

    name: str
    parts: Tensor
    lossless: bool
    floor: float
    misfit: float = math.inf

    @property
    def bounds(self) -> tuple[bool, float]:
        return self.lossless, self.floor

    def bounded(self, lossless: bool, floor: float) -> "Candidate":
        return replace(self, lossless=lossless, floor=floor)


def bounds_of(candidates: list[Candidate], noise: float) -> Bounds:
    """Return their bounds, as tensors on their device."""
    rows = [(one.floor, one.lossless, noise) for one in candidates]
    return Bounds(*candidates[0].parts.new_tensor(rows).unbind(1))


def fit_of(
    problem: Problem,
    candidates: list[Candidate],
    noise: float,
    effort: Effort,
    tick: Callable[[], object],
) -> Fit:
    """Descend from several images of one scan at once."""
    parts = torch.stack([one.parts for one in candidates])
    rows = problem.rows(torch.zeros(len(parts), dtype=torch.long, device=parts.device))
    return descend(rows, parts, bounds_of(candidates, noise), effort, tick)


def distance(one: Tensor, other: Tensor, size: float) -> float:
    """Return how far two images are apart within the band that the data see."""
    pixels = one.shape[-1]
    waves = torch.fft.fftfreq(pixels, 1 / pixels) * math.pi
    band = waves.unsqueeze(1).hypot(waves) <= max(2 * size, 4)
    one, other = (torch.fft.fft2(parts.cpu()) * band for parts in (one, other))
    return float((one - other).norm() / torch.maximum(one.norm(), other.norm()).clamp(min=1e-30))


def as_good(misfit: float, best: float) -> bool:
    """Tell whether a misfit is too near the best one for the data to choose between the two."""
    return misfit < 1.15 * best + 0.005


class Search:
    """Finds the basin of one scan at one wavenumber.

    Args:
        problem: The scan, on the rough solver.
        noise: Its relative noise, if known.
        lossless: The user's bound, which always holds.
        floor: Likewise.
        thorough: Finish a second start even if the first one fits, as the data are few.
        tick: Called after each step.

    Attributes:
        ends: Each run that went to its end, the best first.
        tried: The misfit of each start before any step.
    """

    def __init__(
        self,
        problem: Problem,
        noise: float | None,
        lossless: bool,
        floor: float,
        thorough: bool,
        tick: Callable[[], object],
    ) -> None:
        self.problem, self.tick, self.thorough = problem, tick, thorough
        self.bounds = list(dict.fromkeys([TIGHT, (lossless, floor)]))
        self.target = math.hypot(1.1 * (_UNKNOWN_NOISE if noise is None else noise), _ROUGH_ERROR)
        self.ends: list[Candidate] = []
        self.tried: dict[str, float] = {}
        self._waiting: list[Candidate] = []

    def _run(self, candidates: list[Candidate], effort: Effort) -> list[Candidate]:
        step, results = scans_at_once(self.problem.waves), []
        for first in range(0, len(candidates), step):
            some = candidates[first : first + step]
            fit = fit_of(self.problem, some, 0.0, effort, self.tick)
            for one, parts, misfit in zip(some, fit.parts, fit.misfit.tolist(), strict=True):
                results.append(replace(one, parts=parts, misfit=misfit))
        return sorted(results, key=lambda one: one.misfit)

    def _assess(self, images: Iterable[tuple[str, Tensor]]) -> list[Candidate]:
        free = self.bounds[-1]
        fresh = [
            Candidate(name, as_parts(image[None].nan_to_num())[0], *free) for name, image in images
        ]
        assessed = self._run(fresh, Effort(0))
        self.tried |= {one.name: one.misfit for one in assessed}
        return assessed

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
        both = min(-float(least), float(most)) > _BOTH_SIGNS
        return both and self.tried.get("Born", 1) > _EASY + self.target

    @property
    def found(self) -> bool:
        """Whether more starts would be a waste."""
        if len({one.name for one in self.ends}) < 1 + self.thorough or self.may_wrap:
            return False
        best, size = self.ends[0], self.problem.waves[0].size
        return self.fits or (
            best.misfit < _PLAUSIBLE + self.target / 2
            and any(
                one is best
                and one.name != other.name
                and distance(one.parts, other.parts, size) < _ALIKE
                for one, other in combinations(self.ends, 2)
            )
            and len(self.tried) > _RACERS + 2
        )

    def spread(self) -> float:
        """Return how far from the best image the others are that fit about as well."""
        (best, *others), size = self.ends, self.problem.waves[0].size
        rivals = [one for one in others if as_good(one.misfit, best.misfit)]
        return max((distance(best.parts, one.parts, size) for one in rivals), default=0)

    def _finish(self, candidate: Candidate) -> None:
        (end,) = self._run([candidate], QUICK)
        if end.misfit > self.target and end.bounds != self.bounds[-1]:
            (freed,) = self._run([end.bounded(*self.bounds[-1])], QUICK)
            end = freed if freed.misfit < 0.85 * end.misfit else end
        self.ends = sorted([*self.ends, end], key=lambda one: one.misfit)

    def _round(self, starts: list[Candidate]) -> None:
        if starts and starts[0].misfit < _EASY + self.target and not self.thorough:
            tight, *_ = self._run([starts[0].bounded(*self.bounds[0])], Effort(0))
            self._finish(tight if tight.misfit < 1.3 * starts[0].misfit + 0.02 else starts[0])
            starts = starts[1:]
            if self.found:
                return
        racers = [one.bounded(*bounds) for one in starts[:_RACERS] for bounds in self.bounds]
        self._waiting = sorted(self._waiting + self._run(racers, _RACE), key=lambda one: one.misfit)
        for _ in range(_FINISHERS):
            if self._waiting and not self.found:
                done = {one.name for one in self.ends}
                place = next((j for j, one in enumerate(self._waiting) if one.name not in done), 0)
                self._finish(self._waiting.pop(place))

    def run(self, starts: Starts, scan: np.ndarray, noise: float | None, only_rytov: bool) -> None:
        """Try starts until one reaches the noise, or none is left."""
        matrix = starts.matrix(scan, noise)
        if only_rytov:
            self._round(self._assess([next(starts.likely(matrix))]))
            return
        first = self._assess([("Born", starts.born(matrix))])
        if first[0].misfit >= _EASY + self.target or self.thorough:
            first = sorted(first + self._assess(starts.likely(matrix)), key=lambda one: one.misfit)
        self._round(first)
        if not self.found:
            later = [one for one in starts.likely(matrix) if one[0] not in self.tried]
            self._round(self._assess([*later, *starts.further(matrix)]))
