"""The `Inversion` of ``--auto``, and of ``--refine``, which is ``--auto`` with one start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...acquisition import Acquisition
from ...inverse.layer import LowRankInverse
from ...io.canvas import Canvas
from ...measurement.disk_image import DiskImage
from ...measurement.survey import Survey
from ...pixels import resampled
from ...prolate.basis import ProlateBasis
from ...scattering.analysis import Analysis
from ...scattering.polar import PolarSampler
from ...search.assessment import assessed
from ...search.case import Case
from ...search.engines.engine import Feature
from ...search.grid import STANDARD
from ...search.plan import Plan
from ...search.progress import explained
from ...search.report import findings_of, stacked_outputs, steps_of
from ...search.rivals.sensors import without_sensors
from ...search.scan import scan_of
from ...search.scheduling import Value
from ...search.solution import Solution
from ...sharpening.methods import sharpen
from ..disk import MAX_FITTED_KR, MOST_ENLARGEMENTS, bare_layer, well_sampled
from ..outcome import Outcome
from ..settings import Settings
from .direct import Direct
from .evidence import expected_errors
from .unrolled import Unrolled


@dataclass(frozen=True)
class Fitted:
    """Fits the full model to a batch of scans, and tries the rivals of each.

    Attributes:
        plan: The fit's choices.
        sweep: The scans at each wavenumber.
        settings: The user's.
        cutoff: Of the modes on which the result's coefficients are taken.
        start: The user's image, or the inversion that makes one.
        typical: The solution of the typical scan, if that was needed to choose the disk or the
            engine.
    """

    plan: Plan
    sweep: Sequence[Survey]
    settings: Settings
    cutoff: float
    start: DiskImage | Direct | Unrolled | None
    typical: Solution | None = None

    @cached_property
    def _layer(self) -> LowRankInverse:
        grid = self.plan.grid
        return bare_layer(
            grid.rigs[-1][0], grid.disk, self.cutoff, self.plan.equation.name, grid.device
        )

    @cached_property
    def canvas(self) -> Canvas:
        disk, kr = self.plan.grid.disk, self.plan.grid.kr()
        basis = ProlateBasis(2 * kr, self.cutoff) if kr <= MAX_FITTED_KR else None
        return Canvas(disk.radius, disk.pixels, self.plan.equation.name, basis, self.cutoff)

    @cached_property
    def _analysis(self) -> Analysis | None:
        if (basis := self.canvas.basis) is None:
            return None
        grid = self.plan.grid
        sampler = PolarSampler(grid.pixels(STANDARD), grid.disk.radius, grid.dtype, grid.device)
        return Analysis(basis, sampler)

    @property
    def examined(self) -> Sequence[Survey]:
        """The wavenumbers in whose data a mistake would cost the image its trust."""
        typical = self.typical
        if not self.plan.supports(Feature.SIFTING):
            chosen = well_sampled(self.sweep)[-1:]
        else:
            chosen = [self.sweep[j] for j in typical.scan.kept] if typical else self.sweep[-1:]
        # A sensor that only the fit has found to be faulty is no mistake of the whole scan.
        faulty, shape = typical.scan.faulty if typical else (), self.sweep[-1].typical.shape
        return [one.without(faulty) if one.typical.shape == shape else one for one in chosen]

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Fitted":
        start = self.start  # the fit itself passes over any NaN
        if isinstance(start, Unrolled):
            return replace(self, start=start.for_rigs(self._at_rungs(start, rigs)))
        return replace(self, start=start.for_rigs(rigs)) if isinstance(start, Direct) else self

    def _at_rungs(self, start: Unrolled, values: Sequence[Value]) -> list[Value]:
        """Of a value for each wavenumber, return those that an unrolled start takes."""
        return [values[self.sweep.index(survey)] for survey in start.sweep]

    def _cases(self, data: Sequence[Tensor], numbers: Sequence[int]) -> list[Case]:
        """Return each scan of a batch with its start. `numbers` are their places in the stack."""
        plan, top = self.plan, self.sweep[-1]
        noises = [survey.stated_noise for survey in self.sweep]
        errors = [survey.origin.rig_error for survey in self.sweep]
        scans = [
            scan_of(plan.grid, plan.magnitudes, scan, noises, errors)
            for scan in zip(*data, strict=True)
        ]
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
        return [Case(plan, scan, start) for scan, start in zip(scans, starts, strict=True)]

    @torch.no_grad()
    def after_the_typical_scan(self) -> "Fitted":
        """Fit the typical scan, and enlarge a guessed disk until it holds that scatterer."""
        (case,) = self._cases(
            [torch.from_numpy(survey.typical)[None] for survey in self.sweep], [0]
        )
        enlargements = MOST_ENLARGEMENTS if self.settings.radius is None else 0
        (solution,) = explained([replace(case, enlargements=enlargements)])
        disk = solution.plan.grid.disk
        plan = self.plan if disk == self.plan.grid.disk else self.plan.on_disk(disk)
        return replace(self, plan=plan, typical=solution)

    def _solutions(self, data: Sequence[Tensor], numbers: Sequence[int]) -> list[Solution]:
        typical, cases = self.typical, self._cases(data, numbers)
        if typical is None:
            return explained(cases)
        is_known = [self._is_typical(case) for case in cases]
        others = iter(
            explained([case for case, known in zip(cases, is_known, strict=True) if not known])
        )
        return [typical if known else next(others) for known in is_known]

    def _is_typical(self, case: Case) -> bool:
        pairs = zip(case.scan.data, (survey.typical for survey in self.sweep), strict=True)
        is_same = all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
        return len(self.sweep[-1]) == 1 or (is_same and case.start is None)

    @torch.no_grad()
    def __call__(self, data: Sequence[Tensor], numbers: Sequence[int]) -> Outcome:
        plan, solutions, last_steps = self.plan, self._solutions(data, numbers), []
        solutions, bars = assessed(plan, solutions)
        arrays, count = stacked_outputs(plan, solutions, plan.grid.disk.pixels), len(self.sweep)
        if self._analysis is not None:
            fine = stacked_outputs(plan, solutions, plan.grid.pixels(STANDARD))["image"]
            arrays["coefficients"] = self._analysis(fine)
        if method := self.settings.sharpening:
            arrays["image"] = sharpen(self._layer, arrays["coefficients"], method=method)
            last_steps.append(f"sharpened the image by the method {method}")
        arrays["misfit"] = torch.tensor([end.misfit for end in solutions], dtype=torch.float32)
        if bars is not None:
            arrays["expected_error"] = expected_errors([end.candidate for end in solutions])
            arrays["uncertainty"] = bars
        else:
            last_steps.append("estimated no error, as the test for that cannot reach this size")
        sifts = plan.supports(Feature.SIFTING)
        if plan.fit_gain:
            gains = np.array([end.gains for end in solutions], np.complex64).reshape(-1, count)
            arrays["gain"] = torch.from_numpy(
                gains[:, -1:] if sifts and not plan.searches else gains
            )
        if count > 1 and plan.searches and sifts:
            misfits = [
                [match.misfit for match in end.estimate.matches.values()] for end in solutions
            ]
            arrays["misfits"] = torch.tensor(misfits, dtype=torch.float32).reshape(-1, count)
        return Outcome(
            arrays,
            dict(enumerate([*steps_of(end), *last_steps] for end in solutions)),
            dict(enumerate(findings_of(end) for end in solutions)),
            dict(enumerate(end.candidate for end in solutions)),
        )
