"""The record of a measurement: all that a reconstruction needs to know of it."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import _arguments
from ..acquisition import Acquisition, as_acquisition
from ..equations import equation_named
from ..findings import Finding
from .calibration import Calibration
from .disk_image import DiskImage
from .gaps import Repairs, without_zeros

_MOST_NOISE = 10.0  # of the data: a larger number is surely a percentage, or in another unit


@dataclass(frozen=True)
class LazyScans:
    """Data that stay in their file. `read` takes the first scan, and one past the last."""

    shape: tuple[int, ...]
    read: Callable[[int, int], np.ndarray]


@dataclass(frozen=True)
class Origin:
    """What the reader of a file learned besides its data.

    Attributes:
        name: For messages.
        steps: What was done to the data, a line each.
        switches: The options for reading, such as `conjugate`, that were switched on.
        unusable: The options that would be refused, or have no effect, for this source.
        known_rig: Whether the rig and its conventions are those of a published data set.
        calibration: How the data were calibrated on a reference scan, if they were.
        is_sinogram: Whether the far field was computed from lines of detectors.
        reach: For a sinogram, the scatterer's radius as its shadow shows it.
        contrast_radius: The radius of the disk that the source's true contrasts span, if it says.
        estimated_noise: The noise that was not stated, but estimated from the first scans.
        wave_speed: The background's, if it is known.
        best_wavenumber: For time traces, the one for a method that takes only one.
        self_calibration_error: With no reference scan, the standard error of the gains.
        lost_echoes: The share of the data that a record may have missed by ending early.
        files: Those that `load` read, which no result may replace.
        implied_speed: Light's, if the wavenumbers came from frequencies. `wave_speed` overrides it.
    """

    name: str = "the measurement"
    steps: tuple[str, ...] = ()
    switches: frozenset[str] = frozenset()
    known_rig: bool = False
    calibration: Calibration | None = field(default=None, repr=False)
    is_sinogram: bool = False
    reach: float | None = None
    contrast_radius: float | None = None
    estimated_noise: float | None = None
    wave_speed: float | None = None
    best_wavenumber: float | None = None
    self_calibration_error: float = 0.0
    lost_echoes: float = 0.0
    files: tuple[Path, ...] = field(default=(), repr=False)
    unusable: frozenset[str] = field(default=frozenset(), repr=False)
    implied_speed: float | None = None

    @property
    def is_traces(self) -> bool:
        """Whether the data are spectra of time traces."""
        return self.best_wavenumber is not None

    @property
    def is_of_sound(self) -> bool:
        """Whether the data are known to be of sound, by their wave speed."""
        return self.wave_speed is not None and self.wave_speed < _arguments.FASTEST_SOUND

    @property
    def rig_error(self) -> float:
        """About how far the instrument departs from the model, relative to the data."""
        residual = self.calibration.residual if self.calibration else self.self_calibration_error
        return math.hypot(residual, self.lost_echoes)

    def advising(self, finding: Finding) -> Finding:
        """Return a finding whose remedy turns off each switch that is on already."""
        off = dict.fromkeys(finding.remedy.keys() & self.switches, False)
        return replace(finding, remedy=finding.remedy | off)


@dataclass(frozen=True)
class Measurement:
    """One scan or a stack of them, at one wavenumber, in this package's conventions.

    Attributes:
        data: Complex, ``(..., observation, incidence)``; NaN where nothing was measured.
        wavenumber: k, in the inverse of the file's unit of length; complex in a lossy background.
        acquisition: The geometry, with a mask for the NaN entries.
        noise: The root mean square noise relative to the data: 0.05 is 5%. With None, it is
            estimated for each scan.
        equation: The wave equation that the data obey, if that is known.
        medium_index: The refractive index of the surrounding medium, if that is known.
        background: A contrast ``(y, x)`` that the scan is known to hold. It spans the imaging disk.
        magnitudes: Whether the data are no fields, but the real |total| - |incident| for a unit
            source.
        findings: What the reader of the file has to tell.
        origin: Where the data came from, and how they were calibrated.

    Raises:
        ValueError: If a field is impossible, or does not fit the others.
    """

    data: Tensor
    wavenumber: complex
    acquisition: Acquisition
    noise: float | None = None
    equation: str | None = None
    medium_index: float | None = None
    background: Any = None
    magnitudes: bool = False
    findings: tuple[Finding, ...] = ()
    origin: Origin = field(default_factory=Origin)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"origin": Origin()} | state)  # an earlier release pickled none

    def __post_init__(self) -> None:
        _arguments.wavenumber(self.wavenumber)
        self._check_data(as_acquisition(self.acquisition, 0.0).shape)
        if self.noise is not None and not 0 <= _real_number(self.noise) <= _MOST_NOISE:
            raise ValueError(
                f"noise is {self.noise!r}, but it must be one number from 0 to {_MOST_NOISE:g}, "
                "relative to the data: 5% is 0.05. Give None to have it estimated."
            )
        if self.equation is not None:
            equation_named(self.equation)
        if self.medium_index is not None:
            _arguments.positive("medium_index", self.medium_index)
        if self.background is not None:
            DiskImage.of(self.background, "background")
        if not all(isinstance(finding, Finding) for finding in self.findings):
            raise ValueError("findings must be a tuple of Finding. Leave it out.")

    def _check_data(self, scan_shape: tuple[int, int]) -> None:
        if isinstance(self.data, LazyScans):
            return
        data: Any = self.data if isinstance(self.data, Tensor) else np.asarray(self.data)
        is_complex = data.is_complex() if isinstance(data, Tensor) else data.dtype.kind == "c"
        shape = tuple(data.shape)
        if shape[-2:] != scan_shape or 0 in shape or is_complex == self.magnitudes:
            raise ValueError(
                f"the measurement has data of shape {shape} and type {data.dtype}, but they must "
                f"be {'real' if self.magnitudes else 'complex'}, (..., {scan_shape[0]}, "
                f"{scan_shape[1]}): observation by incidence."
            )


def _real_number(value: Any) -> float:
    """Return a real number, or a tensor or an array with just one, as a float; else NaN."""
    if isinstance(value, Tensor | np.ndarray) and math.prod(value.shape) == 1:
        value = value.item()
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if is_number else math.nan


def lazy_scans(measurement: Measurement) -> LazyScans:
    """Return a reader of a measurement's scans as complex arrays, wherever they are kept."""
    given: Any = measurement.data
    if isinstance(given, LazyScans):
        return given
    if torch.is_grad_enabled():
        _arguments.constant("the measurement's data", given)
    data = given.numpy(force=True) if isinstance(given, Tensor) else np.asarray(given)
    scans, repairs = data.reshape(-1, *data.shape[-2:]), Repairs(measurement.origin.name)

    def read(start: int, stop: int) -> np.ndarray:
        block = scans[start:stop].astype(np.result_type(scans, np.complex64))
        return block if measurement.magnitudes else without_zeros(block, repairs)

    return LazyScans(data.shape, read)


def scan_name(source: str, shape: tuple[int, ...], number: int) -> str:
    """Name a scan by its index in a stack with the leading axes `shape`."""
    index = tuple(map(int, np.unravel_index(number, shape)))
    return f"scan {index[0] if len(index) == 1 else index} of {source}" if index else source
