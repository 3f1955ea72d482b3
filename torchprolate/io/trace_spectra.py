"""The spectra of time traces, calibrated on a reference scan or on themselves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..acquisition import Acquisition, line_through, nearest_sensor, with_mask
from ..measurement.calibration import direct_wave, stand_apart
from ..measurement.elements import Elements
from ..measurement.record import Origin
from ..measurement.self_calibration import (
    SelfCalibration,
    self_calibrate,
)
from ..measurement.support import support_radius
from ..significance import is_clearly_less
from .blocks import Blocks, Calibrated

HELD_ENTRIES = 2**25  # of spectra, over all frequencies and scans
MOST_OF_THE_RING = 0.75  # of the sensors' distance: about the largest body that a ring holds
DIRECT_KR = 75.0  # the largest at which a method that takes one frequency is offered one


@dataclass
class Spectra:
    """Reads the spectra of a stack of traces, and keeps those of the last scans."""

    shape: tuple[int, ...]
    of_scan: Callable[[int], np.ndarray]
    _held: dict[int, np.ndarray] = field(default_factory=dict)

    def sweep(self, scan: int) -> np.ndarray:
        """Return one scan at all the frequencies."""
        if scan not in self._held:
            self._held[scan] = self.of_scan(scan)
            while len(self._held) > max(1, HELD_ENTRIES // self._held[scan].size):
                del self._held[next(iter(self._held))]
        return self._held[scan]

    def over(self, factors: np.ndarray | float) -> "Spectra":
        """Return the reader of these spectra, each pair's divided by its factor."""
        single = np.asarray(factors, np.float32)
        return Spectra(
            self.shape,
            lambda scan: (
                (self._held.pop(scan) if scan in self._held else self.of_scan(scan)) / single
            ),
        )

    def __call__(self, start: int, stop: int, index: int) -> np.ndarray:
        return np.stack([self.sweep(scan)[index] for scan in range(start, stop)])


@dataclass
class SelfCalibrated:
    """Total fields over the gains that each scan's own clear pairs show, less the direct wave."""

    total: Spectra
    wavenumbers: np.ndarray
    acquisition: Acquisition
    are_alike: bool = False  # as for `self_calibrate`
    factors: np.ndarray | float = 1.0  # on each pair's scattered field
    is_filled: bool = False  # whether the scatterer comes near the sensors
    _fits: dict[int, SelfCalibration] = field(default_factory=dict)

    def _fit(self, scan: int) -> SelfCalibration:
        if scan not in self._fits:
            sweep = self.total.sweep(scan), self.wavenumbers, self.acquisition
            fit = self_calibrate(*sweep, are_alike=self.are_alike)
            self._fits[scan] = fit._replace(clear=np.empty(0))
        return self._fits[scan]

    def residual(self, index: int) -> float:
        """Return how far the first scan's clear pairs are from the direct wave."""
        return float(self._fit(0).residuals[index])

    def origin_at(self, origin: Origin, index: int) -> Origin:
        """Add the standard error of a gain, in which the echoes in those pairs average out."""
        error = self.residual(index) / math.sqrt(max(1, min(self.acquisition.shape) / 4))
        return replace(origin, self_calibration_error=error)

    @cached_property
    def _has_no_coupling(self) -> bool:
        """Whether close pairs can be used. Only they see a surface near the ring from the front."""
        index = int(np.argmin(abs(self._fit(0).residuals - np.median(self._fit(0).residuals))))
        direct = (
            self._fit(0).gains(index) * direct_wave(self.wavenumbers[index], self.acquisition)[0]
        )
        with np.errstate(invalid="ignore"):
            misses = abs(self.total.sweep(0)[index] / direct - 1)[~stand_apart(self.acquisition)]
        misses = misses[np.isfinite(misses)]
        return bool(len(misses)) and is_clearly_less(
            np.sqrt(np.mean(misses**2)), self.residual(index)
        )

    def __call__(self, start: int, stop: int, index: int) -> np.ndarray:
        direct = direct_wave(self.wavenumbers[index], self.acquisition)[0].astype(np.complex64)
        if not (self.is_filled and self._has_no_coupling):
            direct[~stand_apart(self.acquisition)] = np.nan
        scans = self.total(start, stop, index)
        for number, scan in enumerate(scans, start):
            if np.isfinite(scan + direct).any():
                with np.errstate(invalid="ignore"):  # NaN marks what was not measured
                    scan /= self._fit(number).gains(index)
        return ((scans - direct) * self.factors).astype(np.complex64)


def calibrated(
    total: Spectra,
    incident: Spectra | None,
    wavenumbers: np.ndarray,
    rig: Acquisition,
    elements: Elements | None,
) -> tuple[Calibrated | SelfCalibrated, float | None]:
    """Return the reader of the scattered fields, and the scatterer's radius if they show it."""
    if elements is not None:
        rig, total = elements.rig, total.over(elements.spread())
        incident = incident and incident.over(elements.spread())
    blocks: Calibrated | SelfCalibrated
    if incident is None:
        blocks = SelfCalibrated(total, wavenumbers, rig, bool(elements and elements.are_alike))
    else:
        blocks = Calibrated(total, incident, wavenumbers, rig)
    reach = _reach(blocks, wavenumbers, rig)
    if isinstance(blocks, SelfCalibrated):
        blocks.is_filled = (reach or 0) > MOST_OF_THE_RING * sensor_distance(rig)
    if elements is not None and elements.spreading:  # scattered waves go further than direct ones
        blocks.factors = elements.spread() / elements.spread((reach or 0) / 2)
    return blocks, reach


def sensor_distance(rig: Acquisition) -> float:
    """Return about how far the sensors are from the scatterer."""
    if line_through(rig) is None:
        return nearest_sensor(rig)
    return float(np.hstack(rig.distances).max())  # a line's own centre is no place for one


def _reach(blocks: Blocks, wavenumbers: np.ndarray, rig: Acquisition) -> float | None:
    """Return the scatterer's radius, from the highest frequency that the sensors sample well."""
    sampled = wavenumbers.real * sensor_distance(rig) <= min(max(rig.shape) / 2, DIRECT_KR)
    index = int(np.flatnonzero(sampled)[-1]) if sampled.any() else 0
    scan = blocks(0, 1, index)
    if line_through(rig) is not None or not np.isfinite(scan).any():
        return None
    return support_radius(scan, wavenumbers[index], with_mask(rig, np.isfinite(scan[0])))
