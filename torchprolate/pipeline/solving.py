"""The path of one scan through every fit: search, climb the sweep, and finish."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..checks.ambiguity import APART, CLEARLY, as_good, band_distance
from ..checks.energy import gain_guesses
from ..checks.misfit import MOST_MODEL_ERROR
from ..checks.noise import NOISE_MARGIN
from ..pixels import resampled
from .continuation import are_enough, climb
from .descents import QUICK, SCORE, Descent, Estimate, Scan, as_parts
from .finishing import finish
from .multistart import Search, by_misfit, search
from .scheduling import Work
from .setup import ROUGH, STANDARD, Setup
from .starts.outline import obstacle_starts

_NEAR = 0.12  # beyond the noise: a start this good would only be blurred by the rough solver
_ROUGH_WALL = 0.15  # what the rough solver leaves of a right obstacle; ablation suite: materials
# Ablation suite: sweeps.
_BAD_LOWEST = 0.3  # a misfit at the lowest wavenumber at which the next is searched too
_ODD = 3.0  # times the median misfit: a wavenumber beyond it is left out


class Solution(NamedTuple):
    """A finished fit.

    Attributes:
        scan: Its data, with the guesses of the gains that it came from.
        estimate: Its image, scored at every wavenumber.
        steps: What led to it.
        may_wrap: As for a `Search`.
        hidden_loss: As for the `Evidence`.
        rivals: The ends of other paths that fit about as well.
    """

    scan: Scan
    estimate: Estimate
    steps: list[str]
    may_wrap: bool = False
    rivals: tuple["Solution", ...] = ()
    hidden_loss: float = np.inf

    @property
    def misfit(self) -> float:
        """The root mean square over the wavenumbers that were kept, with no weights."""
        return float(np.sqrt(np.mean(np.take(self.estimate.misfits, self.scan.kept) ** 2)))

    @property
    def gains(self) -> np.ndarray:
        """Those of the data as they were given."""
        return np.multiply(self.estimate.gains, self.scan.gains)

    @property
    def predicted(self) -> list[np.ndarray]:
        """The image's data, in the unit of those that were given."""
        pairs = zip(self.estimate.predicted, self.scan.gains, strict=True)
        return [gain * one.numpy(force=True).astype(complex) for one, gain in pairs]

    @property
    def ending(self) -> str:
        """Why the fit stopped: ``"noise"``, ``"stalled"`` or ``"limit"``."""
        if self.estimate.misfit <= NOISE_MARGIN * self.scan.noise:
            return "noise"
        return "stalled" if self.estimate.settled else "limit"


def solve(setup: Setup, scan: Scan, start: Tensor | None) -> Work[Solution]:
    """Fit one scan, from the setup's starts and from the image `start`, if there is one."""
    image = torch.zeros(2, 2, dtype=torch.complex64).to(setup.device) if start is None else start
    name = "zero" if start is None else "the given start"
    own = Estimate(name, as_parts(image, setup), setup.constraints)
    if not any(np.nansum(abs(one)) for one in scan.data):
        swept, parts = len(scan.data), resampled(0 * own.parts, setup.pixels(STANDARD))
        empty = replace(own, parts=parts, misfit=0, misfits=(0,) * swept, gains=(1,) * swept)
        empty = replace(empty, predicted=tuple(torch.zeros(one.shape) for one in scan.data))
        return Solution(scan, empty, ["the data are zero, so the image is empty"])
    if setup.starts is not None and setup.starts.obstacle:
        return (yield from _from_the_outline(setup, scan))
    if start is not None:
        scored = yield from Descent(setup, ROUGH, setup.every, SCORE).one(scan, own)
        if scored.misfit < np.hypot(_NEAR, scan.noise):
            steps = [f"went on from {name}, at {scored.misfit:.3f}"]
            return (yield from _concluded(setup, scan, own, own, steps))

    given = [own] if start is not None or not any(setup.rounds(0)) else []
    first, searches = 0, (yield from _searches(setup, scan, 0, given))
    if len(setup.rigs) > 2 and (lowest := searches[0][1].ends[0].misfit) > _BAD_LOWEST:
        others = yield from _searches(setup, scan, 1, given)
        first, searches = (1, others) if others[0][1].ends[0].misfit < lowest else (0, searches)
    ends = []
    for guessed, found in searches:
        for end in _finalists(found, setup.kr(first)):
            ends.append((yield from _followed(setup, guessed, first, found, end)))
    winner, *rest = sorted(ends, key=lambda end: end.misfit)
    return winner._replace(rivals=tuple(end for end in rest if as_good(end.misfit, winner.misfit)))


def _from_the_outline(setup: Setup, scan: Scan) -> Work[Solution]:
    """An outline has the right size already, so all wavenumbers are fitted from the first step."""
    drawn = obstacle_starts(setup.rigs, scan.data, setup.disk.radius, setup.pixels(ROUGH))
    starts = [
        Estimate(name, parts.to(setup.dtype).to(setup.device), setup.constraint_choices[0])
        for name, parts in drawn.items()
    ]
    best, *_ = by_misfit((yield from Descent(setup, ROUGH, setup.every, QUICK).of(scan, *starts)))
    steps = [f"took {best.origin} on to {best.misfit:.3f}"]
    if best.misfit > np.hypot(setup.to_beat, _ROUGH_WALL):
        return Solution(scan, best, steps)
    return (yield from _concluded(setup, scan, best, None, steps))


def _searches(
    setup: Setup, scan: Scan, index: int, given: list[Estimate]
) -> Work[list[tuple[Scan, Search]]]:
    """Search from each guess of the gain. Return the best, or all of them if all fit."""
    evidence = scan.data[index], *setup.rigs[index], scan.noises[index]
    searches = []
    for guess in gain_guesses(*evidence) if setup.fit_gain else [1.0]:
        guessed = replace(scan, gains=(guess,) * len(scan.data))
        found = yield from search(setup, guessed, index, given)
        searches.append((guessed, found))
        if found.fits and found.ends[0].constraints.lossless:  # loss can imitate a wrong gain
            break
    if all(found.fits for _, found in searches):
        return searches
    handicaps = [
        found.ends[0].misfit * (CLEARLY if s.gains[0] == 1 else 1) for s, found in searches
    ]
    return [searches[int(np.argmin(handicaps))]]


def _finalists(found: Search, kr: float) -> list[Estimate]:
    """Return the best end, and another that is far from it though it explains the data too."""
    best, *others = found.ends
    rivals = [
        one
        for one in others
        if found.fits
        and as_good(one.misfit, best.misfit)
        and band_distance(one.parts, best.parts, kr) > APART
    ]
    return [best, *rivals[:1]]


def _followed(setup: Setup, scan: Scan, first: int, found: Search, end: Estimate) -> Work[Solution]:
    swept = len(setup.rigs) > 1
    where = f" at k = {setup.rigs[first][0]:.4g}" * swept
    tried = ", ".join(f"{name} {misfit:.2f}" for name, misfit in found.tried.items())
    steps = [f"misfits of the starts{where}: {tried}", f"took {end.origin} on to {end.misfit:.3f}"]
    steps += ["added the higher wavenumbers one at a time"] * swept
    scan, end = yield from climb(setup, scan, end, first)
    solution = yield from _concluded(setup, scan, end, None, steps)
    return solution._replace(may_wrap=found.may_wrap and not swept)


def _concluded(
    setup: Setup, scan: Scan, start: Estimate, given: Estimate | None, steps: list[str]
) -> Work[Solution]:
    """Finish a fit, and keep exactly the wavenumbers that its image explains."""
    if setup.starts is None:  # the lower wavenumbers only lead to the one that the user named
        scan = replace(scan, kept=setup.every[-1:])
    best, last_steps = yield from finish(setup, scan, start, given)
    best = yield from _scored_everywhere(setup, scan, best)
    if setup.starts is not None and (kept := _explained(scan, best)) != scan.kept:
        scan = replace(scan, kept=kept)
        best, last_steps = yield from finish(setup, scan, best, given)
        best = yield from _scored_everywhere(setup, scan, best)
        scan = replace(scan, kept=tuple(sorted({*kept, *_explained(scan, best)})))
    return Solution(scan, best, steps + last_steps)


def _scored_everywhere(setup: Setup, scan: Scan, best: Estimate) -> Work[Estimate]:
    if scan.kept == setup.every:
        return best
    scored = yield from Descent(setup, STANDARD, setup.every, SCORE).one(scan, best)
    return replace(scored, parts=best.parts, misfit=best.misfit, settled=best.settled)


def _explained(scan: Scan, best: Estimate) -> tuple[int, ...]:
    """Return the wavenumbers that fit about as well as most do; or all, if those are too few."""
    misfits, noises = np.array(best.misfits), np.array(scan.errors)
    typical = float(np.median(misfits[list(scan.kept)]))
    allowed = np.clip(_ODD * typical, _NEAR, MOST_MODEL_ERROR)
    kept = np.flatnonzero(misfits < np.hypot(allowed, NOISE_MARGIN * noises)).tolist()
    return tuple(kept if are_enough(kept, scan) else range(len(misfits)))
