"""The sensors and the wavenumbers to simulate: from flags, or from a measurement."""

import argparse
import math
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import _arguments
from ...acquisition import Acquisition, placed
from ...equations import DEFAULT_EQUATION
from ...findings import collecting
from ...io.conventions import Conventions
from ...io.geometry import read_points
from ...io.loading import surveys_of
from ...io.wavenumbers import choose_wavenumber
from ...io.writers import geometry_of
from .flags import USUAL_DIRECTIONS, refuse_given

_USUAL_WAVENUMBER, _MOST_WAVENUMBERS = 16.0, 256


class Instrument(NamedTuple):
    """What records a scan.

    Attributes:
        wavenumbers: Those of a file ascend.
        rigs: One for each. They differ only in their masks.
        equation: Its name.
        radius: Of the imaging disk.
    """

    wavenumbers: list[complex]
    rigs: list[Acquisition]
    equation: str
    radius: float

    @property
    def header(self) -> dict[str, Any]:
        """The variables that describe it in a native file, in the lowest version that can."""
        stored = self.wavenumbers if self.wavenumbers[1:] else self.wavenumbers[0]
        header = {"wavenumber": stored, "format_version": 1} | geometry_of(self.rigs[-1])
        if self.equation == DEFAULT_EQUATION:
            return header
        return header | {"format_version": 2, "equation": self.equation}

    def __str__(self) -> str:
        return f"wavenumber {', '.join(f'{k:g}' for k in self.wavenumbers)}, {self.rigs[-1]}"


def instrument_of(options: argparse.Namespace, stored: complex | None = None) -> Instrument:
    """Return what the flags ask for. `stored` is the wavenumber in the scene's own file."""
    waves = [
        Conventions(wavenumber=k, frequency=hertz, wave_speed=options.wave_speed)
        for k, hertz in product(options.wavenumber or [None], options.frequency or [None])
    ]
    if options.band is None:
        waves[0].check_speed()
    requested = [wave.requested_wavenumber() for wave in waves]
    if options.like is not None:
        instrument = _like(options, waves[0], [k for k in requested if k])
    else:
        wavenumbers = [k or stored or _USUAL_WAVENUMBER for k in requested]
        rigs, equation = [_rig(options)] * len(waves), options.equation or DEFAULT_EQUATION
        instrument = Instrument(wavenumbers, rigs, equation, 1.0)
    if options.radius is not None:
        instrument = instrument._replace(radius=_arguments.positive("radius", options.radius))
    _arguments.count("the number of wavenumbers", len(instrument.wavenumbers), _MOST_WAVENUMBERS)
    for wavenumber in instrument.wavenumbers if options.band is None else ():
        _arguments.size_parameter(wavenumber, instrument.radius)
    return instrument


def _rig(options: argparse.Namespace) -> Acquisition:
    directions, radii = options.directions, (options.receiver_radius, options.source_radius)
    if len(directions) > 2:
        raise ValueError("--directions takes one count, or two: observation and incidence.")
    if options.points is None:
        return Acquisition(directions[0], directions[-1], *radii)
    if directions != [USUAL_DIRECTIONS] or min(radii) < math.inf:
        raise ValueError("--points places the sensors. Leave out --directions and their radii.")
    return placed(*read_points(Path(options.points)))


def _like(options: argparse.Namespace, wave: Conventions, requested: list[complex]) -> Instrument:
    """Return the instrument of a measurement, at all its wavenumbers or at those `requested`."""
    placing = "directions", "receiver_radius", "source_radius", "points", "band"
    refuse_given(options, placing, "does not go with --like, whose file has the instrument")
    with collecting() as found:  # what its data show is no matter, as they are not used
        sweep = surveys_of(options.like, wave)
    for finding in found:
        if finding.code == "ignored_geometry":
            raise ValueError(finding.message)
    stored = np.array([survey.wavenumber for survey in sweep])
    if requested[1:] and not stored[1:].size:
        raise ValueError(f"{options.like} has one wavenumber. Ask for that one, or for none.")
    if requested:
        sweep = [sweep[j] for j in sorted({choose_wavenumber(stored, k, None) for k in requested})]
    return Instrument(
        [survey.wavenumber for survey in sweep],
        [survey.acquisition for survey in sweep],
        options.equation or sweep[-1].measurement.equation or DEFAULT_EQUATION,
        sweep[-1].origin.contrast_radius or 1.0,
    )
