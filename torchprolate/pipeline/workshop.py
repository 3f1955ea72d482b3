"""What all the scans of an automatic reconstruction share: solvers, starts and modes."""

import math
from collections.abc import Sequence
from functools import cached_property

import torch
from scipy.fft import next_fast_len

from .. import _checks
from ..acquisition import Acquisition, as_acquisition
from ..inverse.layer import LowRankInverse
from ..io.scans import Scans
from ..refinement.descent import ROUGH
from ..refinement.edges import Edges
from ..refinement.nonlinear import fit_pixels
from ..refinement.waves import Wave, build_waves
from ..scattering.analysis import Analysis, analysis_for
from .plan import Plan
from .settings import Settings
from .starts import Starts

_ROUGH_PIXELS = 2.6, 48  # for each unit of kR, and at least: eight to the wavelength
_FINE = 1.5  # the solver's resolution for clean sweeps


class Workshop:
    """The tables for one rig at each wavenumber. Each is built when a scan first needs it."""

    def __init__(
        self,
        rigs: Sequence[tuple[complex, Acquisition]],
        sweep: Sequence[Scans],
        plan: Plan,
        cutoff: float,
        settings: Settings,
    ) -> None:
        self.rigs, self.sweep, self.plan, self.settings = rigs, sweep, plan, settings
        self.noises = [scans.recording.noise for scans in sweep]
        self.calibrations = [s.calibration.residual if s.calibration else 0.0 for s in sweep]
        self.device, self.size = torch.device(settings.device), rigs[-1][0].real * plan.radius
        for wavenumber, rig in rigs:
            as_acquisition(rig, plan.radius, wavenumber)
        with _checks.without_warnings():  # it lends only its modes and pixels, so any rig will do
            self.layer = LowRankInverse(
                rigs[-1][0].real,
                1,
                plan.radius,
                cutoff,
                plan.size,
                "spectral",
                torch.float32,
                self.device,
            )
        self._starts: dict[int, Starts] = {}

    def _waves(self, pixels: int, resolution: float) -> list[Wave]:
        placement = torch.float32, self.device, self.settings.conductivity
        return build_waves(self.rigs, self.plan.radius, pixels, resolution, *placement)

    @cached_property
    def rough(self) -> list[Wave]:
        pixels = max(
            _ROUGH_PIXELS[1], 2 * next_fast_len(math.ceil(_ROUGH_PIXELS[0] * self.size / 2), True)
        )
        return self._waves(pixels, ROUGH)

    @cached_property
    def exact(self) -> list[Wave]:
        return self._waves(fit_pixels(self.plan.size, self.size), 1.0)

    @cached_property
    def fine(self) -> list[Wave]:
        return self._waves(self.exact[0].pixels, _FINE)

    @cached_property
    def edges(self) -> Edges:
        return Edges(self.exact[-1])

    @cached_property
    def analysis(self) -> Analysis:
        return analysis_for(self.layer)

    def starts(self, index: int) -> Starts:
        """Return the maker of starts at one of the wavenumbers."""
        if index not in self._starts:
            disk = self.plan.radius, self.plan.support, self.rough[0].pixels
            k, rig = self.rigs[index]
            self._starts[index] = Starts(k, rig, *disk, self.settings.model, self.device)
        return self._starts[index]
