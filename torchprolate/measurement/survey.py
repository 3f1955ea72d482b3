"""What the first scans of a measurement show: its noise, the scatterer's size, and any mistake."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from .. import _arguments
from ..acquisition import as_acquisition, with_mask
from ..findings import Finding
from .mistakes.fields import MOST_ENTRIES, field_mistake
from .mistakes.order import casts_a_shadow, magnitude_mistake
from .mistakes.reciprocity import breach
from .mistakes.reference import reference_mistake
from .noise import noise_of
from .record import Measurement, lazy_scans
from .sensors import Sensor, screened
from .support import disk_doubt, radius_for, support_radius

_SAMPLE_ENTRIES, _MOST_SAMPLED, _MOST_SAMPLES = 2**20, 32, 1000


def first_scans(read: Callable[[int, int], np.ndarray], count: int, entries: int) -> np.ndarray:
    """Return the first few of `count` scans that hold measurements. Each has so many `entries`."""
    step = min(_MOST_SAMPLED, max(1, _SAMPLE_ENTRIES // entries))
    blank = np.empty((0, 1, 1))
    for start in range(0, min(count, _MOST_SAMPLES * step), step):
        block = read(start, min(start + step, count))
        usable = np.isfinite(block).any(axis=(1, 2)) & ~np.isinf(block).any(axis=(1, 2))
        if (filled := usable & np.nan_to_num(block).any(axis=(1, 2))).any():
            return block[filled]
        blank = blank if len(blank) else block[usable]
    return blank


NO_DATA = "its data are all NaN, or hold infinity. Use NaN only for entries not measured."


class Survey:
    """Reads the scans of a measurement, numbered flat, and examines the first of them.

    Attributes:
        shape: The leading axes of the stack; empty for one scan.
        acquisition: Its mask leaves out the entries that most of the first scans lack.
        typical: The most complete of the first scans.
    """

    def __init__(self, measurement: Measurement) -> None:
        self.measurement, self.origin = measurement, measurement.origin
        self.wavenumber = _arguments.wavenumber(measurement.wavenumber)
        self._scans, rig = lazy_scans(measurement), as_acquisition(measurement.acquisition, 0.0)
        self.shape = tuple(self._scans.shape[:-2])
        first = first_scans(self._scans.read, len(self), math.prod(rig.shape))
        measured = rig.measured & (2 * np.isfinite(first).sum(axis=0) >= max(1, len(first)))
        if not measured.any():
            raise ValueError(f"{self.origin.name}: {NO_DATA}")
        self.acquisition = with_mask(rig, measured)
        typical = first[np.isfinite(first[:, measured]).sum(axis=1).argmax()].astype(complex)
        self.typical = np.where(measured, typical, np.nan)
        self._mistakes: dict[bool, Finding | None] = {}

    def __len__(self) -> int:
        return math.prod(self.shape)

    def read(self, start: int, stop: int) -> Tensor:
        """Return those scans, complex ``(scans, observation, incidence)``."""
        return torch.from_numpy(self._scans.read(start, min(stop, len(self))))

    def without(self, sensors: Sequence[Sensor]) -> "Survey":
        """Return the survey that leaves out these sensors, unless this one does so already."""
        if not sensors or set(sensors) <= set(self.faulty):
            return self
        scan = self.typical
        for sensor in sensors:
            scan = sensor.removed_from(scan)
        rig = with_mask(self.acquisition, np.isfinite(scan))
        return Survey(replace(self.measurement, acquisition=rig))

    @property
    def stated_noise(self) -> float | None:
        """The noise that the user gave, which then holds for every scan."""
        noise = self.measurement.noise
        return None if noise in (None, self.origin.estimated_noise) else float(noise or 0)

    @cached_property
    def noise(self) -> float | None:
        """The relative root mean square noise, if it is stated or the typical scan shows it."""
        if self.stated_noise is not None:
            return self.stated_noise
        return noise_of(
            self.typical, self.wavenumber, self.acquisition, self.measurement.magnitudes
        )

    @cached_property
    def _screening(self) -> tuple[np.ndarray, list[Sensor], float | None]:
        geometry = self.wavenumber, self.acquisition
        too_large = self.typical.size > MOST_ENTRIES
        if too_large or self.origin.is_sinogram or self.measurement.magnitudes:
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
        if self.measurement.magnitudes:
            return None
        geometry = self.wavenumber, self.acquisition
        return self._screening[2] or support_radius(self.screened[None], *geometry)

    def outside_disk(self, radius: float) -> Finding | None:
        """Say if the data show a scatterer that leaves a disk of this radius."""
        reach = self.origin.reach if self.origin.is_sinogram else self.support
        return disk_doubt(reach, self.wavenumber, radius)

    def mistake(self, known_gain: bool = True) -> Finding | None:
        """Say if the reader, the calibration or the laws of scattering show a mistake."""
        if known_gain not in self._mistakes:
            read = (finding for finding in self.measurement.findings if finding.is_doubt)
            found = next(read, None)
            if found is None and (found := self._physical_mistake(known_gain)) is not None:
                found = self.origin.advising(found)
            self._mistakes[known_gain] = found
        return self._mistakes[known_gain]

    def _physical_mistake(self, known_gain: bool) -> Finding | None:
        geometry, calibration = (self.wavenumber, self.acquisition), self.origin.calibration
        if self.measurement.magnitudes:
            return magnitude_mistake(self.typical, self.acquisition)
        # Where the rig is known, a poor fit only shows how directional its antennas are.
        if calibration and not self.origin.known_rig:  # noqa: SIM102
            if found := reference_mistake(calibration, *geometry):
                return found
        # What is added to a background need not conserve energy by itself.
        known_gain = known_gain and self.measurement.background is None
        found = field_mistake(self.screened, *geometry, known_gain, self._screening[2])
        is_in_order = self.origin.known_rig or casts_a_shadow(self.screened, self.acquisition)
        return None if found and found.code == "clockwise" and is_in_order else found


def mistake_of_sweep(sweep: Sequence[Survey], known_gain: bool) -> Finding | None:
    """Return the mistake of a sweep. It must show at most of the lowest, middle and highest."""
    some = [sweep[index] for index in sorted({0, len(sweep) // 2, len(sweep) - 1})]
    found = [mistake for survey in some if (mistake := survey.mistake(known_gain))]
    return found[-1] if 2 * len(found) > len(some) else None
