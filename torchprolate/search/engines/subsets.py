"""What the two engines for large problems share: a schedule of steps on a few views at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...equations.equation import Constraints
from ...fitting.priors.denoiser import Schedule
from ...fitting.priors.splitting import Splitting
from ...fitting.problem import Bounds
from ...fitting.subsets import SubsetDescent, SubsetProblem
from ...significance import SOLVER_ERROR
from ..descents import Descent
from ..plan import Plan
from ..scan import Estimate, Scan
from .engine import Stage
from .problems import limits

_ITERATIONS = 4  # of the prior's splitting in a step


class Step(NamedTuple):
    """One step of `SubsetDescent`, which describes its size, relaxation and momentum.

    Attributes:
        place: The index of its wavenumber.
        smoothing: The prior's weight, over the misfit.
        most_misfit: A larger one is no noise, and calls for no more smoothing.
        cost: Its share of the engine's `work`.
    """

    place: int
    size: int
    relaxation: float
    momentum: float
    smoothing: float
    most_misfit: float = 1.0
    cost: float = 1.0


class SubsetEngine(ABC):
    """An `Engine` that fits one scan at a time, for a number of steps that is set beforehand."""

    converges = False
    probing_steps = 8
    model_error = SOLVER_ERROR

    @abstractmethod
    def problem(self, plan: Plan, scan: Scan, index: int) -> SubsetProblem:
        """Return the model and the data at one wavenumber."""

    @abstractmethod
    def scored(self, descent: Descent, scan: Scan, estimate: Estimate) -> Estimate:
        """Do as `score` does, for an estimate that is `prepared`."""

    @abstractmethod
    def descended(self, descent: Descent, scan: Scan, estimate: Estimate) -> Estimate:
        """Do as `descend` does, for an estimate that is `prepared`."""

    def on_grid(self, plan: Plan, parts: Tensor) -> Tensor:
        """Return parts on the grid of the unknowns."""
        return parts

    def seen(self, parts: Tensor) -> Tensor | None:
        """Return 1 where the model looks at the parts, or None if it does so everywhere."""
        return None

    def bounds(self, plan: Plan, constraints: Constraints, parts: Tensor) -> Bounds:
        """Return bounds that broadcast with the parts."""
        table = parts.new_tensor(limits(plan, constraints)[: len(parts)])
        return Bounds(*table.view(-1, 2, *[1] * (parts.ndim - 1)).unbind(1))

    def prepared(self, plan: Plan, estimate: Estimate) -> Estimate:
        """Return an estimate on the grid and within its bounds. With no loss it has one channel."""
        if isinstance(estimate.memory, SubsetDescent) and estimate.memory.parts is estimate.parts:
            return estimate
        channels = 1 if estimate.constraints.lossless else 2
        parts = self.on_grid(plan, estimate.parts[:channels])
        if len(parts) < channels:
            parts = torch.cat([parts, torch.zeros_like(parts)])
        parts = self.bounds(plan, estimate.constraints, parts).project(parts)
        return replace(estimate, parts=parts, memory=None)

    def score(self, descent: Descent, items: Sequence[tuple[Scan, Estimate]]) -> list[Estimate]:
        return [self.scored(descent, scan, self.prepared(descent.plan, at)) for scan, at in items]

    def descend(self, descent: Descent, items: Sequence[tuple[Scan, Estimate]]) -> list[Estimate]:
        return [
            self.descended(descent, scan, self.prepared(descent.plan, start))
            for scan, start in items
        ]

    def optimiser(self, plan: Plan, start: Estimate) -> SubsetDescent:
        """Return the optimiser that made a prepared estimate, or else a new one."""
        if isinstance(start.memory, SubsetDescent):
            return start.memory
        bounds = self.bounds(plan, start.constraints, start.parts)
        return SubsetDescent(Splitting(start.parts, bounds, _ITERATIONS, self.seen(start.parts)))

    def stepping(
        self, descent: Descent, scan: Scan, optimiser: SubsetDescent, steps: Sequence[Step]
    ) -> Iterator[SubsetProblem]:
        """Take the steps one by one, and yield the problem of each."""
        plan, problems = descent.plan, dict[int, SubsetProblem]()
        denoiser = plan.regulariser.denoiser if descent.stage is Stage.DENOISE else None
        sigmas = np.geomspace(Schedule.first_sigma / 2, Schedule.last_sigma, len(steps)).tolist()
        for step, sigma in zip(steps, sigmas, strict=True):
            if step.place not in problems:
                problems = {step.place: self.problem(plan, scan, step.place)}
            optimiser.prior.denoiser = None if denoiser is None else (denoiser, sigma)
            weight = step.smoothing * min(optimiser.misfit, step.most_misfit)
            optimiser.step(problems[step.place], step.size, weight, step.relaxation, step.momentum)
            plan.tick(step.cost)
            yield problems[step.place]
