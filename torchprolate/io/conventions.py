"""The options that say how a file differs from this package's conventions."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from .. import _checks
from .._checks import flag
from .._files import StrPath
from ..acquisition import ANGLE_TOLERANCE


def option(default: Any, text: str, **parsing: Any) -> Any:
    """Return a dataclass field that is also a flag, with its help and how argparse reads it."""
    return field(default=default, metadata={"help": text} | parsing)


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """Each field is a keyword of `load` and, with dashes, a flag of the commands that read data."""

    wavenumber: complex | None = option(None, "k, if the file has none or several; or like 8+1j")
    frequency: float | None = option(None, "the frequency in Hz, instead of k")
    wave_speed: complex | None = option(None, "goes with the frequency; default: light, in m/s")
    receiver_radius: float | None = option(None, "distance of near-field receivers")
    source_radius: float | None = option(None, "distance of point sources")
    points: StrPath | None = option(None, "a file with the sensors' x and y, a row for each")
    incident: StrPath | None = option(None, "a file of the same measurement with no scatterer")
    turns: StrPath | None = option(None, "a file with the angles of a sinogram or of holograms")
    variable: str | None = option(None, "name of the data, or REAL,IMAG for parts stored apart")
    wavenumber_variable: str | None = option(None, "name of the wavenumber, or 'none'")
    observation_variable: str | None = option(None, "name of the receiver angles, or 'none'")
    incidence_variable: str | None = option(None, "name of the source angles, or 'none'")
    parts: str | None = option(
        None, "a real matrix has the parts in 'alternate' columns or 'halves'"
    )
    sources_in_rows: bool = option(False, "the data are incidence by observation")
    scans_last: bool = option(False, "a stack has its scans on the last axis")
    conjugate: bool = option(False, "time goes as exp(+iωt)")
    source_positions: bool = option(False, "incidence angles say where the sources stand")
    degrees: bool = option(False, "angles are in degrees")
    colton_kress: bool = option(False, "the far field is that of exp(ikr)/√r, with no constant")

    def requested_wavenumber(self) -> complex | None:
        """Return the wavenumber that the options give, if they give one."""
        if self.frequency is None:
            return None if self.wavenumber is None else _checks.wavenumber(self.wavenumber)
        if self.wavenumber is not None:
            raise ValueError(f"give {flag('wavenumber')} or {flag('frequency')}, not both.")
        return self.wavenumber_at(_checks.positive("frequency", self.frequency))

    def wavenumber_at(self, hertz: float) -> complex:
        """Return 2πf / c. In a lossy background the speed c has a negative imaginary part."""
        speed = speed_of_light if self.wave_speed is None else self.wave_speed
        if not (isinstance(speed, complex) and speed.imag):
            speed = _checks.positive("wave_speed", speed)
        return _checks.wavenumber(2 * math.pi * hertz / speed)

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
            _checks.warn(
                f"{name} spans only {span:.3g}°. If it is in radians, drop {flag('degrees', True)}."
            )
        return np.deg2rad(angles) if self.degrees else angles
