"""The task that takes a batch of estimates to the optimiser."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._tables import moved_to
from ..fitting.data_terms.fields import Fields
from ..fitting.data_terms.magnitudes import Magnitudes
from ..fitting.direction import Effort
from ..fitting.models.waves import WaveModel
from ..fitting.optimiser import Fit, descend
from ..fitting.priors.denoiser import Schedule, plug_and_play
from ..fitting.priors.formula import LEAST_MISFIT
from ..fitting.problem import Problem
from ..fitting.protocols import DataTerm
from ..harmonics import needed_directions
from ..measurement.calibration import direct_wave
from ..pixels import inside_disk, resampled
from .grid import pixels_under
from .plan import Plan
from .scan import Estimate, Scan
from .scheduling import Work, batched

QUICK = Effort(steps=25, tolerance=0.04, rounds=2, iterations=6)  # goes with the rough solver
TRIAL = replace(QUICK, steps=4)  # enough to show whether a change of the model helps
SCORE = Effort(steps=0)
FREED = 0.9  # our own constraints are dropped if the misfit then falls below this share
# With fewer directions than kR needs, the noise that is left grows by this power of the shortfall.
_SCARCITY = 0.5  # ablation suite: sweeps
# A thin wall is all edge, so the smoothing that a larger misfit asks for would fill its cavity.
_MOST_FOR_A_WALL = 0.1
# Entries of stored fields in one batch: what a CPU's cache holds, or a gigabyte elsewhere.
_CPU_ENTRIES, _DEVICE_ENTRIES = 2**21, 2**27


@dataclass(frozen=True)
class Descent:
    """A task that improves estimates, each against its own scan.

    Attributes:
        plan: The fit's choices.
        resolution: Of the solver.
        chosen: The indices of the wavenumbers to fit.
        effort: The stop rule; or the schedule, for a descent with the plan's denoiser.
        smoothing: A factor on the prior.
        least_misfit: As for `FormulaPrior`.
        goal: Gives the misfit at which a scan's descent stops, even if it still gains.
    """

    plan: Plan
    resolution: float
    chosen: tuple[int, ...]
    effort: Effort | Schedule
    smoothing: float = 1.0
    least_misfit: float = LEAST_MISFIT
    goal: Callable[[Scan], float] | None = None

    def of(self, scan: Scan, *estimates: Estimate) -> Work[list[Estimate]]:
        """Return the estimates after this descent."""
        return batched(self, [(scan, estimate) for estimate in estimates])

    def single(self, scan: Scan, estimate: Estimate) -> Work[Estimate]:
        """Do the same for one estimate."""
        return (yield from self.of(scan, estimate))[0]

    def __call__(self, items: list[tuple[Scan, Estimate]]) -> list[Estimate]:
        denoiser = self.plan.regulariser.denoiser if isinstance(self.effort, Schedule) else None
        pixels = pixels_under(denoiser, self.plan.grid.kr())
        model = self.plan.models.waves(self.resolution, pixels).at(self.chosen)
        starts = torch.stack([resampled(start.parts, model.pixels) for _, start in items])
        # Images of like strength need the same grid of fields, and about as many steps.
        order, results = starts.abs().amax(dim=(1, 2, 3)).argsort(), dict[int, Estimate]()
        for rows in order.split(_scans_at_once(model)):
            scans, estimates = zip(*(items[row] for row in rows.tolist()), strict=True)
            goals = self.goal and starts.new_tensor(list(map(self.goal, scans)))
            fit = self._descend(self._problem(model, scans, estimates), starts[rows], goals)
            results |= zip(rows.tolist(), _ends(fit, estimates), strict=True)
        return [results[row] for row in range(len(items))]

    def _problem(
        self, model: WaveModel, scans: Sequence[Scan], estimates: Sequence[Estimate]
    ) -> Problem:
        plan, like, terms = self.plan, model.transfers[0], []
        for index in self.chosen:
            data = np.stack([scan.data[index] / scan.gains[index] for scan in scans])
            terms.append(data_term(plan, index, moved_to(model.sampler, torch.from_numpy(data))))
        lossy_bath = any(k.imag for k, _ in plan.grid.rigs)
        limits = np.array(
            [plan.material.limits(start.constraints, lossy_bath) for start in estimates]
        )
        limits = np.where(inside_disk(model.pixels), limits[..., None, None], 0)
        weights = like.new_tensor(np.stack([scan.weights(self.chosen) for scan in scans]))
        return Problem(model, terms, weights, model.bounds(*like.new_tensor(limits).unbind(2)))

    def _descend(self, problem: Problem, start: Tensor, goals: Tensor | None) -> Fit:
        plan, top = self.plan, max(self.chosen)
        kr, rig = plan.grid.kr(top), plan.grid.rigs[top][1]
        scarcity = math.prod(max(1, needed_directions(kr) / count) for count in rig.shape)
        weight = (
            plan.regulariser.weight * plan.material.smoothing * self.smoothing * scarcity**_SCARCITY
        )
        most = _MOST_FOR_A_WALL if plan.obstacle and plan.equation.varies == "b" else math.inf
        prior = plan.regulariser.formula(kr, weight, self.least_misfit, plan.fit_gain, most)
        if isinstance(self.effort, Effort):
            effort = replace(self.effort, steps=min(self.effort.steps, plan.most_steps))
            return descend(problem, start, prior, effort, plan.tick, goals)
        assert plan.regulariser.denoiser is not None
        entries = sum(plan.grid.rigs[index][1].measured.sum() for index in self.chosen)
        fit = descend(problem, start, prior, SCORE)
        return plug_and_play(
            problem, fit, plan.regulariser.denoiser, entries, self.effort, plan.tick
        )


def data_term(plan: Plan, index: int, data: Tensor, sources: Any = slice(None)) -> DataTerm:
    """Return the term for a batch of data at one wavenumber, from all the sources or from some."""
    if plan.magnitudes:
        incident, _ = direct_wave(*plan.grid.rigs[index])
        return Magnitudes.of(data, torch.from_numpy(incident[:, sources]))
    return Fields.of(data, plan.fit_gain)


def _ends(fit: Fit, starts: Sequence[Estimate]) -> Iterator[Estimate]:
    """Yield what has become of each start."""
    numbers = zip(*(column.tolist() for column in fit[1:5]), strict=True)
    for row, (misfit, misfits, gains, settled) in enumerate(numbers):
        predicted = tuple(data[row] for data in fit.predicted)
        found = misfit, tuple(misfits), tuple(gains), settled, predicted
        yield Estimate(starts[row].origin, fit.parts[row], starts[row].constraints, *found)


def _scans_at_once(model: WaveModel) -> int:
    widths = [2 * order + 1 for tables in model.frequencies for order in tables.solver.orders]
    entries = sum(width**2 for width in widths) + 16 * model.pixels**2
    on_cpu = model.sampler.device.type == "cpu"
    return max(1, (_CPU_ENTRIES if on_cpu else _DEVICE_ENTRIES) // entries)
