"""The options that say how a file differs from this package's conventions."""

import cmath
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from .. import _checks
from ..acquisition import ANGLE_TOLERANCE


def _option(default: Any, text: str) -> Any:
    return field(default=default, metadata={"help": text})


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """Each field is a keyword of `load` and, with dashes, a flag of the commands that read data."""

    wavenumber: float | None = _option(None, "k, if the file has none or several")
    frequency: float | None = _option(None, "the frequency in Hz, instead of k")
    wave_speed: float | None = _option(None, "goes with the frequency; default: light, in m/s")
    receiver_radius: float | None = _option(None, "distance of near-field receivers")
    source_radius: float | None = _option(None, "distance of point sources")
    variable: str | None = _option(None, "name of the data, or REAL,IMAG for parts stored apart")
    wavenumber_variable: str | None = _option(None, "name of the wavenumber")
    observation_variable: str | None = _option(None, "name of the receiver angles, or 'none'")
    incidence_variable: str | None = _option(None, "name of the source angles, or 'none'")
    parts: str | None = _option(
        None, "a real matrix has the parts in 'alternate' columns or 'halves'"
    )
    sources_in_rows: bool = _option(False, "the data are incidence by observation")
    scans_last: bool = _option(False, "a stack has its scans on the last axis")
    conjugate: bool = _option(False, "time goes as exp(+iωt)")
    source_positions: bool = _option(False, "incidence angles say where the sources stand")
    degrees: bool = _option(False, "angles are in degrees")
    colton_kress: bool = _option(False, "the far field is that of exp(ikr)/√r, with no constant")

    def requested_wavenumber(self) -> float | None:
        """Return the wavenumber that the options give, if they give one."""
        if self.frequency is None:
            if self.wave_speed is not None:
                raise ValueError(f"{flag('wave_speed')} needs {flag('frequency')}. Give both.")
            return (
                None if self.wavenumber is None else _checks.positive("wavenumber", self.wavenumber)
            )
        if self.wavenumber is not None:
            raise ValueError(f"give {flag('wavenumber')} or {flag('frequency')}, not both.")
        speed = speed_of_light if self.wave_speed is None else self.wave_speed
        frequency = _checks.positive("frequency", self.frequency)
        return 2 * math.pi * frequency / _checks.positive("wave_speed", speed)

    def radians(self, name: str, angles: np.ndarray) -> np.ndarray:
        """Convert angles from the file, refusing those that cannot be radians."""
        span, most = np.ptp(angles), abs(angles).max()
        beyond_a_turn = span > 2 * np.pi + 1e-2 or most > 4 * np.pi + ANGLE_TOLERANCE
        if beyond_a_turn and not self.degrees:
            raise ValueError(
                f"{name} runs from {angles.min():g} to {angles.max():g}, which looks like degrees. "
                f"If so, give {flag('degrees')}."
            )
        if self.degrees and not beyond_a_turn and len(angles) > 1:
            _checks.warn(
                f"{name} spans only {span:.3g}°. If it is in radians, drop {flag('degrees')}."
            )
        return np.deg2rad(angles) if self.degrees else angles


def flag(name: str) -> str:
    """Spell an option for a message that both kinds of user can follow."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"


def colton_kress_factor(wavenumber: float) -> complex:
    """Return what turns Colton and Kress's far field into the paper's."""
    return math.sqrt(8 * math.pi * wavenumber) * cmath.exp(-0.25j * math.pi)
