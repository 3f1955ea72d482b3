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
from ..verdict.candidate import Candidate, FitRecord, Rival
from ..verdict.limits import Agreement
from .grid import ROUGH, STANDARD
from .plan import Plan
from .scan import Estimate, Scan


@dataclass(frozen=True, eq=False)
class Solution:
    """A finished fit.

    Attributes:
        plan: The choices that it was made with.
        scan: Its data, with the guesses of the gains that it came from.
        estimate: Its image, scored at every wavenumber.
        steps: What led to it.
        rivals: The ends of other paths that fit about as well.
        findings: What rival explanations have shown.
        may_wrap: This and the next two are as for a `FitRecord`.
    """

    plan: Plan
    scan: Scan
    estimate: Estimate
    steps: list[str]
    rivals: tuple["Solution", ...] = ()
    findings: tuple[Finding, ...] = ()
    may_wrap: bool = False
    poor_start: bool = False
    hidden_loss: float = math.inf

    @property
    def misfit(self) -> float:
        """The root mean square over the wavenumbers that were kept, with no weights."""
        return float(np.sqrt(np.mean(np.take(self.estimate.misfits, self.scan.kept) ** 2)))

    @property
    def overall_misfit(self) -> float:
        """The same over all the wavenumbers, even those that were left out."""
        return float(np.sqrt(np.mean(np.square(self.estimate.misfits))))

    @property
    def gains(self) -> np.ndarray:
        """Those of the data as they were given."""
        return np.multiply(self.estimate.gains, self.scan.gains)

    @cached_property
    def predicted(self) -> list[np.ndarray]:
        """The image's data, in the unit of those that were given."""
        pairs = zip(self.estimate.predicted, self.scan.gains, strict=True)
        return [gain * data.numpy(force=True).astype(complex) for data, gain in pairs]

    @property
    def ending(self) -> str:
        """Why the fit stopped: ``"noise"``, ``"stalled"`` or ``"limit"``."""
        if self.estimate.misfit <= NOISE_MARGIN * self.scan.noise:
            return "noise"
        return "stalled" if self.estimate.settled else "limit"

    def outputs(self, pixels: int) -> dict[str, Tensor]:
        """Return the whole contrast and the material's other images, on `pixels` across."""
        parts = regridded(self.estimate.parts, pixels) + self.plan.models.background(pixels)
        batch = self.plan.material.outputs((parts * parts.new_tensor(inside_disk(pixels)))[None])
        images = {name: images[0] for name, images in batch.items()}
        if self.plan.obstacle is not None:
            shells = len(self.plan.models.waves(STANDARD).frequencies[-1].solver.orders)
            share = parts[2].clamp(0, 1)
            images["obstacle"] = self.plan.obstacle.with_true_edges(
                images["obstacle"], share, shells
            )
        return images

    @cached_property
    def candidate(self) -> Candidate:
        """What the judge needs to know of this fit."""
        plan, scan, parts = self.plan, self.scan, self.estimate.parts.cpu()
        agreements = [
            Agreement(
                wavenumber=plan.grid.rigs[index][0],
                rig=plan.grid.rigs[index][1],
                radius=plan.grid.disk.radius,
                data=scan.data[index],
                predicted=self.predicted[index],
                misfit=self.estimate.misfits[index],
                noise=scan.noises[index],
                calibration_error=scan.calibration_errors[index],
                has_phases=not plan.magnitudes,
            )
            for index in scan.kept
        ]
        fit = FitRecord(
            agreements=agreements,
            parts=parts,
            transfers=[plan.models.waves(ROUGH).transfers[index][0].cpu() for index in scan.kept],
            rivals=[
                Rival(rival.estimate.parts.cpu(), rival.scan.gains[0] != scan.gains[0])
                for rival in self.rivals
            ],
            may_wrap=self.may_wrap,
            has_obstacle=plan.obstacle is not None,
            poor_start=self.poor_start,
            hidden_loss=self.hidden_loss,
        )
        return Candidate(
            image=torch.complex(parts[0], parts[1]),
            kr=plan.grid.kr(scan.kept[-1]),
            method="auto" if plan.searches else "refine",
            equation=plan.equation,
            options=plan.options,
            has_signal=scan.has_signal,
            misfit=self.misfit,
            fit=fit,
        )
