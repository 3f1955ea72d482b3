"""The engine for large, weak scatterers: a few sources at a time, on the iterative solver.

benchmarks/ultrasound.py checks the constants.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice

import numpy as np
import torch
from torch import Tensor

from ...equations.equation import Constraints
from ...fitting.models.large_waves import LargeWaves
from ...fitting.problem import Bounds
from ...fitting.protocols import DataTerm
from ...fitting.subsets import SubsetProblem, spread_subsets
from ...pixels import inside_disk, regridded
from ...scattering.iterative import points_across
from ..descents import Descent
from ..grid import FINE, Grid
from ..plan import Plan
from ..scan import Estimate, Match, Scan
from .engine import Feature, Stage
from .problems import data_term
from .subsets import Step, SubsetEngine

_SOURCES = 8  # in a step
_CLIMBING_STEPS = 80  # over the whole sweep
_LEAST_STEPS, _USUAL_STEPS = 3, 16  # at one wavenumber; the polish takes at least the latter
_POLISHED_SHARE = 0.4  # of the sweep, which the polish revisits
_RELAXATION, _POLISHING, _MOMENTUM = 0.45, 0.6, 0.5
_SMOOTHING = 0.0045  # the prior's weight, over the misfit, the peak and the wavelength in pixels
_SCORED_WAVENUMBERS = 4
_BYTES = 3500  # for each (kR)²


def _pixels(grid: Grid) -> int:
    """Return the size of the unknowns' grid. It is finer than the solver's, to hold sharp edges."""
    return points_across(FINE * grid.kr())


def _step(grid: Grid, index: int, share: float = 1.0) -> Step:
    """Return a step at one wavenumber. A smaller `share` makes it calmer."""
    wavelength, cost = math.pi * _pixels(grid) / grid.kr(index), (grid.kr(index) / grid.kr()) ** 3
    smoothing = share * _SMOOTHING * wavelength
    return Step(index, _SOURCES, share * _RELAXATION, _MOMENTUM, smoothing, cost=cost)


def _climbing(grid: Grid, index: int, wavenumbers: int) -> list[Step]:
    """Return the steps at one of so many wavenumbers."""
    count = np.clip(round(_CLIMBING_STEPS / wavenumbers), _LEAST_STEPS, _USUAL_STEPS)
    return [_step(grid, index)] * int(count)


def _polishing(grid: Grid, chosen: Sequence[int]) -> list[Step]:
    """Return calm steps on the upper wavenumbers. They meet twice the sources that kR asks for."""
    sources = min(grid.rigs[-1][1].shape[1], grid.kr())
    visits = max(_USUAL_STEPS, round(2 * sources / _SOURCES)) // 2
    upper = chosen[-math.ceil(_POLISHED_SHARE * len(chosen)) :]
    places = (np.arange(visits) * (math.sqrt(5) - 1) / 2 % 1 * len(upper)).astype(int)
    return [_step(grid, upper[-1 - place], _POLISHING) for place in places.repeat(2)]


def _residual(problem: SubsetProblem) -> float:
    assert isinstance(problem.model, LargeWaves)
    return problem.model.solver.worst_residual


class LargeWavesEngine(SubsetEngine):
    """Once its solver has failed to converge, it leaves an estimate as it is."""

    supports = frozenset({Feature.SWEEPS})

    def needed_bytes(self, plan: Plan) -> float:
        return _BYTES * plan.grid.kr() ** 2

    def work(self, plan: Plan) -> float:
        grid = plan.grid
        climb = [step for index in grid.every for step in _climbing(grid, index, len(grid.rigs))]
        polishes = 1 if plan.regulariser.denoiser is None else 2
        return sum(step.cost for step in climb + polishes * _polishing(grid, grid.every))

    def on_grid(self, plan: Plan, parts: Tensor) -> Tensor:
        return regridded(parts, _pixels(plan.grid))

    def seen(self, parts: Tensor) -> Tensor:
        return parts.new_tensor(inside_disk(parts.shape[-1]))

    def bounds(self, plan: Plan, constraints: Constraints, parts: Tensor) -> Bounds:
        """Leave free what `_cut` enforces at the end, as the steps would pile up spikes there."""
        lower, upper = super().bounds(plan, constraints, parts)
        if plan.is_of_sound:
            lower[1:] = -math.inf
        return Bounds(lower, upper)

    def _cut(self, plan: Plan, estimate: Estimate) -> Estimate:
        """Return an estimate within all its bounds, and with nothing outside the disk."""
        parts = estimate.parts
        parts = super().bounds(plan, estimate.constraints, parts).project(parts)
        return replace(estimate, parts=parts * self.seen(parts), memory=None)

    def problem(self, plan: Plan, scan: Scan, index: int) -> SubsetProblem:
        grid, (k, rig) = plan.grid, plan.grid.rigs[index]
        loss = grid.kr() / grid.kr(index) if plan.conductivity else 1.0
        model = LargeWaves(
            k, rig, grid.disk.radius, _pixels(grid), grid.device, loss, plan.is_of_sound
        )
        data = torch.from_numpy((scan.data[index] / scan.gains[index]).astype(np.complex64))[None]
        views = data[0].isfinite().any(dim=0).nonzero()[:, 0].to(grid.device)
        data = data.to(grid.device)

        def term(chosen: Tensor) -> DataTerm:
            return data_term(plan, index, data.index_select(2, chosen), chosen.numpy(force=True))

        return SubsetProblem(model, term, views)

    def descended(self, descent: Descent, scan: Scan, estimate: Estimate) -> Estimate:
        grid, stage, chosen = descent.plan.grid, descent.stage, descent.chosen
        is_climbing = stage in (Stage.SEARCH, Stage.HOP)
        if is_climbing:
            steps = _climbing(grid, chosen[-1], len(scan.kept))
        elif stage is Stage.TRIAL:
            steps = [_step(grid, index) for index in sorted(islice(cycle(chosen), _USUAL_STEPS))]
        else:
            steps = _polishing(grid, chosen)
        optimiser, residual = self.optimiser(descent.plan, estimate), estimate.residual
        for problem in self.stepping(descent, scan, optimiser, [] if residual else steps):
            if residual := _residual(problem):
                break
        end = replace(estimate, parts=optimiser.parts, settled=False, residual=residual)
        if not is_climbing:
            return self.scored(descent, scan, self._cut(descent.plan, end))
        # The misfits that the steps met are a fair guide while the sweep is climbed.
        matches = {chosen[-1]: Match(optimiser.misfit)}
        return replace(end, misfit=optimiser.misfit, matches=matches, memory=optimiser)

    def scored(self, descent: Descent, scan: Scan, estimate: Estimate) -> Estimate:
        """Simulate some sources, at a few wavenumbers from all over those that were chosen.

        Unless this is a glance, the lowest of them takes all its sources, since any may be faulty.
        """
        plan, chosen, is_glance = descent.plan, descent.chosen, descent.stage is Stage.GLANCE
        if estimate.residual:
            chosen = chosen[:1]
        elif is_glance or not plan.fit_gain:  # or else each wavenumber is to have its gain
            places = np.linspace(0, len(chosen) - 1, _SCORED_WAVENUMBERS + 1)[1:].round()
            chosen = tuple(chosen[int(place)] for place in np.unique(places))
        matches, residual = {}, estimate.residual
        for index in chosen:
            problem = self.problem(plan, scan, index)
            takes_all = index == chosen[0] and not (is_glance or residual)
            matches[index] = _match(problem, estimate.parts, scan, index, takes_all)
            # A poor start that loses does not count.
            residual = residual if is_glance else max(residual, _residual(problem))
        misfit = math.sqrt(scan.weights(chosen) @ [match.misfit**2 for match in matches.values()])
        return replace(estimate, misfit=misfit, matches=matches, residual=residual)


def _match(problem: SubsetProblem, parts: Tensor, scan: Scan, index: int, takes_all: bool) -> Match:
    some = next(spread_subsets(len(problem.views), _SOURCES, index)).to(parts.device)
    views = problem.views if takes_all else problem.views.index_select(0, some)
    # The fields of all the sources would not fit in the memory at once.
    groups = [problem.model.linearise(parts, group).data for group in views.split(_SOURCES)]
    comparison = problem.term(views).compare(torch.cat(groups, dim=2), parts.new_zeros(1))
    predicted = torch.full(scan.data[index].shape, math.nan, dtype=torch.complex64)
    predicted[:, views.cpu()] = comparison.predicted[0].cpu()
    misfit = float(comparison.misfit)
    return Match(misfit if math.isfinite(misfit) else math.inf, complex(comparison.gain), predicted)


LARGE_WAVES = LargeWavesEngine()
