"""The scans of a recording at one wavenumber, with what the first of them show."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from .. import _checks
from .._files import StrPath
from ..acquisition import with_mask
from ..checks.conventions import MOST_ENTRIES, check_conventions
from ..checks.noise import estimate_noise, paired_noise
from ..checks.reciprocity import breach
from ..checks.sensors import Sensor, screened
from ..checks.support import disk_doubt, radius_for, support_radius
from ..equations import check_equation
from .blocks import Calibrated
from .conventions import Conventions
from .readers import Contents, reading
from .recording import Recording, open_recording, sample

_POOR_CALIBRATION = 0.3


@dataclass(frozen=True)
class Stack:
    """The name of a source, and its leading axes; none for one scan."""

    source: str
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return math.prod(self.shape)

    def name(self, number: int) -> str:
        """Name a scan by its index in the stack."""
        index = tuple(map(int, np.unravel_index(number, self.shape)))
        return (
            f"scan {index[0] if len(index) == 1 else index} of {self.source}"
            if index
            else self.source
        )


class Scans:
    """The scans at one wavenumber, numbered flat.

    Args:
        recording: All the scans.
        index: Which of its wavenumbers.

    Attributes:
        shape: The leading axes of the stack; empty for one scan.
        acquisition: Its mask leaves out the entries that most of the first scans lack.
        typical: The most complete of the first scans.
    """

    def __init__(self, recording: Recording, index: int) -> None:
        self.recording, self.index, self.shape = recording, index, recording.shape
        self.wavenumber = _checks.wavenumber(recording.wavenumbers[index].item())
        rig = recording.acquisition
        with reading(recording.path):
            first = sample(recording.blocks, len(self), math.prod(rig.shape), index)
            measured = rig.measured & (np.isfinite(first).mean(axis=0) >= 0.5)
            self.acquisition = with_mask(rig, measured)
        typical = first[np.isfinite(first[:, measured]).sum(axis=1).argmax()].astype(complex)
        self.typical = np.where(measured, typical, np.nan)
        blocks, self._doubts = recording.blocks, dict[bool, str | None]()
        self.calibration = blocks.calibration(index) if isinstance(blocks, Calibrated) else None

    def __len__(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def noise(self) -> float | None:
        """The relative root mean square noise, if the data show it."""
        if self.recording.noise is not None:
            return self.recording.noise
        if self.recording.magnitudes:
            return paired_noise(self.typical, self.acquisition)
        return estimate_noise(self.typical, self.wavenumber, self.acquisition)

    @cached_property
    def _screening(self) -> tuple[np.ndarray, list[Sensor], float | None]:
        geometry = self.wavenumber, self.acquisition
        if self.typical.size > MOST_ENTRIES or self.recording.reach or self.recording.magnitudes:
            return self.typical, [], None
        support = support_radius(self.typical[None], *geometry)
        if support is None:
            return self.typical, [], None
        scan, faulty = screened(self.typical, *geometry, radius_for(support, self.wavenumber))
        if faulty and breach(scan, *geometry, support):  # then the fault is not theirs alone
            return self.typical, [], support
        return scan, faulty, support_radius(scan[None], *geometry) if faulty else support

    @property
    def screened(self) -> np.ndarray:
        """The typical scan without its `faulty` sensors."""
        return self._screening[0]

    @property
    def faulty(self) -> list[Sensor]:
        """The sensors of the typical scan that disagree with all the others."""
        return self._screening[1]

    @cached_property
    def support(self) -> float | None:
        """The radius that holds the bulk of the typical scatterer, if the data show it."""
        geometry = self.wavenumber, self.acquisition
        if self.recording.magnitudes:
            return None
        return self._screening[2] or support_radius(self.screened[None], *geometry)

    def disk_doubt(self, radius: float) -> str | None:
        """Return a warning, if the data show a scatterer that leaves a disk of this radius."""
        reach = self.recording.reach
        found = disk_doubt(
            self.support if reach is None else reach(self.index), self.wavenumber, radius
        )
        return found and f"{self.recording.name}: {found}"

    def doubt(self, known_gain: bool = True) -> str | None:
        """Return a warning, if the calibration or the physics shows a mistake."""
        if known_gain not in self._doubts:
            self._doubts[known_gain] = self._doubt(known_gain)
        return self._doubts[known_gain]

    def _doubt(self, known_gain: bool) -> str | None:
        name, fit = self.recording.name, self.calibration
        if self.recording.magnitudes:  # every check needs phases
            return None
        # Where the rig is known, a poor fit only shows how directional its antennas are.
        if fit is not None and fit.residual > _POOR_CALIBRATION and not self.recording.vouched:
            return (
                f"{name}: at k = {self.wavenumber:.4g} the incident field differs by "
                f"{fit.residual:.0%} from that of line sources, so the calibration is in doubt. "
                "Check the sensors' positions, their order and unit, and the wavenumber."
            )
        geometry = self.wavenumber, self.acquisition
        found = self.recording.mistake or check_conventions(
            self.screened, *geometry, known_gain, self._screening[2]
        )
        return found and f"{name}: {found}"

    def read(self, start: int, stop: int) -> Tensor:
        """Return those scans, complex ``(scans, observation, incidence)``."""
        with reading(self.recording.path):
            return torch.from_numpy(self.recording.blocks(start, min(stop, len(self)), self.index))

    def name(self, number: int) -> str:
        """Name a scan by its index in the stack."""
        return Stack(self.recording.name, self.shape).name(number)


def needs_a_fit() -> str:
    return (
        "it holds magnitudes alone, and only a fit of the full model can do without phases. "
        f"Reconstruct it with {_checks.flag('auto', True)}."
    )


def open_scans(path: StrPath, conventions: Conventions) -> Scans:
    """Open a file at the one wavenumber that it or the options give, and warn of any mistake."""
    recording = open_recording(Contents.of(path), conventions)
    if recording.magnitudes:
        raise ValueError(f"{path}: {needs_a_fit()}")
    recording.equation = recording.equation and check_equation(recording.equation)
    scans = Scans(recording, recording.choose())
    if doubt := scans.doubt():
        _checks.warn(doubt)
    return scans
