"""The `Inversion` of ``--outline``, alone or beside another one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...acquisition import Acquisition, as_acquisition
from ...equations import DEFAULT_EQUATION
from ...inverse.layer import LowRankInverse
from ...inverse.sampling import Sampling, outline
from ...measurement.survey import Survey
from ..disk import bare_layer, check_kr, choose_disk
from ..outcome import Outcome
from ..settings import Settings
from .flat import Inversion


@dataclass(frozen=True)
class Outlining:
    """Adds the `indicator` to the outcome of `beside`, if there is such an inversion."""

    layer: LowRankInverse
    samplings: Sequence[Sampling]
    beside: Inversion | None

    @classmethod
    def build(
        cls, sweep: Sequence[Survey], settings: Settings, steps: list[str], beside: Inversion | None
    ) -> "Outlining":
        """Take the disk of the other inversion, or else the one that the data show."""
        if beside is None:
            disk = choose_disk(sweep, settings, steps)
            check_kr(sweep[-1].wavenumber.real * disk.radius)
            layer = bare_layer(
                sweep[-1].wavenumber, disk, 0.9, DEFAULT_EQUATION, torch.device("cpu")
            )
        else:
            layer = beside.layer
        rigs = [
            as_acquisition(survey.acquisition, layer.radius, survey.wavenumber) for survey in sweep
        ]
        grid = layer.radius, layer.image_size
        steps.append("drew the outline by a sampling method, which assumes no material")
        samplings = [
            Sampling(survey.wavenumber, rig, *grid) for survey, rig in zip(sweep, rigs, strict=True)
        ]
        return cls(layer, samplings, beside)

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Outlining":
        return replace(self, beside=self.beside and self.beside.for_rigs(rigs))

    def __call__(self, data: Sequence[Tensor], numbers: Sequence[int]) -> Outcome:
        outcome = self.beside(data, numbers) if self.beside else Outcome({})
        indicator = outline(self.samplings, [scans.numpy(force=True) for scans in data])
        outcome.arrays["indicator"] = torch.from_numpy(indicator).float()
        return outcome
