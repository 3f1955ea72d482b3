"""The stages of one scan's automatic fit: find the basin, climb the sweep, finish, and judge."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._tables import moved_to
from ..physics.noise import estimate_noise
from ..refinement.descent import ENDINGS, QUICK, Effort, Fit
from ..refinement.direction import low_pass
from ..refinement.nonlinear import as_image
from ..refinement.problem import Problem, dot
from ..refinement.sharpening import sharpen
from ..refinement.waves import Wave
from . import fixed, verdict
from .gains import gain_guesses
from .search import TIGHT, Candidate, Search, as_good, bounds_of, distance, fit_of
from .starts import resampled
from .workshop import Workshop

_HOP = replace(QUICK, steps=4)
# A climb need only stay in its basin. At the rough solver's own error, more steps fit that error.
_SHORT_HOP, _ON_TRACK = replace(QUICK, steps=2), 0.025
_FINISH = Effort(20, tolerance=0.025)
# A smooth scatterer gets steps within the band that its own refraction widens, and little total
# variation, whose staircases the data could never remove.
_SMOOTH = Effort(6, tolerance=0.004, rounds=1, iterations=12, floor=0.0, band=1.7)
_SMOOTH_START = 1.25  # times 2k: what lies beyond it so far is mostly those staircases
# Clean data go on telling more, far below the 0.3% to which the usual solver is accurate.
_CLEAN, _POLISH = 0.004, replace(_SMOOTH, steps=3, tolerance=0.0003, iterations=20)
_RELEASE = 0.9  # bounds are dropped at the end if the misfit then falls below this share
_CLEARLY = 0.7  # on the rough solver, a looser model must cut the misfit to this share
_LEAST_NOISE = 0.02  # no wavenumber weighs more than one with this noise, as the model errs too


class _End(NamedTuple):
    """A finished fit, with the root mean square of its misfits and what led to it."""

    search: Search
    best: Candidate
    fit: Fit
    level: float
    guesses: list[complex]
    steps: list[str]


class ScanFit:
    """The reconstruction of one scan, with its notes and doubts."""

    def __init__(self, shop: Workshop, data: Sequence[Tensor], tick: Callable[[], object]) -> None:
        self.shop, self.tick, self.settings = shop, tick, shop.settings
        self.raw = [scan.numpy().astype(complex) for scan in data]
        self.noises = [
            estimate_noise(scan, *rig) if known is None else known
            for scan, rig, known in zip(self.raw, shop.rigs, shop.noises, strict=True)
        ]
        self.guesses: list[complex] = [1.0] * len(data)
        self.steps: list[str] = []
        self.doubts: list[str] = []

    def _levels(self) -> np.ndarray:
        """Return each wavenumber's noise, with a typical one where it is unknown."""
        known = [noise for noise in self.noises if noise is not None]
        typical = float(np.median(known)) if known else 0.0
        return np.array([typical if noise is None else noise for noise in self.noises])

    def _noise(self) -> float:
        return math.sqrt(float(np.mean(self._levels() ** 2)))

    def _problem(
        self, waves: list[Wave], chosen: Sequence[int], misfits: np.ndarray | None = None
    ) -> Problem:
        """Weigh each wavenumber by its noise, or by a misfit that stands out or stands alone."""
        levels = np.maximum(self._levels()[list(chosen)], _LEAST_NOISE)
        if misfits is not None:
            unknown = [self.noises[j] is None for j in chosen]
            levels = np.where(unknown, np.maximum(misfits, _LEAST_NOISE), levels)
            odd = misfits / levels > 2 * max(1, np.median(misfits / levels))
            levels = np.where(odd, misfits * np.maximum(1, misfits / levels / verdict.ODD), levels)
        counts = np.array([self.shop.rigs[j][1].measured.sum() for j in chosen])
        data = [
            moved_to(waves[j], torch.from_numpy(self.raw[j][None] / self.guesses[j]))
            for j in chosen
        ]
        weights = data[0].real.new_tensor(counts / levels**2)
        return Problem.of([waves[j] for j in chosen], data, weights, self.settings.fit_gain)

    def _fit(self, problem: Problem, start: Candidate, effort: Effort) -> tuple[Candidate, Fit]:
        fit = fit_of(problem, [start], self._noise(), effort, self.tick)
        return replace(start, parts=fit.parts[0], misfit=float(fit.misfit)), fit

    def _searches(self, index: int) -> list[tuple[Search, complex]]:
        """Return the search from the best guess of the gain, or from each that fits the data."""
        shop, settings, noise = self.shop, self.settings, self.noises[index]
        (k, rig), size = shop.rigs[index], shop.rough[index].size
        few = len(shop.rigs) == 1 and verdict.independent_entries(rig) < 1.3 * size**2 and size < 40
        searches = []
        for guess in gain_guesses(self.raw[index], k, rig, noise) if settings.fit_gain else [1.0]:
            self.guesses[index] = guess
            problem = self._problem(shop.rough, [index])
            search = Search(problem, noise, settings.lossless, settings.floor, few, self.tick)
            search.run(shop.starts(index), self.raw[index] / guess, noise, settings.rytov)
            searches.append((search, guess))
            if search.fits and search.ends[0].lossless:  # loss can imitate a wrong gain
                break
        best = min(
            searches, key=lambda pair: pair[0].ends[0].misfit * (_CLEARLY if pair[1] == 1 else 1)
        )
        return searches if all(search.fits for search, _ in searches) else [best]

    def _first(self) -> tuple[int, list[tuple[Search, complex]]]:
        """Search at the lowest wavenumber, which scatters least, or at the next if it is bad."""
        lowest = self._searches(0)
        if len(self.raw) > 2 and (misfit := lowest[0][0].ends[0].misfit) > 0.3:
            second = self._searches(1)
            if second[0][0].ends[0].misfit < misfit:
                return 1, second
        return 0, lowest

    def _follow(self, first: int, search: Search, guess: complex) -> _End:
        """Take the winner of a search through all the wavenumbers, to its end."""
        best, swept = search.ends[0], len(self.raw) > 1
        where = f" at k = {self.shop.rigs[first][0]:.4g}" * swept
        tried = ", ".join(f"{name} {misfit:.2f}" for name, misfit in search.tried.items())
        alone = "; scattering is weak enough to need no other" * (list(search.tried) == ["Born"])
        self.guesses = [guess] * len(self.raw)
        self.steps = [
            f"misfits of the starts{where}: {tried}{alone}",
            f"went on from {best.name}, which the first steps took lowest, to {best.misfit:.3f}",
        ]
        best, fit = self._finish(self._climb(best, first) if swept else best)
        level = float(fit.misfits.square().mean().sqrt())
        return _End(search, best, fit, level, self.guesses, self.steps)

    def _climb(self, best: Candidate, first: int) -> Candidate:
        """Add one wavenumber at a time, beside the last good one only, so the cost is linear."""
        waves, last, free = self.shop.rough, first, (self.settings.lossless, self.settings.floor)
        for index in range(first + 1, len(waves)):
            if self.settings.fit_gain:
                self._guess_gain(best, index)
            problem = self._problem(waves, [last, index])
            trial, fit = self._fit(problem, best, _SHORT_HOP if best.misfit < _ON_TRACK else _HOP)
            expected = 1.5 * math.hypot(best.misfit, self._levels()[index]) + 0.02
            if trial.bounds != TIGHT and index <= first + 2:
                # One weak or faulty wavenumber can ask for bounds that the scatterer does not.
                held, other = self._fit(problem, best.bounded(*TIGHT), _HOP)
                if _CLEARLY * other.misfits[0, 1] < fit.misfits[0, 1]:
                    trial, fit = held, other
            elif trial.misfit > expected and trial.bounds != free:
                freed, other = self._fit(problem, trial.bounded(*free), _HOP)
                trial, fit = self._fit(problem, trial, _HOP)
                if freed.misfit < _CLEARLY * trial.misfit:
                    trial, fit = freed, other
            if float(fit.misfits[0, 1]) < max(
                0.35, 2 * expected
            ):  # or else it would spoil the image
                best, last = trial, index
        self.steps.append("added the higher wavenumbers one at a time, and then fitted all at once")
        return best

    def _guess_gain(self, best: Candidate, index: int) -> None:
        """Take a very different gain from the image so far, if that predicts the data's shape."""
        problem = self._problem(self.shop.rough, [index])
        model = problem.at(best.parts[None], False).simulated[0]
        overlap, power = complex(dot(model, problem.data[0])), float(dot(model, model).real)
        if abs(overlap) ** 2 > 0.6 * power > 0 and abs(overlap / power - 1) > 0.3:
            self.guesses[index] *= overlap / power

    def _descend(self, problem: Problem, best: Candidate, effort: Effort) -> tuple[Candidate, Fit]:
        """Fit, and drop our own bounds if the data ask for it."""
        best, fit = self._fit(problem, best, effort)
        free = self.settings.lossless, self.settings.floor
        if best.bounds != free and best.misfit > max(0.9 * self._noise(), _CLEAN):
            freed = self._fit(problem, best.bounded(*free), replace(effort, steps=2))[0]
            if freed.misfit < _RELEASE * best.misfit:
                return self._fit(problem, freed, effort)
        return best, fit

    def _finish(self, best: Candidate) -> tuple[Candidate, Fit]:
        shop, every, smooth = self.shop, range(len(self.raw)), False
        best = replace(best, parts=resampled(best.parts, 1, shop.exact[0].pixels, 1))
        problem = self._problem(shop.exact, every)
        if len(every) > 1:
            misfits = self._fit(problem, best, Effort(0))[1].misfits[0].numpy(force=True)
            problem = self._problem(shop.exact, every, misfits)
            if shop.edges.apply:
                best = replace(best, parts=shop.edges.redrawn(best.parts[None])[0])
                smooth = shop.edges.is_smooth(best.parts)
        if not smooth:
            best, fit = self._descend(problem, best, _FINISH)
            bounds = bounds_of([best], self._noise())
            fit, kept = shop.edges(problem, fit, bounds, _FINISH, self.tick)
            self.steps += ["drew the edges with the learned sharpener"] * bool(kept)
            return replace(best, parts=fit.parts[0], misfit=float(fit.misfit)), fit
        window = low_pass(best.parts, 2 * shop.size * _SMOOTH_START)
        parts = torch.fft.irfft2(torch.fft.rfft2(best.parts) * window, best.parts.shape[-2:])
        best, fit = self._descend(problem, replace(best, parts=parts), _SMOOTH)
        self.steps.append("kept the image smooth, as the data show no sharp edges")
        if best.misfit < _CLEAN:
            best, fit = self._fit(replace(problem, waves=shop.fine), best, _POLISH)
            self.steps.append("went on with a finer solver, as the data are clean")
        return best, fit

    def solve(self) -> dict[str, Tensor]:
        """Return the arrays of the output file."""
        shop, settings = self.shop, self.settings
        if not any(np.nansum(abs(scan)) for scan in self.raw):
            self.steps.append("the data are zero, so the image is empty")
            return {"gain": torch.ones(len(self.raw))}
        first, searches = self._first()
        ends = sorted((self._follow(first, *one) for one in searches), key=lambda end: end.level)
        search, best, fit, level, self.guesses, self.steps = ends[0]
        held = ["Im q = 0"] * (best.lossless > settings.lossless) + ["Re q ≥ 0"] * (
            best.floor > settings.floor
        )
        if held:
            self.steps.append(f"kept {' and '.join(held)}, as the data fit no better without")
        ending = fixed.ENDINGS[ENDINGS[int(fit.ending)]]
        self.steps.append(f"refined until {ending}, at {best.misfit:.3g}")
        image = as_image(fit.parts, shop.plan.size)[0]
        misfits = fit.misfits[0].cpu()
        self._judge(search, image.cpu(), misfits.numpy())
        for other in (end for end in ends[1:] if as_good(end.level, level)):
            doubt = verdict.rival_gain_doubt(distance(best.parts, other.best.parts, shop.size))
            self.doubts += [doubt] if doubt else []
        coefficients = shop.analysis(as_image(fit.parts, fit.parts.shape[-1]))[0]
        if method := settings.sharpening:
            image = sharpen(shop.layer, coefficients, method=method)
            self.steps.append(f"sharpened the image by the method {method}")
        return {
            "coefficients": coefficients.cpu(),
            "image": image.cpu(),
            "gain": fit.gains[0].cpu() * torch.tensor(self.guesses),
            "misfit": torch.tensor(level),
            "misfits": misfits,
            "trusted": torch.tensor(not self.doubts),
        }

    def _judge(self, search: Search, image: Tensor, misfits: np.ndarray) -> None:
        shop, wavenumbers = self.shop, [k for k, _ in self.shop.rigs]
        strict, known = len(misfits) == 1 and search.may_wrap, (self.noises, shop.calibrations)
        limits = np.array([verdict.fit_limit(*pair, strict) for pair in zip(*known, strict=True)])
        doubts = verdict.fit_doubts(misfits, limits, wavenumbers, self.settings)
        if not doubts and len(misfits) == 1:
            doubts = [verdict.spread_doubt(search.spread())]
        doubts += [verdict.opacity_doubt(image, shop.size), verdict.coverage_doubt(shop.exact)]
        doubts += [verdict.gain_doubt(image, shop.size)] if self.settings.fit_gain else []
        self.doubts = list(filter(None, doubts))
