"""The options that say how a file differs from this package's conventions."""

import math
from dataclasses import dataclass, fields

import numpy as np
from scipy.constants import speed_of_light

from .. import _arguments
from ..acquisition import ANGLE_TOLERANCE
from ..findings import Finding, flag, note, report
from ..options.checks import settle
from ..options.table import ReadingOptions


def overridden(stored: str, given: str) -> Finding:
    """Say that an option takes the place of what a file holds."""
    return note("overridden", f"the file's {stored} is overridden by {given}.")


@dataclass(frozen=True, kw_only=True)
class Conventions(ReadingOptions):
    """The options for reading, once they have been checked."""

    def __post_init__(self) -> None:
        settle(self)
        for name in ("receiver_radius", "source_radius"):
            if (distance := getattr(self, name)) is not None and not np.array_equal(
                distance, math.inf
            ):
                _arguments.positive(flag(name), distance)
        for name in ("wavelength", "pixel_size", "numerical_aperture", "sampling_rate"):
            if getattr(self, name) is not None:
                _arguments.positive(flag(name), getattr(self, name))
        if self.start_time is not None and not math.isfinite(self.start_time):
            raise ValueError(f"{flag('start_time')} is {self.start_time}, but it must be seconds.")
        if self.band is not None:
            ends = [_arguments.positive(flag("band"), end) for end in np.ravel(self.band).tolist()]
            if len(ends) != 2 or ends[0] > ends[1]:
                raise ValueError(
                    f"{flag('band')} is {self.band!r}, but it must be two frequencies in Hz, the "
                    "lower one first."
                )
        if self.wave_speed is not None:
            self.wavenumber_at(1.0)
        self.requested_wavenumber()

    @property
    def switches(self) -> frozenset[str]:
        """The names of the switches that are on."""
        names = (option.name for option in fields(self) if option.type is bool)
        return frozenset(name for name in names if getattr(self, name))

    def requested_wavenumber(self) -> complex | None:
        """Return the wavenumber that the options give, if they give one."""
        if self.frequency is None:
            return None if self.wavenumber is None else _arguments.wavenumber(self.wavenumber)
        return self.wavenumber_at(_arguments.positive("frequency", self.frequency))

    def wavenumber_at(self, hertz: float) -> complex:
        """Return 2πf / c. In a lossy background the speed c has a negative imaginary part."""
        speed = speed_of_light if self.wave_speed is None else self.wave_speed
        if not (isinstance(speed, complex) and speed.imag):
            speed = _arguments.positive("wave_speed", speed)
        return _arguments.wavenumber(2 * math.pi * hertz / speed)

    def check_speed(self) -> None:
        """Refuse a wave speed that nothing uses."""
        if self.wave_speed is not None and self.frequency is None:
            raise ValueError(f"{flag('wave_speed')} needs {flag('frequency')}. Give both.")

    def radians(self, name: str, angles: np.ndarray) -> np.ndarray:
        """Convert angles from the file, refusing those that cannot be radians."""
        span, most = np.ptp(angles), abs(angles).max()
        beyond_a_turn = span > 2 * np.pi + 1e-2 or most > 4 * np.pi + ANGLE_TOLERANCE
        if beyond_a_turn and not self.degrees:
            raise ValueError(
                f"{name} runs from {angles.min():g} to {angles.max():g}, which looks like degrees. "
                f"If so, give {flag('degrees', True)}."
            )
        if self.degrees and not beyond_a_turn and len(angles) > 1:
            message = (
                f"{name} spans only {span:.3g}°. If it is in radians, drop {flag('degrees', True)}."
            )
            report(note("narrow_angles", message, degrees=False))
        return np.deg2rad(angles) if self.degrees else angles
