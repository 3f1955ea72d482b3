"""The `Inversion` of ``--auto``, and of ``--refine``, which is ``--auto`` with one start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from ..._memory import fits
from ..._progress import QUIET_SECONDS, progress_bar
from ...acquisition import Acquisition
from ...inverse.layer import LowRankInverse
from ...io.canvas import Canvas
from ...measurement.disk_image import DiskImage
from ...measurement.support import leaves_the_disk, radius_for
from ...measurement.survey import Survey
from ...pixels import resampled
from ...scattering.analysis import Analysis, analysis_for
from ...search.grid import STANDARD
from ...search.plan import Plan
from ...search.rivals import materials
from ...search.rivals.disk import Spill, spill
from ...search.rivals.focus import best_focus
from ...search.rivals.sensors import challenged, without_sensors
from ...search.scan import Scan, scan_of
from ...search.scheduling import Value, Work, run_together
from ...search.solution import Solution
from ...sharpening.methods import sharpen
from ..disk import bare_layer, wider_disk
from ..outcome import Outcome
from ..settings import Settings
from .direct import Direct
from .reporting import findings_of, stacked_outputs, steps_of
from .unrolled import Unrolled


class Progress:
    """Counts steps on the bar that is open, if one is."""

    bar: tqdm | None = None

    def __call__(self) -> None:
        if self.bar is not None:
            self.bar.update()


@dataclass(frozen=True)
class Fitted:
    """Fits the full model to a batch of scans, and tries the rivals of each.

    Attributes:
        plan: The fit's choices.
        sweep: The scans at each wavenumber.
        settings: The user's.
        cutoff: Of the modes on which the result's coefficients are taken.
        start: The user's image, or the inversion that makes one.
        typical: The solution of the typical scan, if that was needed to choose the disk.
    """

    plan: Plan
    sweep: Sequence[Survey]
    settings: Settings
    cutoff: float
    start: DiskImage | Direct | Unrolled | None
    typical: Solution | None = None

    @cached_property
    def layer(self) -> LowRankInverse:
        grid = self.plan.grid
        return bare_layer(
            grid.rigs[-1][0], grid.disk, self.cutoff, self.plan.equation.name, grid.device
        )

    @property
    def canvas(self) -> Canvas:
        return Canvas.of(self.layer)

    @cached_property
    def _analysis(self) -> Analysis:
        return analysis_for(self.layer, self.plan.grid.pixels(STANDARD))

    @property
    def explained(self) -> Sequence[Survey]:
        """The wavenumbers whose data an image must explain."""
        return [self.sweep[j] for j in self.typical.scan.kept] if self.typical else self.sweep[-1:]

    @property
    def _is_misread(self) -> bool:
        """Whether the data are known to have a mistake, so that rival fits would be wasted."""
        return all(survey.mistake(not self.plan.fit_gain) for survey in self.sweep[:2])

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Fitted":
        start = self.start  # the fit itself passes over any NaN
        if isinstance(start, Unrolled):
            return replace(self, start=start.for_rigs(self._at_rungs(start, rigs)))
        return replace(self, start=start.for_rigs(rigs)) if isinstance(start, Direct) else self

    def _at_rungs(self, start: Unrolled, values: Sequence[Value]) -> list[Value]:
        """Of a value for each wavenumber, return those that an unrolled start takes."""
        return [values[self.sweep.index(survey)] for survey in start.sweep]

    def scans_and_starts(
        self, data: Sequence[Tensor], numbers: Sequence[int]
    ) -> list[tuple[Scan, Tensor | None]]:
        """Return each scan of a batch with its start. `numbers` are their places in the stack."""
        plan, top = self.plan, self.sweep[-1]
        noises = [survey.stated_noise for survey in self.sweep]
        errors = [survey.origin.rig_error for survey in self.sweep]
        scans = [scan_of(plan, scan, noises, errors) for scan in zip(*data, strict=True)]
        if len(top) == 1:  # in a stack, a sensor may fail in some scans only
            scans = [without_sensors(plan, scan, top.faulty) for scan in scans]
        starts: Sequence[Tensor | None] = [None] * len(scans)
        if isinstance(self.start, DiskImage):
            place = plan.grid.disk.radius, top.acquisition.centre
            starts = [self.start.on_disk(number, *place) for number in numbers]
        elif self.start is not None:
            if isinstance(self.start, Unrolled):  # the disk may have grown since it was built
                images = self.start.arrays(self._at_rungs(self.start, data))["image"]
                zoom = plan.grid.disk.radius / self.start.model.radius
                images = resampled(images, images.shape[-1], zoom)
            else:
                images = self.start.images(data[-1]).image
            starts = list(images + torch.complex(*plan.models.background(images.shape[-1])[:2]))
        return list(zip(scans, starts, strict=True))

    @torch.no_grad()
    def run(self, works: Sequence[Work[Value]]) -> list[Value]:
        """Run the work on several scans side by side, and show its progress."""
        progress = self.plan.tick
        assert isinstance(progress, Progress)
        label, delay = ("fitting", QUIET_SECONDS) if self.plan.searches else ("refining", 0)
        with progress_bar(desc=label, unit="step", leave=False, delay=delay) as progress.bar:
            return run_together(works)

    def explain(self, scan: Scan, start: Tensor | None) -> Work[Solution]:
        """Fit one scan and, where that can help, try other materials."""
        plan, radius = self.plan, self.settings.radius
        solution = yield from challenged(plan, scan, start)
        if plan.searches and self.sweep[-1].origin.is_sinogram and not self._is_misread:
            solution = yield from best_focus(solution)
        if not plan.searches or plan.magnitudes or plan.grid.kr() > materials.MOST_KR:
            return solution
        if self._is_misread or (radius and self.sweep[-1].outside_disk(radius)):
            return solution
        return (yield from materials.best_material(solution, scan, start))

    def beyond_the_disk(
        self, solution: Solution, scan: Scan, start: Tensor | None
    ) -> Work[Spill | None]:
        """Try the next larger disk on one scan, if the memory holds that fit too."""
        disk = wider_disk(self.plan.grid.disk, self.sweep, self.settings.size)
        if disk is None or self._is_misread:
            return None
        if not fits(self.plan.on_disk(disk).needed_bytes, self.plan.grid.device):
            return None
        return (yield from spill(solution, scan, start, disk))

    def _solve(self, scan: Scan, start: Tensor | None) -> Work[Solution]:
        known = self.typical if len(self.sweep[-1]) == 1 else None
        solution = known or (yield from self.explain(scan, start))
        if known and self.settings.radius is None:  # its disk has been enlarged as far as it helps
            return solution
        if wider := (yield from self.beyond_the_disk(solution, scan, start)):
            needed = radius_for(wider.reach, self.sweep[-1].wavenumber)
            outside = leaves_the_disk(self.plan.grid.disk.radius, needed)
            return replace(solution, findings=(outside, *solution.findings))
        return solution

    @torch.no_grad()
    def __call__(self, data: Sequence[Tensor], numbers: Sequence[int]) -> Outcome:
        solutions = self.run([self._solve(*pair) for pair in self.scans_and_starts(data, numbers)])
        grid, count, last_steps = self.plan.grid, len(self.sweep), []
        arrays = stacked_outputs(self.plan, solutions, grid.disk.pixels)
        fine = stacked_outputs(self.plan, solutions, grid.pixels(STANDARD))["image"]
        arrays["coefficients"] = self._analysis(fine)
        if method := self.settings.sharpening:
            arrays["image"] = sharpen(self.layer, arrays["coefficients"], method=method)
            last_steps.append(f"sharpened the image by the method {method}")
        arrays["misfit"] = torch.tensor([end.misfit for end in solutions], dtype=torch.float32)
        if self.plan.fit_gain:
            gains = np.array([end.gains for end in solutions], np.complex64).reshape(-1, count)
            arrays["gain"] = torch.from_numpy(gains if self.plan.searches else gains[:, -1:])
        if count > 1 and self.plan.searches:
            misfits = np.array([end.estimate.misfits for end in solutions], np.float32)
            arrays["misfits"] = torch.from_numpy(misfits.reshape(-1, count))
        return Outcome(
            arrays,
            dict(enumerate([*steps_of(end), *last_steps] for end in solutions)),
            dict(enumerate(findings_of(end) for end in solutions)),
            dict(enumerate(end.candidate for end in solutions)),
        )
