"""An *episode* is what one step of the unrolled model's training takes: a few scenes on one rig."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from ..inverse.analysis import ImageAnalysis
from ..prolate.basis import ProlateBasis
from ..scattering.phantoms import Phantom
from ..scattering.rendering import rendered
from ..scattering.solver import Scattering
from ..unrolled.geometry import Geometry
from ..unrolled.passes import DETAIL
from .random_rigs import Instrument

FINENESS = 4  # true contrasts have so many times the pixels that the network sees


class Bench:
    """An instrument with all the tables that simulating and inverting its scans need."""

    def __init__(self, instrument: Instrument, device: torch.device) -> None:
        self.instrument, self.device = instrument, device
        rungs, equation, radius = instrument
        self.geometry = Geometry(rungs, radius, equation, torch.float32, device)
        self.pixels = FINENESS * self.geometry.top.pixels

    @cached_property
    def _solvers(self) -> list[Scattering]:
        """These are finer than the solver of the passes, so the network meets its error too."""
        rungs, equation, radius = self.instrument
        return [
            Scattering(k, rig, radius, dtype=torch.float32, device=self.device, equation=equation)
            for k, rig in rungs
        ]

    @cached_property
    def basis(self) -> ProlateBasis:
        """The usual modes of the highest rung."""
        return ProlateBasis(2 * self.geometry.top.kr)

    @cached_property
    def analysis(self) -> ImageAnalysis:
        """From images with the detail of the highest rung to those modes."""
        pixels = DETAIL * self.geometry.top.pixels
        return ImageAnalysis(self.basis, pixels, pixels, torch.float32, self.device)

    def contrasts(self, scenes: Sequence[Phantom]) -> Tensor:
        """Return complex ``(scenes, y, x)``."""
        return rendered(scenes, self.pixels, self.instrument.radius).to(self.device)

    @torch.no_grad()
    def simulate(self, contrasts: Tensor) -> list[Tensor]:
        """Return the clean data at each rung."""
        return [solver(contrasts) for solver in self._solvers]


@dataclass
class Episode:
    """The scenes of one step.

    Attributes:
        bench: Their instrument.
        data: For each rung, complex ``(scenes, observation, incidence)``, with its noise.
        contrast: The truth, complex ``(scenes, y, x)``.
        passes: How many to take at the highest rung.
        image_size: The pixels on which the error bar is trained, beside those of the network.
    """

    bench: Bench
    data: list[Tensor]
    contrast: Tensor
    passes: int
    image_size: int
