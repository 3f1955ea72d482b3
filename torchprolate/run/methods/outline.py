"""The `Inversion` of ``--outline``, alone or beside another one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ... import _arguments
from ...acquisition import Acquisition, as_acquisition
from ...inverse.sampling import Sampling, outline, points_across
from ...io.canvas import Canvas
from ...measurement.survey import Survey
from ..disk import choose_disk
from ..inputs import thinned
from ..outcome import Outcome
from ..settings import Settings
from .flat import Inversion


@dataclass(frozen=True)
class Outlining:
    """Adds the `indicator` to the outcome of `beside`, if there is such an inversion.

    `samplings` are by the index of their wavenumber in the sweep.
    """

    canvas: Canvas
    samplings: dict[int, Sampling]
    beside: Inversion | None

    @classmethod
    def build(
        cls, sweep: Sequence[Survey], settings: Settings, steps: list[str], beside: Inversion | None
    ) -> "Outlining":
        """Take the disk of the other inversion, or else the one that the data show."""
        if beside is None:
            radius, _, pixels, _ = choose_disk(sweep, settings, steps)
            canvas = Canvas(radius, pixels)
        else:
            canvas = beside.canvas
        top, radius = sweep[-1], canvas.radius
        kr = _arguments.size_parameter(top.wavenumber, radius, _arguments.MAX_LAYERLESS_KR)
        points, samplings = points_across(kr, top.acquisition, canvas.pixels), {}
        for index in thinned([survey.wavenumber.real for survey in sweep]):
            k, rig = sweep[index].wavenumber, sweep[index].acquisition
            samplings[index] = Sampling(k, as_acquisition(rig, radius, k), radius, points)
        coarser = f", on {points} points across" if points < 0.9 * canvas.pixels else ""
        steps.append(f"drew the outline by a sampling method, which assumes no material{coarser}")
        return cls(canvas, samplings, beside)

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Outlining":
        return replace(self, beside=self.beside and self.beside.for_rigs(rigs))

    def __call__(self, data: Sequence[Tensor], numbers: Sequence[int]) -> Outcome:
        outcome = self.beside(data, numbers) if self.beside else Outcome({})
        scans = [data[index].numpy(force=True) for index in self.samplings]
        indicator = outline(list(self.samplings.values()), scans, self.canvas.pixels)
        outcome.arrays["indicator"] = torch.from_numpy(indicator).float()
        return outcome
