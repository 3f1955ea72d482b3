"""The engine for small and strong scatterers: Gauss-Newton steps on the direct solver."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..._tables import moved_to
from ...fitting.direction import Effort
from ...fitting.models.waves import WaveModel, step_bytes
from ...fitting.optimiser import Fit, descend
from ...fitting.priors.denoiser import plug_and_play, schedule_for
from ...fitting.priors.formula import LEAST_MISFIT
from ...fitting.problem import Problem
from ...harmonics import needed_directions
from ...pixels import inside_disk, resampled
from ...significance import SOLVER_ERROR
from ..descents import Descent
from ..grid import FINE, ROUGH, STANDARD, pixels_under
from ..plan import Plan
from ..scan import Estimate, Match, Scan
from .engine import Feature, Stage
from .problems import data_term, limits

_SEARCH = Effort(steps=25, tolerance=0.04, rounds=2, iterations=6)  # goes with the rough solver
# An image that changes and comes no nearer to its goal is mostly growing spikes, in a false
# minimum. Those also make each solve slower. Ablation suite: strong.
_HEADING = replace(_SEARCH, must_gain=True)
_TRIAL = replace(_SEARCH, steps=4)
_FINISH = Effort(20, tolerance=0.025)
# No sharpener knows densities, and no formula steep edges, so those take more work. Ablation
# suite: materials.
_PATIENT = Effort(12, tolerance=0.004, iterations=12)
# A smooth scatterer gets steps within the band that its own refraction widens. Ablation suite:
# sweeps.
_SMOOTH = Effort(6, tolerance=0.004, rounds=1, iterations=12, band=1.7)
_POLISH = replace(_SMOOTH, steps=3, tolerance=0.0003, iterations=20)
_STAGES = {  # the solver's resolution, and the effort
    Stage.GLANCE: (ROUGH, Effort(0)),
    Stage.SEARCH: (ROUGH, _SEARCH),
    Stage.HOP: (ROUGH, _TRIAL),
    Stage.TRIAL: (ROUGH, _TRIAL),
    Stage.SCORE: (STANDARD, Effort(0)),
    Stage.FINISH: (STANDARD, _FINISH),
    Stage.BRIEF_FINISH: (STANDARD, _SEARCH),
    Stage.DENOISE: (STANDARD, Effort(0)),
    Stage.DENOISE_AGAIN: (STANDARD, Effort(0)),
    Stage.STEEPEN: (STANDARD, replace(_PATIENT, steps=_SMOOTH.steps)),
    Stage.SMOOTH: (STANDARD, _SMOOTH),
    Stage.POLISH: (FINE, _POLISH),
}
_DENOISING = Stage.DENOISE, Stage.DENOISE_AGAIN
# A thin wall is all edge, so the smoothing that a larger misfit asks for would fill its cavity.
_MOST_FOR_A_WALL = 0.1
# Entries of stored fields in one batch: what a CPU's cache holds, or a gigabyte elsewhere.
_CPU_ENTRIES, _DEVICE_ENTRIES = 2**21, 2**27
# A fit holds solvers of several resolutions, and polar samples for each of its pixels.
# benchmarks/memory.py checks both.
_FIT_OVER_STEP, BYTES_PER_PIXEL = 1.6, 700


class GaussNewton:
    """An `Engine` that fits all the data of a batch of scans at once."""

    supports = frozenset(Feature)
    converges = True
    probing_steps = 2
    model_error = SOLVER_ERROR

    def score(self, descent: Descent, items: Sequence[tuple[Scan, Estimate]]) -> list[Estimate]:
        return self.descend(descent, items)  # with no steps

    def descend(self, descent: Descent, items: Sequence[tuple[Scan, Estimate]]) -> list[Estimate]:
        plan = descent.plan
        denoiser = plan.regulariser.denoiser if descent.stage in _DENOISING else None
        pixels = pixels_under(denoiser, plan.grid.kr())
        model = plan.models.waves(_STAGES[descent.stage][0], pixels).at(descent.chosen)
        starts = torch.stack([resampled(start.parts, model.pixels) for _, start in items])
        # Images of like strength need the same grid of fields, and about as many steps.
        order, results = starts.abs().amax(dim=(1, 2, 3)).argsort(), dict[int, Estimate]()
        for rows in order.split(_scans_at_once(model)):
            scans, estimates = zip(*(items[row] for row in rows.tolist()), strict=True)
            goals = descent.goal and starts.new_tensor(list(map(descent.goal, scans)))
            fit = _fitted(descent, _problem(descent, model, scans, estimates), starts[rows], goals)
            results |= zip(rows.tolist(), _ends(fit, estimates, descent.chosen), strict=True)
        return [results[row] for row in range(len(items))]

    def needed_bytes(self, plan: Plan) -> float:
        grid = plan.grid
        steps = step_bytes([grid.kr(index) for index in grid.every], plan.material)
        return _FIT_OVER_STEP * steps + BYTES_PER_PIXEL * grid.pixels(STANDARD) ** 2

    def work(self, plan: Plan) -> None:
        return None  # each descent goes on for as long as it gains


def _problem(
    descent: Descent, model: WaveModel, scans: Sequence[Scan], estimates: Sequence[Estimate]
) -> Problem:
    plan, like, terms = descent.plan, model.transfers[0], []
    for index in descent.chosen:
        data = np.stack([scan.data[index] / scan.gains[index] for scan in scans])
        terms.append(data_term(plan, index, moved_to(model.sampler, torch.from_numpy(data))))
    table = np.array([limits(plan, start.constraints) for start in estimates])
    table = np.where(inside_disk(model.pixels), table[..., None, None], 0)
    weights = like.new_tensor(np.stack([scan.weights(descent.chosen) for scan in scans]))
    return Problem(model, terms, weights, model.bounds(*like.new_tensor(table).unbind(2)))


def _effort(descent: Descent) -> Effort:
    plan, effort = descent.plan, _STAGES[descent.stage][1]
    if plan.equation.extras and descent.stage in (Stage.FINISH, Stage.BRIEF_FINISH):
        effort = _PATIENT
    if descent.stage is Stage.SEARCH and descent.goal:
        effort = _HEADING
    return replace(effort, steps=min(effort.steps, descent.steps or effort.steps, plan.most_steps))


def _fitted(descent: Descent, problem: Problem, start: Tensor, goals: Tensor | None) -> Fit:
    plan, top = descent.plan, max(descent.chosen)
    kr, rig = plan.grid.kr(top), plan.grid.rigs[top][1]
    # With fewer directions than kR needs, less of the noise averages out. Ablation suite: sweeps.
    scarcity = math.prod(max(1, needed_directions(kr) / count) for count in rig.shape)
    weight = plan.regulariser.weight * plan.material.smoothing * descent.smoothing
    # A smooth image gets little total variation, whose staircases the data could never remove.
    least = 0.0 if descent.stage in (Stage.SMOOTH, Stage.POLISH) else LEAST_MISFIT
    most = _MOST_FOR_A_WALL if plan.obstacle and plan.equation.varies == "b" else math.inf
    prior = plan.regulariser.formula(kr, weight * math.sqrt(scarcity), least, plan.fit_gain, most)
    fit = descend(problem, start, prior, _effort(descent), plan.tick, goals)
    if descent.stage not in _DENOISING:
        return fit
    denoiser = plan.regulariser.denoiser
    assert denoiser is not None
    entries = sum(plan.grid.rigs[index][1].measured.sum() for index in descent.chosen)
    schedule = schedule_for(denoiser, is_repeated=descent.stage is Stage.DENOISE_AGAIN)
    return plug_and_play(problem, fit, denoiser, entries, schedule, plan.tick)


def _ends(fit: Fit, starts: Sequence[Estimate], chosen: Sequence[int]) -> Iterator[Estimate]:
    """Yield what has become of each start."""
    numbers = zip(*(column.tolist() for column in fit[1:5]), strict=True)
    for row, (misfit, misfits, gains, settled) in enumerate(numbers):
        matches = map(Match, misfits, gains, (data[row] for data in fit.predicted))
        origin, constraints = starts[row].origin, starts[row].constraints
        by_index = dict(zip(chosen, matches, strict=True))
        yield Estimate(origin, fit.parts[row], constraints, misfit, by_index, settled)


def _scans_at_once(model: WaveModel) -> int:
    widths = [2 * order + 1 for tables in model.frequencies for order in tables.solver.orders]
    entries = sum(width**2 for width in widths) + 16 * model.pixels**2
    on_cpu = model.sampler.device.type == "cpu"
    return max(1, (_CPU_ENTRIES if on_cpu else _DEVICE_ENTRIES) // entries)


GAUSS_NEWTON = GaussNewton()
