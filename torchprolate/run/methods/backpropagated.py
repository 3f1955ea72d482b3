"""The `Inversion` of ``--rytov`` where the fixed layer would be too large."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...acquisition import Acquisition
from ...equations import DEFAULT_EQUATION
from ...inverse.backpropagation import backpropagate
from ...io.canvas import Canvas
from ...measurement.survey import Survey
from ...options.checks import check_scope
from ...options.scopes import Way
from ...verdict.candidate import Candidate
from ..outcome import Outcome
from ..settings import Settings
from .direct import RytovData


def _image(rytov: RytovData, scan: Tensor, pixels: int) -> Tensor:
    transform = rytov.transform
    lines = transform.logarithms(rytov.far_fields(scan[None]))[0]
    return backpropagate(lines, transform.step, transform.size, rytov.acquisition, pixels)


@dataclass(frozen=True)
class Backpropagated:
    """Makes Rytov's images by filtered backpropagation, with no coefficients."""

    rytov: RytovData
    canvas: Canvas
    options: frozenset[str]

    @classmethod
    def build(
        cls, survey: Survey, settings: Settings, radius: float, steps: list[str]
    ) -> "Backpropagated":
        """By default the pixels just resolve what the forward waves show."""
        kr = survey.wavenumber.real * radius
        check_scope(settings, Way.BACKPROPAGATION)
        device = torch.device(settings.device)
        rytov = RytovData(survey.wavenumber, survey.acquisition, radius, device)
        steps.append(
            "backpropagated the Rytov transform of the data, with no coefficients, as the fixed "
            "layer would be too large"
        )
        canvas = Canvas(radius, settings.size or round(kr), settings.equation or DEFAULT_EQUATION)
        return cls(rytov, canvas, settings.given)

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Backpropagated":
        wavenumber, _, radius = self.rytov.geometry
        return replace(
            self, rytov=RytovData(wavenumber, rigs[-1], radius, self.rytov.transform.device)
        )

    @torch.no_grad()
    def __call__(self, data: Sequence[Tensor], numbers: Sequence[int]) -> Outcome:
        pixels = self.canvas.pixels
        outcome = Outcome(
            {"image": torch.zeros(len(numbers), pixels, pixels, dtype=torch.complex64)}
        )
        for place, (image, scan) in enumerate(zip(outcome.arrays["image"], data[-1], strict=True)):
            image += _image(self.rytov, scan, pixels)
            outcome.candidates[place] = Candidate(
                image=image,
                kr=self.rytov.transform.size,
                method="rytov",
                options=self.options,
                has_signal=bool((scan.abs() > 0).any()),
            )
        return outcome
