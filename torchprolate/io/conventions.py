"""The options that say how a file differs from this package's conventions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any, TypedDict

import numpy as np
from scipy.constants import speed_of_light

from .. import _arguments
from .._files import StrPath
from ..acquisition import ANGLE_TOLERANCE
from ..findings import Finding, flag, note, report


def option(default: Any, text: str, **parsing: Any) -> Any:
    """Return a dataclass field that is also a flag, with its help and how argparse reads it."""
    return field(default=default, metadata={"help": text} | parsing)


def overridden(stored: str, given: str) -> Finding:
    """Say that an option takes the place of what a file holds."""
    return note("overridden", f"the file's {stored} is overridden by {given}.")


def check_switches(options: Any) -> None:
    """Refuse a dataclass of options in which a switch holds text, which would count as True."""
    for option in fields(options):
        value = getattr(options, option.name)
        if option.type is bool and not (np.ndim(value) == 0 and value in (True, False, None)):
            raise ValueError(f"{flag(option.name)} is {value!r}, but it must be True or False.")


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """Each field is a keyword of `load` and, with dashes, a flag of the commands that read data."""

    wavenumber: complex | None = option(None, "k, if the file has none or several; or like 8+1j")
    frequency: float | None = option(None, "the frequency in Hz, instead of k")
    wave_speed: complex | None = option(None, "of the background; default: light's, in m/s")
    band: Sequence[float] | None = option(
        None,
        "of time traces, in Hz; default: what is above the noise",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
    )
    wavelength: float | None = option(None, "in vacuum, instead of k; needs the medium's index")
    pixel_size: float | None = option(None, "of a camera or a line of detectors, in the sample")
    numerical_aperture: float | None = option(None, "of a microscope's objective: n sin θ")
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
    negate: bool = option(False, "the scattered field has the opposite sign")
    source_positions: bool = option(False, "incidence angles say where the sources stand")
    degrees: bool = option(False, "angles are in degrees")
    colton_kress: bool = option(False, "the far field is that of exp(ikr)/√r, with no constant")

    def __post_init__(self) -> None:
        check_switches(self)
        for option in fields(self):
            value = getattr(self, option.name)
            for kind, allowed, words in (
                (str | None, str, "a name"),
                (StrPath | None, str | PathLike, "the path of a file"),
            ):
                if option.type == kind and not (value is None or isinstance(value, allowed)):
                    raise ValueError(f"{flag(option.name)} is {value!r}, but it must be {words}.")
        for name in ("receiver_radius", "source_radius"):
            if (distance := getattr(self, name)) is not None and not np.array_equal(
                distance, math.inf
            ):
                _arguments.positive(flag(name), distance)
        for name in ("wavelength", "pixel_size", "numerical_aperture"):
            if getattr(self, name) is not None:
                _arguments.positive(flag(name), getattr(self, name))
        if self.wavelength and (self.wavenumber or self.frequency):
            raise ValueError(
                f"give only one of {flag('wavelength')}, {flag('wavenumber')} and "
                f"{flag('frequency')}."
            )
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
        if self.wavenumber is not None:
            raise ValueError(f"give {flag('wavenumber')} or {flag('frequency')}, not both.")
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


class ReadingOptions(TypedDict, total=False):
    """The fields of `Conventions` as keywords, for editors and type checkers."""

    wavenumber: complex | None
    frequency: float | None
    wave_speed: complex | None
    band: Sequence[float] | None
    wavelength: float | None
    pixel_size: float | None
    numerical_aperture: float | None
    receiver_radius: float | None
    source_radius: float | None
    points: StrPath | None
    incident: StrPath | None
    turns: StrPath | None
    variable: str | None
    wavenumber_variable: str | None
    observation_variable: str | None
    incidence_variable: str | None
    parts: str | None
    sources_in_rows: bool
    scans_last: bool
    conjugate: bool
    negate: bool
    source_positions: bool
    degrees: bool
    colton_kress: bool


def check_names(options: Mapping[str, object], *kinds: Any) -> None:
    """Refuse a keyword that is a field of none of these dataclasses."""
    known = sorted(option.name for kind in kinds for option in fields(kind))
    if unknown := sorted(options.keys() - set(known)):
        raise TypeError(f"{unknown[0]!r} is no option. Choose from {', '.join(known)}.")
