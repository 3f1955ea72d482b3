"""The path of one large, weak scatterer: the best of a few starts, up the sweep, and a polish.

benchmarks/ultrasound.py checks the constants.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..findings import Finding, doubt
from ..fitting.models.large_waves import LargeWaves
from ..fitting.models.waves import born_transfers
from ..fitting.priors.denoiser import Schedule
from ..fitting.priors.splitting import Splitting
from ..fitting.problem import Bounds
from ..fitting.protocols import DataTerm
from ..fitting.subsets import SubsetDescent, SubsetProblem, spread_subsets
from ..pixels import inside_disk, regridded
from ..scattering.iterative import points_across
from ..verdict.candidate import Candidate, FitRecord
from ..verdict.limits import Agreement
from .descents import data_term
from .plan import Plan
from .scan import Scan

_SOURCES = 8  # in a step
_CLIMBING_STEPS, _STEPS_AT_ONE = 80, (3, 16)  # in all; at least and at most at one wavenumber
_POLISHING_STEPS = 16  # at least
_POLISHED_SHARE = 0.4  # of the sweep, which those steps revisit
_RELAXATION, _POLISHING, _MOMENTUM = 0.45, 0.6, 0.5
_SMOOTHING = 0.0035  # the prior's weight, over the misfit, the peak and the wavelength in pixels
_ITERATIONS = 4  # of the prior's splitting in a step
_FINER = 1.5  # the unknowns' grid over the solver's, so that the prior can draw sharp edges
_MOST_NOISE = 0.5  # a wavenumber with more would only add noise to the image
_JUDGED_WAVENUMBERS, _JUDGED_SOURCES = 4, 12


class LargeSolution(NamedTuple):
    """A finished fit: what the judge is told, with the steps and findings of the fit itself."""

    candidate: Candidate
    gains: list[complex]
    steps: list[str]
    findings: list[Finding]


def usable_wavenumbers(scan: Scan) -> list[int]:
    """Return the indices of those whose data are not mostly noise; or all, if none is."""
    every = list(range(len(scan.data)))
    return [index for index in every if scan.errors[index] < _MOST_NOISE] or every


@dataclass(frozen=True)
class LargeFit:
    """The fit of one scan, with the plan's geometry, bounds, prior and data term."""

    plan: Plan
    scan: Scan

    @cached_property
    def _used(self) -> list[int]:
        return usable_wavenumbers(self.scan)

    @cached_property
    def _pixels(self) -> int:
        return points_across(_FINER * self.plan.grid.kr())

    @cached_property
    def schedule(self) -> list[tuple[int, int, float]]:
        """The stages: the index of a wavenumber, a number of steps, and their relaxation."""
        used, grid = self._used, self.plan.grid
        steps = int(np.clip(round(_CLIMBING_STEPS / len(used)), *_STEPS_AT_ONE))
        stages = [(index, steps, _RELAXATION) for index in used]
        # The polish meets as many sources as kR asks for, twice over.
        sources = min(grid.rigs[-1][1].shape[1], grid.kr())
        count = max(_POLISHING_STEPS, round(2 * sources / _SOURCES)) // 2
        upper = used[-math.ceil(_POLISHED_SHARE * len(used)) :]
        places = (np.arange(count) * (math.sqrt(5) - 1) / 2 % 1 * len(upper)).astype(int)
        return stages + [(upper[-1 - place], 2, _POLISHING * _RELAXATION) for place in places]

    def cost(self, index: int) -> float:
        """Return about the cost of one step at a wavenumber, relative to one at the highest."""
        return (self.plan.grid.kr(index) / self.plan.grid.kr()) ** 3

    def _problem(self, index: int) -> tuple[SubsetProblem, LargeWaves]:
        plan, (k, rig) = self.plan, self.plan.grid.rigs[index]
        loss = plan.grid.kr() / plan.grid.kr(index) if plan.conductivity else 1.0
        model = LargeWaves(k, rig, plan.grid.disk.radius, self._pixels, plan.grid.device, loss)
        data = torch.from_numpy(self.scan.data[index].astype(np.complex64))[None]
        views = data[0].isfinite().any(dim=0).nonzero()[:, 0].to(plan.grid.device)
        data = data.to(plan.grid.device)

        def term(chosen: Tensor) -> DataTerm:
            return data_term(plan, index, data.index_select(2, chosen), chosen.numpy(force=True))

        return SubsetProblem(model, term, views), model

    def _descent(self, start: Tensor) -> SubsetDescent:
        plan = self.plan
        limits = plan.equation.limits(plan.constraints, any(k.imag for k, _ in plan.grid.rigs))
        channels = 1 if plan.constraints.lossless else 2
        table = np.where(inside_disk(self._pixels), np.array(limits)[:channels, :, None, None], 0)
        bounds = Bounds(*torch.tensor(table, dtype=torch.float32).to(plan.grid.device).unbind(1))
        start = start.to(torch.complex64)
        parts = regridded(torch.stack([start.real, start.imag])[:channels], self._pixels)
        return SubsetDescent(Splitting(parts.to(plan.grid.device), bounds, _ITERATIONS))

    def solve(self, starts: Mapping[str, Tensor], tick: Callable[[float], object]) -> LargeSolution:
        """Fit from the best of these images. `tick` is given the `cost` of each step."""
        problem, model = self._problem(current := self._used[0])
        some = problem.views[:: max(1, len(problem.views) // _SOURCES)]
        descents = {name: self._descent(start) for name, start in starts.items()}
        misfits = {
            name: float(problem.compare(descent.parts, some)[1].misfit.nan_to_num(math.inf))
            for name, descent in descents.items()
        }
        descent = descents[best := min(misfits, key=misfits.__getitem__)]
        model.solver.worst_residual = 0.0  # a poor start that lost does not count
        tried = ", ".join(f"{name} {misfit:.2f}" for name, misfit in misfits.items())
        steps = [f"misfits of the starts: {tried}", f"went on from {best}"]
        denoiser, polishing = self.plan.regulariser.denoiser, len(self.schedule) - len(self._used)
        sigmas = np.geomspace(Schedule.first_sigma / 2, Schedule.last_sigma, polishing)
        for number, (index, count, relaxation) in enumerate(self.schedule, -len(self._used)):
            if model.solver.worst_residual:
                break
            if index != current:
                problem, model = self._problem(current := index)
            if denoiser is not None and number >= 0:
                descent.prior.denoiser = denoiser, float(sigmas[number])
            wavelength = math.pi * self._pixels / self.plan.grid.kr(index)
            for _ in range(count):
                weight = _SMOOTHING * relaxation / _RELAXATION * wavelength * min(descent.misfit, 1)
                descent.step(problem, _SOURCES, weight, relaxation, _MOMENTUM)
                tick(self.cost(index))
        return self._judged(descent.parts, steps, model.solver.worst_residual, current)

    def _judged(
        self, parts: Tensor, steps: list[str], residual: float, reached: int
    ) -> LargeSolution:
        """Compare the image with some sources' data, at wavenumbers from all over the sweep."""
        plan, scan, agreements, transfers = self.plan, self.scan, [], []
        places = np.unique(np.linspace(0, len(self._used) - 1, _JUDGED_WAVENUMBERS + 1)[1:].round())
        judged = [self._used[int(place)] for place in places] if not residual else [reached]
        gains = [complex(math.nan)] * len(scan.data)
        for index in self._used if plan.fit_gain and not residual else judged:
            (problem, model), (k, rig) = self._problem(index), plan.grid.rigs[index]
            chosen = next(spread_subsets(len(problem.views), _JUDGED_SOURCES, index))
            views = problem.views.index_select(0, chosen.to(parts.device))
            comparison, columns = problem.compare(parts, views)[1], views.numpy(force=True)
            gains[index] = complex(comparison.gain)
            residual = max(residual, model.solver.worst_residual)
            if index not in judged:
                continue
            data, predicted = np.full((2, *rig.shape), np.nan, complex)
            data[:, columns] = scan.data[index][:, columns]
            predicted[:, columns] = comparison.predicted[0].numpy(force=True)
            agreements.append(
                Agreement(
                    wavenumber=k,
                    rig=rig,
                    radius=plan.grid.disk.radius,
                    data=data,
                    predicted=predicted,
                    misfit=float(comparison.misfit),
                    noise=scan.noises[index],
                    calibration_error=scan.calibration_errors[index],
                    has_phases=not plan.magnitudes,
                )
            )
            geometry = k * plan.grid.disk.radius, rig, plan.grid.disk.radius, self._pixels
            transfers.append(torch.from_numpy(born_transfers(*geometry)[0]))
        parts = torch.cat([parts, torch.zeros_like(parts)])[:2].cpu()
        weights = scan.weights(judged)
        candidate = Candidate(
            image=torch.complex(*parts),
            kr=plan.grid.kr(judged[-1]),
            method="auto" if plan.searches else "refine",
            options=plan.options,
            has_signal=scan.has_signal,
            misfit=math.sqrt(weights @ [agreement.misfit**2 for agreement in agreements]),
            fit=FitRecord(agreements=agreements, parts=parts, transfers=transfers, by_subsets=True),
        )
        findings = [_not_converged(residual)] if residual else []
        return LargeSolution(candidate, gains, steps, findings)


def _not_converged(residual: float) -> Finding:
    return doubt(
        "not_converged",
        f"the iterative solver did not converge (it left a residual of {residual:.2g}), so the "
        "image cannot be trusted. The scatterer is too strong for its size: keep to lower "
        "frequencies, which the direct solver can take.",
    )
