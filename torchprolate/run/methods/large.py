"""The `Inversion` of ``--auto`` and ``--refine`` for large, weak scatterers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..._progress import QUIET_SECONDS, progress_bar
from ...acquisition import Acquisition
from ...inverse.rytov import sees_forward
from ...io.canvas import Canvas
from ...measurement.disk_image import DiskImage
from ...measurement.support import leaves_the_disk
from ...measurement.survey import Survey
from ...pixels import inside_disk, regridded
from ...prolate.basis import ProlateBasis
from ...scattering.analysis import Analysis
from ...scattering.iterative import points_across
from ...scattering.polar import PolarSampler
from ...search.large import LargeFit, LargeSolution, usable_wavenumbers
from ...search.plan import Plan
from ...search.rivals.disk import touches_the_rim
from ...search.scan import Scan, scan_of
from ...search.starts.rays import ray_image
from ..disk import MAX_FITTED_KR
from ..outcome import Outcome
from .backpropagated import rytov_image

_RAY_WAVENUMBERS = 8  # the lowest, from which the delays along rays are taken
_WIDER = 1.25  # the radius to advise, over that of a disk which the scatterer leaves
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"


@dataclass(frozen=True)
class FittedBySubsets:
    """Fits scans one after another, each from a few sources at a time.

    Attributes:
        plan: The fit's choices.
        sweep: The scans at each wavenumber.
        cutoff: Of the modes on which the result's coefficients are taken, if kR allows that.
        start: The user's image.
        typical: The solution of the typical scan, if that was needed to choose this method.
    """

    plan: Plan
    sweep: Sequence[Survey]
    cutoff: float
    start: DiskImage | None
    typical: LargeSolution | None = None

    @cached_property
    def canvas(self) -> Canvas:
        disk, kr = self.plan.grid.disk, self.plan.grid.kr()
        basis = ProlateBasis(2 * kr, self.cutoff) if kr <= MAX_FITTED_KR else None
        return Canvas(disk.radius, disk.pixels, self.plan.equation.name, basis, self.cutoff)

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "FittedBySubsets":
        return self  # the fit passes over any NaN

    def _starts(self, scan: Scan, number: int) -> dict[str, Tensor]:
        grid, used = self.plan.grid, usable_wavenumbers(scan)[:_RAY_WAVENUMBERS]
        (k, rig), radius = grid.rigs[used[0]], grid.disk.radius
        starts = {"zero": torch.zeros(8, 8)}
        if self.start is not None:
            given = {"the given start": self.start.on_disk(number, radius, rig.centre)}
            if not self.plan.searches:
                return given
            starts |= given
        if self.plan.magnitudes or self.plan.fit_gain:
            return starts
        if sees_forward(rig, k.real * radius):
            data = torch.from_numpy(scan.data[used[0]])
            starts["Rytov"] = rytov_image(data, k, rig, radius, points_across(k.real * radius))
        lowest = [grid.rigs[index] for index in used], [scan.data[index] for index in used]
        if (rays := ray_image(*lowest, radius)) is not None:
            starts["the delays along rays"] = rays
        return starts

    @torch.no_grad()
    def solve(self, data: Sequence[Tensor], number: int) -> LargeSolution:
        """Fit the scan with this flat index in the stack, and show the progress."""
        noises = [survey.stated_noise for survey in self.sweep]
        scan = scan_of(self.plan, data, noises, [survey.origin.rig_error for survey in self.sweep])
        fit = LargeFit(self.plan, scan)
        total = sum(count * fit.cost(index) for index, count, _ in fit.schedule)
        with progress_bar(
            desc="fitting", total=1.001 * total, bar_format=_BAR, leave=False, delay=QUIET_SECONDS
        ) as bar:
            solution = fit.solve(self._starts(scan, number), bar.update)
        record, radius = solution.candidate.fit, self.plan.grid.disk.radius
        if record and solution.candidate.excess > 1 and touches_the_rim(record.parts):
            solution.findings.append(leaves_the_disk(radius, _WIDER * radius))
        return solution

    def __call__(self, data: Sequence[Tensor], numbers: Sequence[int]) -> Outcome:
        known, canvas = self.typical if len(self.sweep[-1]) == 1 else None, self.canvas
        solutions = [
            known or self.solve([scans[place] for scans in data], number)
            for place, number in enumerate(numbers)
        ]
        images = torch.zeros(len(solutions), canvas.pixels, canvas.pixels, dtype=torch.complex64)
        for image, solution in zip(images, solutions, strict=True):
            found = solution.candidate.image
            parts = regridded(torch.stack([found.real, found.imag]), canvas.pixels)
            floor = parts.new_tensor([self.plan.constraints.min_contrast, -np.inf])[:, None, None]
            image += torch.complex(*parts.maximum(floor)) * torch.tensor(inside_disk(canvas.pixels))
        arrays = {"image": images}
        arrays["misfit"] = torch.tensor([end.candidate.misfit for end in solutions]).float()
        if canvas.basis is not None:
            sampler = PolarSampler(points_across(1.5 * self.plan.grid.kr()), canvas.radius)
            arrays["coefficients"] = Analysis(canvas.basis, sampler)(images)
        if self.plan.fit_gain:
            gains = np.array([end.gains for end in solutions], np.complex64)
            arrays["gain"] = torch.from_numpy(gains.reshape(-1, len(self.sweep)))
        return Outcome(
            arrays,
            dict(enumerate(end.steps for end in solutions)),
            dict(enumerate(end.findings for end in solutions)),
            dict(enumerate(end.candidate for end in solutions)),
        )

    def with_typical_scan(self) -> "FittedBySubsets":
        """Return the same, with the typical scan solved."""
        data = [torch.from_numpy(survey.typical) for survey in self.sweep]
        return replace(self, typical=self.solve(data, 0))
