"""A finished fit of one scan, and the candidate that it makes for the judge."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..findings import Finding
from ..measurement.noise import NOISE_MARGIN
from ..pixels import inside_disk, regridded
from ..verdict.candidate import Candidate, FitRecord, OtherFit
from ..verdict.limits import Agreement
from .grid import STANDARD
from .plan import Plan
from .scan import Estimate, Scan
from .standing import Standing
from .starts.unwrapped import ANOTHER_TURN


@dataclass(frozen=True, eq=False)
class Solution:
    """A finished fit.

    Attributes:
        plan: The choices that it was made with.
        scan: Its data, with the guesses of the gains that it came from.
        estimate: Its image. An engine that sifts has scored it at every wavenumber.
        steps: What led to it.
        findings: What the fit and its rivals have shown.
        equals: The ends of other paths that fit about as well.
        is_assessed: This and the fields after it are as for a `FitRecord`.
    """

    plan: Plan
    scan: Scan
    estimate: Estimate
    steps: list[str]
    findings: tuple[Finding, ...] = ()
    equals: tuple["Solution", ...] = ()
    is_assessed: bool = False
    rig_error: float | None = None
    poor_start: bool = False
    hidden_loss: float = math.inf

    @property
    def judged(self) -> list[int]:
        """The indices of the wavenumbers that were both kept and scored."""
        return [index for index in self.scan.kept if index in self.estimate.matches]

    @property
    def misfit(self) -> float:
        """The root mean square over those wavenumbers, with no weights."""
        return math.sqrt(
            np.mean([self.estimate.matches[index].misfit ** 2 for index in self.judged])
        )

    @property
    def overall_misfit(self) -> float:
        """The same over all that were scored, even those that were left out."""
        return math.sqrt(np.mean([match.misfit**2 for match in self.estimate.matches.values()]))

    def standing(self, misfit: float | None = None) -> Standing:
        """Return what a rival must beat: by default, the `overall_misfit`."""
        misfit = self.overall_misfit if misfit is None else misfit
        return Standing.of(self.plan, self.scan, self.judged, misfit, self.estimate)

    @property
    def gains(self) -> list[complex]:
        """Those of the data as they were given; NaN for a wavenumber that was not scored."""
        matches = self.estimate.matches
        return [
            guess * matches[index].gain if index in matches else complex(math.nan)
            for index, guess in enumerate(self.scan.gains)
        ]

    @cached_property
    def predicted(self) -> dict[int, np.ndarray]:
        """The image's flat data where it was scored, in the unit of those that were given."""
        estimate, gains = self.estimate, self.scan.gains
        return {index: gains[index] * estimate.predicted(index) for index in estimate.matches}

    @property
    def ending(self) -> str:
        """Why the fit stopped: ``"noise"``, ``"stalled"`` or ``"limit"``."""
        if self.estimate.misfit <= NOISE_MARGIN * (self.estimate.noise or self.scan.noise):
            return "noise"
        return "stalled" if self.estimate.settled else "limit"

    @property
    def parts(self) -> Tensor:
        """The unknowns, with a channel for Im q even if that is zero."""
        parts = self.estimate.parts
        return parts if len(parts) > 1 else torch.cat([parts, torch.zeros_like(parts)])

    def outputs(self, pixels: int) -> dict[str, Tensor]:
        """Return the whole flat contrast and the material's other images, on `pixels` across."""
        plan, parts = self.plan, regridded(self.parts, pixels)
        if plan.background is None:  # interpolation overshoots at an edge
            parts = torch.cat([parts[:1].clamp(min=plan.constraints.min_contrast), parts[1:]])
        parts = parts + plan.models.background(pixels)
        batch = plan.material.outputs((parts * parts.new_tensor(inside_disk(pixels)))[None])
        images = {name: images[0] for name, images in batch.items()}
        if plan.obstacle is not None:
            shells = len(plan.models.waves(STANDARD).frequencies[-1].solver.orders)
            share = parts[2].clamp(0, 1)
            images["obstacle"] = plan.obstacle.with_true_edges(images["obstacle"], share, shells)
        return images

    @cached_property
    def candidate(self) -> Candidate:
        """What the judge needs to know of this fit."""
        plan, parts = self.plan, self.parts.cpu()
        return Candidate(
            image=torch.complex(parts[0], parts[1]),
            kr=plan.geometry.kr(self.scan.kept[-1]),
            method="auto" if plan.searches else "refine",
            equation=plan.equation,
            options=plan.options,
            has_signal=self.scan.has_signal,
            misfit=self.misfit,
            noise=self.estimate.noise,
            coverage=None if plan.is_flat else plan.voxels.coverage,
            fit=self._record(parts) if plan.is_flat else None,
        )

    def _record(self, parts: Tensor) -> FitRecord:
        plan, scan = self.plan, self.scan
        agreements = [
            Agreement(
                wavenumber=plan.grid.rigs[index][0],
                rig=plan.grid.rigs[index][1],
                radius=plan.grid.disk.radius,
                data=np.where(np.isnan(self.predicted[index]), np.nan, scan.data[index]),
                predicted=self.predicted[index],
                misfit=self.estimate.matches[index].misfit,
                noise=scan.noises[index],
                calibration_error=scan.calibration_errors[index],
                has_phases=not plan.magnitudes,
            )
            for index in self.judged
        ]
        return FitRecord(
            agreements=agreements,
            parts=parts,
            equals=[
                OtherFit(other.estimate.parts.cpu(), other.scan.gains[0] != scan.gains[0])
                for other in self.equals
            ],
            is_assessed=self.is_assessed,
            rig_error=self.rig_error,
            has_obstacle=plan.obstacle is not None,
            poor_start=self.poor_start,
            hidden_loss=self.hidden_loss,
            by_subsets=not plan.engine.converges,
            was_unwrapped=self.estimate.origin == ANOTHER_TURN,
        )
