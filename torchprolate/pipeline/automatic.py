"""The automatic reconstruction: find the basin, climb the sweep, finish, and judge."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor
from tqdm import tqdm

from .. import _checks
from .._tables import moved_to
from ..acquisition import Acquisition, as_acquisition
from ..inverse.layer import LowRankInverse
from ..physics.noise import estimate_noise
from ..refinement.descent import ENDINGS, QUICK, ROUGH, Effort, Fit
from ..refinement.nonlinear import as_image, as_parts, fit_pixels
from ..refinement.problem import Problem, dot
from ..refinement.sharpening import sharpen
from ..refinement.waves import Wave, build_waves
from ..scattering.analysis import Analysis, analysis_for
from . import fixed, verdict
from .gains import gain_guesses
from .plan import Plan
from .search import Candidate, Search, distance, fit_of
from .settings import Settings
from .starts import Starts, resampled
from .streaming import Outcome

_ROUGH_PIXELS = 2.6, 48  # for each unit of kR, and at least: eight to the wavelength
_HOP = replace(QUICK, steps=4)
_FINISH, _PROBE = Effort(20, tolerance=0.015), Effort(2)
# Clean data of a sweep go on telling more, through multiple scattering, far below the 0.3% to which
# the usual solver is accurate.
_CLEAN, _FINE, _POLISH = 0.006, 1.5, Effort(14, tolerance=0.001, rounds=2, iterations=30, floor=0.0)
_RELEASE = 0.9  # bounds are dropped if the misfit then falls below this share
_LEAST_NOISE = 0.02  # no wavenumber weighs more than one with this noise, as the model errs too
_ODD = 3.0  # a wavenumber whose misfit is this many times the median is named
_APART = (
    0.3  # between images that fit equally well, this distance means that the data cannot decide
)


class Automatic:
    """An `Inversion` that chooses its own way for each scan, with tables that all scans share."""

    def __init__(
        self,
        rigs: Sequence[tuple[complex, Acquisition]],
        noises: Sequence[float | None],
        plan: Plan,
        cutoff: float,
        settings: Settings,
    ) -> None:
        self.rigs, self.noises, self.plan, self.settings = rigs, noises, plan, settings
        self.device, self.size = torch.device(settings.device), rigs[-1][0].real * plan.radius
        for wavenumber, rig in rigs:
            as_acquisition(rig, plan.radius, wavenumber)
        with _checks.without_warnings():  # it lends only its modes and pixels, so any rig will do
            self.layer = LowRankInverse(
                rigs[-1][0].real,
                1,
                plan.radius,
                cutoff,
                plan.size,
                "spectral",
                torch.float32,
                self.device,
            )
        self._starts: dict[int, Starts] = {}

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Automatic":
        pairs = [(k, rig) for (k, _), rig in zip(self.rigs, rigs, strict=True)]
        return Automatic(pairs, self.noises, self.plan, self.layer.cutoff, self.settings)

    def _waves(self, pixels: int, resolution: float) -> list[Wave]:
        placement = torch.float32, self.device, self.settings.conductivity
        return build_waves(self.rigs, self.plan.radius, pixels, resolution, *placement)

    @cached_property
    def rough(self) -> list[Wave]:
        pixels = max(
            _ROUGH_PIXELS[1], 2 * next_fast_len(math.ceil(_ROUGH_PIXELS[0] * self.size / 2), True)
        )
        return self._waves(pixels, ROUGH)

    @cached_property
    def exact(self) -> list[Wave]:
        return self._waves(fit_pixels(self.plan.size, self.size), 1.0)

    @cached_property
    def fine(self) -> list[Wave]:
        return self._waves(self.exact[0].pixels, _FINE)

    @cached_property
    def analysis(self) -> Analysis:
        return analysis_for(self.layer)

    def starts(self, index: int) -> Starts:
        """Return the maker of starts at one of the wavenumbers."""
        if index not in self._starts:
            disk = self.plan.radius, self.plan.support, self.rough[0].pixels
            k, rig = self.rigs[index]
            self._starts[index] = Starts(k, rig, *disk, self.settings.model, self.device)
        return self._starts[index]

    @torch.no_grad()
    def __call__(self, data: Sequence[Tensor]) -> Outcome:
        count, layer, swept = len(data[0]), self.layer, len(self.rigs)
        shapes = {"coefficients": (len(layer.basis),), "image": 2 * (layer.image_size,)}
        shapes |= {"gain": (swept,)} if self.settings.fit_gain else {}
        arrays = {
            key: torch.zeros(count, *shape, dtype=torch.complex64) for key, shape in shapes.items()
        }
        arrays |= {
            "misfit": torch.zeros(count, dtype=torch.float32),
            "trusted": torch.ones(count, dtype=torch.bool),
        }
        arrays |= {"misfits": torch.zeros(count, swept, dtype=torch.float32)} if swept > 1 else {}
        outcome = Outcome(arrays)
        with tqdm(desc="fitting", unit="step", leave=False, delay=3) as bar:
            for index in range(count):
                scan = _Scan(self, [one[index] for one in data], bar.update)
                for key, value in scan.solve().items():
                    if key in arrays:
                        arrays[key][index] = value
                outcome.steps[index], outcome.doubts[index] = scan.steps, scan.doubts
        return outcome


class _Scan:
    """The reconstruction of one scan, with its notes and doubts."""

    def __init__(
        self, owner: Automatic, data: Sequence[Tensor], tick: Callable[[], object]
    ) -> None:
        self.owner, self.tick, self.settings = owner, tick, owner.settings
        self.raw = [scan.numpy().astype(complex) for scan in data]
        self.noises = [
            estimate_noise(scan, *rig) if known is None else known
            for scan, rig, known in zip(self.raw, owner.rigs, owner.noises, strict=True)
        ]
        self.guesses: list[complex] = [1.0] * len(data)
        self.steps: list[str] = []
        self.doubts: list[str] = []

    def _levels(self) -> np.ndarray:
        """Return each wavenumber's noise, with a typical one where it is unknown."""
        known = [noise for noise in self.noises if noise is not None]
        typical = float(np.median(known)) if known else 0.0
        return np.array([typical if noise is None else noise for noise in self.noises])

    def _problem(
        self, waves: list[Wave], chosen: Sequence[int], misfits: np.ndarray | None = None
    ) -> Problem:
        """Weigh each wavenumber by its noise, or by its misfit if that stands out."""
        levels = np.maximum(self._levels()[list(chosen)], _LEAST_NOISE)
        if misfits is not None:
            odd = misfits / levels > 2 * max(1, np.median(misfits / levels))
            levels = np.where(odd, misfits * np.maximum(1, misfits / levels / _ODD), levels)
        counts = np.array([self.owner.rigs[j][1].measured.sum() for j in chosen])
        data = [
            moved_to(waves[j], torch.from_numpy(self.raw[j][None] / self.guesses[j]))
            for j in chosen
        ]
        weights = data[0].real.new_tensor(counts / levels**2)
        return Problem.of([waves[j] for j in chosen], data, weights, self.settings.fit_gain)

    def _fit(self, problem: Problem, start: Candidate, effort: Effort) -> tuple[Candidate, Fit]:
        noise = math.sqrt(float(np.mean(self._levels() ** 2)))
        fit = fit_of(problem, [start], noise, effort, self.tick)
        return replace(start, parts=fit.parts[0], misfit=float(fit.misfit)), fit

    def _search(self, index: int) -> Search:
        owner, settings, noise = self.owner, self.settings, self.noises[index]
        (k, rig), size = owner.rigs[index], owner.rough[index].size
        few = (
            len(owner.rigs) == 1 and verdict.independent_entries(rig) < 1.3 * size**2 and size < 40
        )
        searches = []
        for guess in gain_guesses(self.raw[index], k, rig, noise) if settings.fit_gain else [1.0]:
            self.guesses[index] = guess
            problem = self._problem(owner.rough, [index])
            search = Search(problem, noise, settings.lossless, settings.floor, few, self.tick)
            search.run(owner.starts(index), self.raw[index] / guess, noise, settings.rytov)
            searches.append((search, guess))
            if search.found:
                break
        search, guess = min(searches, key=lambda pair: pair[0].ends[0].misfit)
        self.guesses = [guess] * len(self.guesses)
        return search

    def _first(self) -> tuple[int, Search]:
        """Search at the lowest wavenumber, which scatters least, or at the next if it is bad."""
        searches = [self._search(0)]
        if len(self.raw) > 2 and searches[0].ends[0].misfit > 0.3:
            guesses = list(self.guesses)
            searches.append(self._search(1))
            if searches[1].ends[0].misfit >= searches[0].ends[0].misfit:
                self.guesses, searches = guesses, searches[:1]
        search, index = searches[-1], len(searches) - 1
        best, where = (
            search.ends[0],
            f" at k = {self.owner.rigs[index][0]:.4g}" * (len(self.raw) > 1),
        )
        tried = ", ".join(f"{name} {misfit:.2f}" for name, misfit in search.tried.items())
        alone = "; scattering is weak enough to need no other" * (list(search.tried) == ["Born"])
        self.steps.append(f"misfits of the starts{where}: {tried}{alone}")
        self.steps.append(
            f"went on from {best.name}, which the first steps took lowest, to {best.misfit:.3f}"
        )
        return index, search

    def _climb(self, best: Candidate, first: int) -> Candidate:
        """Add one wavenumber at a time, beside the last good one only, so the cost is linear."""
        waves, last, free = self.owner.rough, first, (self.settings.lossless, self.settings.floor)
        for index in range(first + 1, len(waves)):
            if self.settings.fit_gain:
                self._guess_gain(best, index)
            problem = self._problem(waves, [last, index])
            trial, fit = self._fit(problem, best, _HOP)
            expected = 1.5 * math.hypot(best.misfit, self._levels()[index]) + 0.02
            if trial.misfit > expected and (trial.lossless, trial.floor) != free:
                freed, other = self._fit(problem, trial.freed(*free), _HOP)
                again, same = self._fit(problem, trial, _HOP)
                trial, fit = (freed, other) if freed.misfit < 0.7 * again.misfit else (again, same)
            if float(fit.misfits[0, 1]) < max(
                0.35, 2 * expected
            ):  # or else it would spoil the image
                best, last = trial, index
        self.steps.append("added the higher wavenumbers one at a time, and then fitted all at once")
        return best

    def _guess_gain(self, best: Candidate, index: int) -> None:
        """Take a very different gain from the image so far, if that predicts the data's shape."""
        problem = self._problem(self.owner.rough, [index])
        model = problem.at(best.parts[None], False).simulated[0]
        overlap, power = complex(dot(model, problem.data[0])), float(dot(model, model).real)
        if abs(overlap) ** 2 > 0.6 * power > 0 and abs(overlap / power - 1) > 0.3:
            self.guesses[index] *= overlap / power

    def _sharpened(self, parts: Tensor) -> Tensor:
        layer = self.owner.layer
        coefficients = self.owner.analysis(as_image(parts[None], parts.shape[-1]))
        image = sharpen(layer, coefficients, method=self.settings.sharpening or "learned")
        factor = self.owner.exact[0].pixels // layer.image_size
        return as_parts(image.repeat_interleave(factor, 1).repeat_interleave(factor, 2))[0]

    def _finish(self, best: Candidate) -> tuple[Candidate, Fit]:
        owner, every = self.owner, range(len(self.raw))
        free, pixels = (self.settings.lossless, self.settings.floor), owner.exact[0].pixels
        best = replace(best, parts=resampled(best.parts, 1, pixels, 1))
        problem = self._problem(owner.exact, every)
        if len(every) > 1:
            misfits = self._fit(problem, best, Effort(0))[1].misfits[0].numpy(force=True)
            problem = self._problem(owner.exact, every, misfits)
        best, fit = self._fit(problem, best, _FINISH)
        level = math.sqrt(float(np.mean(self._levels() ** 2)))
        if (best.lossless, best.floor) != free and best.misfit > max(0.9 * level, _CLEAN / 2):
            freed = self._fit(problem, best.freed(*free), _PROBE)[0]
            if freed.misfit < _RELEASE * best.misfit:
                best, fit = self._fit(problem, freed, _FINISH)
        if len(every) > 1 and best.misfit < _CLEAN and level < _CLEAN / 3:
            best, fit = self._fit(self._problem(owner.fine, every), best, _POLISH)
            self.steps.append("went on with a finer solver, as the data are clean")
        return best, fit

    def solve(self) -> dict[str, Tensor]:
        """Return the arrays of the output file."""
        owner, settings = self.owner, self.settings
        if not any(np.nansum(abs(scan)) for scan in self.raw):
            self.steps.append("the data are zero, so the image is empty")
            return {"gain": torch.ones(len(self.raw))}
        first, search = self._first()
        best = self._climb(search.ends[0], first) if len(self.raw) > 1 else search.ends[0]
        best, fit = self._finish(best)
        held = ["Im q = 0"] * (best.lossless > settings.lossless) + ["Re q ≥ 0"] * (
            best.floor > settings.floor
        )
        if held:
            self.steps.append(f"kept {' and '.join(held)}, as the data fit no better without")
        ending = fixed.ENDINGS[ENDINGS[int(fit.ending)]]
        self.steps.append(f"refined until {ending}, at {best.misfit:.3g}")
        image = as_image(fit.parts, owner.plan.size)[0]
        misfits = fit.misfits[0].cpu()
        self._judge(search, image.cpu(), misfits.numpy(), best.misfit)
        return {
            "coefficients": owner.analysis(as_image(fit.parts, fit.parts.shape[-1]))[0].cpu(),
            "image": image.cpu(),
            "gain": fit.gains[0].cpu() * torch.tensor(self.guesses),
            "misfit": misfits.square().mean().sqrt(),
            "misfits": misfits,
            "trusted": torch.tensor(not self.doubts),
        }

    def _judge(self, search: Search, image: Tensor, misfits: np.ndarray, overall: float) -> None:
        owner, swept = self.owner, len(misfits) > 1
        limits = np.array([verdict.fit_limit(noise) for noise in self.noises])
        odd = (misfits > _ODD * np.median(misfits)) & (misfits > limits)
        excess = math.sqrt(float(np.mean((misfits / limits)[~odd] ** 2)))
        level = math.sqrt(float(np.mean(misfits[~odd] ** 2)))
        doubts = [verdict.misfit_doubt(level, level / max(excess, 1e-9), self.settings, swept)]
        for index in np.flatnonzero(odd).tolist():
            doubts.append(
                f"the wavenumber {owner.rigs[index][0]:.5g} fits far worse than the rest, with a "
                f"misfit of {misfits[index]:.2f} against {np.median(misfits):.2f}, so it was "
                "given little weight. Check its data, or leave it out."
            )
        best, *others = search.ends
        rivals = [one for one in others if one.misfit < 1.15 * best.misfit + 0.005 and not swept]
        apart = max((distance(best.parts, one.parts, owner.size) for one in rivals), default=0)
        if apart > _APART and not doubts[0]:
            doubts.append(
                f"the image cannot be trusted: different starts fit the data equally well, but end "
                f"{apart:.0%} apart. Measure with more sensors or frequencies."
            )
        doubts += [verdict.opacity_doubt(image, owner.size), verdict.coverage_doubt(owner.exact)]
        doubts += [verdict.gain_doubt(image, owner.size)] if self.settings.fit_gain else []
        self.doubts = list(filter(None, doubts))
