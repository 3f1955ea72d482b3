"""One scan's data and images, and the task that takes a batch of them to the optimiser."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from .._tables import moved_to
from ..checks.sensors import Sensor
from ..fitting.direction import Effort
from ..fitting.models.material import Constraints
from ..fitting.models.waves import WaveModel
from ..fitting.optimiser import Fit, descend
from ..fitting.priors.denoiser import Schedule, plug_and_play
from ..fitting.priors.variation import TotalVariation
from ..fitting.problem import Bounds, Problem
from ..harmonics import needed_directions
from ..pixels import inside_disk, resampled
from .scheduling import Work, batched
from .setup import Setup

QUICK = Effort(steps=25, tolerance=0.04, rounds=2, iterations=6)  # goes with the rough solver
TRIAL = replace(QUICK, steps=4)  # enough to show whether a change of the model helps
SCORE = Effort(steps=0)
FREED = 0.9  # our own constraints are dropped if the misfit then falls below this share
LEAST_NOISE = 0.02  # no wavenumber weighs more than one with this noise, as the model errs too
# With fewer directions than kR needs, the noise that is left grows by this power of the shortfall.
_SCARCITY = 0.5  # ablation suite: sweeps
# Entries of stored fields in one batch: what a CPU's cache holds, or a gigabyte elsewhere.
_CPU_ENTRIES, _DEVICE_ENTRIES = 2**21, 2**27


@dataclass(frozen=True)
class Scan:
    """One scan. Its first four fields have an entry for each wavenumber.

    Attributes:
        data: Complex, with NaN where nothing was measured.
        noises: Relative to the data; None where they do not show it.
        gains: First guesses, by which the data are divided.
        errors: The relative error by which the data are weighed.
        kept: The indices of the wavenumbers that the final image must explain.
        faulty: The sensors that were left out.
    """

    data: tuple[np.ndarray, ...]
    noises: tuple[float | None, ...]
    gains: tuple[complex, ...]
    errors: tuple[float, ...]
    kept: tuple[int, ...]
    faulty: tuple[Sensor, ...] = ()

    @classmethod
    def of(cls, data: Sequence[np.ndarray], noises: Sequence[float | None]) -> "Scan":
        """Weigh the data by their noise, with a typical one where it is unknown."""
        typical = float(np.median([noise for noise in noises if noise is not None] or [0]))
        errors = tuple(typical if noise is None else noise for noise in noises)
        return cls(tuple(data), tuple(noises), (1.0,) * len(data), errors, tuple(range(len(data))))

    @property
    def noise(self) -> float:
        """The root mean square of the noises that are known, or else 0."""
        known = [one for index in self.kept if (one := self.noises[index]) is not None]
        return math.sqrt(np.mean([one**2 for one in known] or [0]))

    def weights(self, chosen: Sequence[int]) -> np.ndarray:
        """Return the weights of some wavenumbers, which add up to 1."""
        counts = np.array([np.isfinite(self.data[index]).sum() for index in chosen])
        weights = counts / np.maximum(np.take(self.errors, chosen), LEAST_NOISE) ** 2
        return weights / weights.sum()


@dataclass(frozen=True)
class Estimate:
    """An image of a scan, and what its last descent found at the wavenumbers of that descent.

    Attributes:
        origin: The name of the start that it came from.
        parts: ``(channels, y, x)``, on any pixels.
        constraints: Those that it is fitted within.
    """

    origin: str
    parts: Tensor
    constraints: Constraints
    misfit: float = math.inf
    misfits: tuple[float, ...] = ()
    gains: tuple[complex, ...] = ()
    settled: bool = True
    predicted: tuple[Tensor, ...] = ()

    @property
    def peak(self) -> float:
        return float(self.parts.abs().max())

    def within(self, constraints: Constraints) -> "Estimate":
        return replace(self, constraints=constraints)


@dataclass(frozen=True)
class Descent:
    """A task that improves estimates, each against its own scan.

    Attributes:
        setup: The fit's choices and tables.
        resolution: Of the solver.
        chosen: The indices of the wavenumbers to fit.
        effort: The stop rule; or the schedule, for a descent with the setup's denoiser.
        smoothing: A factor on the total variation.
        least_misfit: As for `TotalVariation`.
    """

    setup: Setup
    resolution: float
    chosen: tuple[int, ...]
    effort: Effort | Schedule
    smoothing: float = 1.0
    least_misfit: float = TotalVariation.least_misfit

    def of(self, scan: Scan, *estimates: Estimate) -> Work[list[Estimate]]:
        """Return the estimates after this descent."""
        return batched(self, [(scan, estimate) for estimate in estimates])

    def one(self, scan: Scan, estimate: Estimate) -> Work[Estimate]:
        """Do the same for a single one."""
        return (yield from self.of(scan, estimate))[0]

    def __call__(self, items: list[tuple[Scan, Estimate]]) -> list[Estimate]:
        pixels = self.setup.prior_pixels if isinstance(self.effort, Schedule) else None
        model = self.setup.model(self.resolution, pixels).at(self.chosen)
        starts = torch.stack([resampled(one.parts, model.pixels) for _, one in items])
        # Images of like strength need the same grid of fields, and about as many steps.
        order, results = starts.abs().amax(dim=(1, 2, 3)).argsort(), dict[int, Estimate]()
        for rows in order.split(_scans_at_once(model)):
            scans, estimates = zip(*(items[row] for row in rows.tolist()), strict=True)
            fit = self._descend(self._problem(model, scans, estimates), starts[rows])
            results |= zip(rows.tolist(), _ends(fit, estimates), strict=True)
        return [results[row] for row in range(len(items))]

    def _problem(
        self, model: WaveModel, scans: Sequence[Scan], estimates: Sequence[Estimate]
    ) -> Problem:
        setup, like, terms = self.setup, model.transfers[0], []
        for index in self.chosen:
            data = np.stack([scan.data[index] / scan.gains[index] for scan in scans])
            terms.append(setup.data_term(index, moved_to(model.sampler, torch.from_numpy(data))))
        lossy_bath = any(k.imag for k, _ in setup.rigs)
        limits = np.array([setup.material.limits(one.constraints, lossy_bath) for one in estimates])
        limits = np.where(inside_disk(model.pixels), limits[..., None, None], 0)
        weights = like.new_tensor(np.stack([scan.weights(self.chosen) for scan in scans]))
        return Problem(model, terms, weights, Bounds(*like.new_tensor(limits).unbind(2)))

    def _descend(self, problem: Problem, start: Tensor) -> Fit:
        setup, top = self.setup, max(self.chosen)
        kr, rig = setup.kr(top), setup.rigs[top][1]
        scarcity = math.prod(max(1, needed_directions(kr) / count) for count in rig.shape)
        weight = setup.weight * setup.material.smoothing * self.smoothing * scarcity**_SCARCITY
        prior = TotalVariation(kr, weight, self.least_misfit, setup.fit_gain)
        if isinstance(self.effort, Effort):
            effort = replace(self.effort, steps=min(self.effort.steps, setup.most_steps))
            return descend(problem, start, prior, effort, setup.tick)
        assert setup.denoiser is not None
        entries = sum(setup.rigs[index][1].measured.sum() for index in self.chosen)
        fit = descend(problem, start, prior, SCORE)
        return plug_and_play(problem, fit, setup.denoiser, entries, self.effort, setup.tick)


def _ends(fit: Fit, starts: Sequence[Estimate]) -> Iterator[Estimate]:
    """Yield what has become of each start."""
    numbers = zip(*(one.tolist() for one in fit[1:5]), strict=True)
    for row, (misfit, misfits, gains, settled) in enumerate(numbers):
        predicted = tuple(one[row] for one in fit.predicted)
        found = misfit, tuple(misfits), tuple(gains), settled, predicted
        yield Estimate(starts[row].origin, fit.parts[row], starts[row].constraints, *found)


def _scans_at_once(model: WaveModel) -> int:
    widths = [2 * order + 1 for one in model.frequencies for order in one.solver.orders]
    entries = sum(width**2 for width in widths) + 16 * model.pixels**2
    on_cpu = model.sampler.device.type == "cpu"
    return max(1, (_CPU_ENTRIES if on_cpu else _DEVICE_ENTRIES) // entries)


def as_parts(image: Tensor, setup: Setup) -> Tensor:
    """Map a complex ``(y, x)`` to parts, with any further channels of the material at zero."""
    extras = [torch.zeros_like(image.real)] * len(setup.material.extras)
    return torch.stack([image.real, image.imag, *extras]).nan_to_num().to(setup.dtype)
