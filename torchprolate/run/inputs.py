"""From whatever the user passes, to the measurements at each wavenumber that will be used."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _arguments
from .._files import StrPath
from ..acquisition import (
    Acquisition,
    as_acquisition,
    centred,
    hears_only_echoes,
    nearest_sensor,
    same_geometry,
)
from ..equations import equation_named
from ..findings import flag, report
from ..hybrid.weights import read_weights
from ..io.conventions import Conventions, overridden
from ..io.formats.errors import reading
from ..io.formats.gprmax import is_gprmax, numbered_siblings
from ..io.formats.readers import Contents
from ..io.geometry import unusable_beside
from ..io.opening import open_recording
from ..io.wavenumbers import SAME_WAVENUMBER, choose_wavenumber, imageable, requested_wavenumber
from ..measurement.mistakes.places import conjugated_echoes
from ..measurement.record import Measurement, Origin
from ..measurement.survey import Survey
from ..options.advice import unusable_options
from ..options.checks import check_scope
from ..options.scopes import Data
from ..unrolled.weights import is_unrolled
from .disk import LEAST_ITERATED_KR
from .settings import Settings

_Single = StrPath | Mapping[str, Any] | Measurement
Source = _Single | Sequence[_Single]
# Neighbours in a dense sweep say almost the same, and each costs the direct solver as much as the
# others. The optimiser for large problems shares its steps out among many more.
MOST_WAVENUMBERS, MOST_ITERATED_WAVENUMBERS = 12, 48
# A frequency of traces is left out if its noise exceeds both this, and so many times the least.
_NOISY, _NOISIER = 0.3, 3.0


class _Offer(NamedTuple):
    """One wavenumber of a source. A file's is calibrated only if it is opened."""

    wavenumber: complex
    rig: Acquisition
    origin: Origin
    open: Callable[[], Measurement]


def as_list(source: Source) -> list[Any]:
    """Return the files, mappings or measurements of a source."""
    return list(source) if isinstance(source, list | tuple) else [source]


def _offers(source: Any, conventions: Conventions, name: str) -> list[_Offer]:
    if isinstance(source, str | PathLike | Mapping):
        source = Contents.of(source, name)
    if isinstance(source, Contents):
        recording = open_recording(source, conventions)
        return [
            _Offer(
                wavenumber, recording.acquisition, recording.origin, partial(recording.at, index)
            )
            for index, wavenumber in enumerate(recording.wavenumbers.tolist())
        ]
    if not isinstance(source, Measurement):
        raise TypeError(
            f"a {type(source).__name__} came, but a path, a mapping of arrays, a Measurement or "
            "a list of them is needed. Wrap data as Measurement(data, wavenumber, acquisition)."
        )
    check_scope(conventions, Data.MEASUREMENT)
    origin = (
        replace(source.origin, name=name) if source.origin.name == Origin.name else source.origin
    )
    rig = centred(as_acquisition(source.acquisition, 0.0))
    if not origin.unusable:  # one from `load` keeps the advice for its file
        origin = replace(origin, unusable=unusable_options(Data.MEASUREMENT) | unusable_beside(rig))
    if conventions.wave_speed is not None:
        origin = replace(origin, wave_speed=conventions.wave_speed.real)
    measurement = replace(source, acquisition=rig, origin=origin)
    return [_Offer(_arguments.wavenumber(source.wavenumber), rig, origin, lambda: measurement)]


def open_sweep(
    sources: list[Any], settings: Settings, conventions: Conventions, steps: list[str]
) -> list[Measurement]:
    """Return the measurements to use, in ascending order of wavenumber and about one centre."""
    if not sources:
        raise ValueError("the list of measurements is empty. Give at least one.")
    # Each of gprMax's files brings its siblings, which hold the other sources.
    if sources[1:] and all(isinstance(item, str | PathLike) for item in sources):
        paths = [Path(item) for item in sources]
        if is_gprmax(paths[0]) and set(paths) == set(numbered_siblings(paths[0])):
            sources = sources[:1]
    if conventions.wavelength is not None and len(sources) > 1:
        raise ValueError(
            f"{flag('wavelength')} does not apply to a list. Give {flag('wavenumber')}."
        )
    names = [f"measurement {j}" for j in range(len(sources))] if sources[1:] else [Origin.name]
    by_source = [
        _offers(*pair) for pair in zip(sources, [conventions] * len(names), names, strict=True)
    ]
    offers = sorted(
        (offer for group in by_source for offer in group), key=lambda offer: offer.wavenumber.real
    )
    requested = requested_wavenumber(conventions, offers[0].origin)
    alone = sources[0] if len(sources) == 1 else None
    if isinstance(alone, Measurement) and requested:  # noqa: SIM102
        if abs(requested / offers[0].wavenumber - 1) > SAME_WAVENUMBER:
            raise ValueError(
                f"the measurement has k = {offers[0].wavenumber:g}. Leave out {flag('wavenumber')}."
            )
    choices: list[str] = []
    with reading(alone.name if isinstance(alone, Contents) else None):
        used = _chosen(offers, settings, requested, choices)
    sweep = [offer.open() for offer in used]
    is_at_points = offers[0].rig.has_points and not offers[0].origin.is_traces
    if is_at_points and offers[1:] and hears_only_echoes(Survey(sweep[0]).acquisition):
        _check_the_sign_of_time(offers)

    # All share one imaging disk, even if their sensors have different centroids.
    first = by_source[0][-1].open() if sources[1:] else sweep[0]
    centre = first.acquisition.centre if settings.centre is None else settings.centre
    for place, measurement in enumerate(sweep):
        _check_same_stack(measurement, first)
        if settings.centre is not None or measurement.acquisition.centre != centre:
            rig = centred(measurement.acquisition, (0, 0) if centre is None else centre)
            sweep[place] = replace(measurement, acquisition=rig)
    steps += dict.fromkeys(step for measurement in sweep for step in measurement.origin.steps)
    steps += choices
    return sweep


def _check_the_sign_of_time(offers: list[_Offer]) -> None:
    """Check a sweep of echoes alone, on two neighbours that thinning would have parted."""
    rig = offers[0].rig
    pair = [Survey(offer.open()) for offer in offers[:2] if same_geometry(offer.rig, rig)]
    if len(pair) == 2 and (mistake := conjugated_echoes(*pair)):
        report(mistake)


def _check_same_stack(measurement: Measurement, first: Measurement) -> None:
    shape, expected = (tuple(np.shape(item.data))[:-2] for item in (measurement, first))
    if shape != expected:
        raise ValueError(
            f"{measurement.origin.name} is a stack of shape {shape}, but {first.origin.name} of "
            f"{expected}. A list holds the same scans at several wavenumbers."
        )


def _chosen(
    offers: list[_Offer], settings: Settings, requested: complex | None, steps: list[str]
) -> list[_Offer]:
    """Return the wavenumbers that the method will use, or for a model choose among."""
    wavenumbers, top = np.array([offer.wavenumber for offer in offers]), len(offers) - 1
    climbs = is_unrolled(settings.model)
    record = None if settings.model is None or climbs else read_weights(settings.model)[0]
    takes_all = (
        settings.auto or settings.outline_alone or climbs or (record and record.serves_many_sizes)
    )
    if requested is not None or not takes_all:
        preferred = record.wavenumber if record else None
        if (best := offers[0].origin.best_wavenumber) is not None:
            preferred = wavenumbers[abs(wavenumbers.real - best).argmin()].real
        top = choose_wavenumber(wavenumbers, requested, preferred)
        top = int(np.flatnonzero(wavenumbers == wavenumbers[top])[-1])
    fits = settings.auto or settings.refine
    if not (fits or climbs or (takes_all and requested is None)):
        if len(offers) > 1 and requested is None:
            steps.append(f"took the wavenumber {wavenumbers[top]:.4g} of the {len(offers)} given")
        return [offers[top]]
    rig = offers[top].rig
    low = min(top, int(np.count_nonzero(~imageable(wavenumbers, rig))))
    reach = min(nearest_sensor(rig), max(rig.shape) / 2 / wavenumbers[0].real)  # no disk is larger
    size = wavenumbers[top].real * (settings.radius or reach)
    most = MOST_ITERATED_WAVENUMBERS if fits and size > LEAST_ITERATED_KR else MOST_WAVENUMBERS
    used = [low + place for place in thinned(wavenumbers[low : top + 1].real, most)]
    if low:
        steps.append(f"skipped the lowest {low} of the frequencies, as too low to image")
    if len(used) > 1:
        count = f"{len(used)} of {top + 1}" if len(used) <= top else f"all {len(used)}"
        is_thinned = len(used) <= top - low
        why = ", thinned to even steps, as close neighbours add little" if is_thinned else ""
        verb = "using" if fits or settings.outline_alone else "choosing among"
        ends = wavenumbers[used[0]], wavenumbers[top]
        steps.append(f"{verb} {count} wavenumbers, from {ends[0]:.4g} to {ends[1]:.4g}{why}")
    return [offers[place] for place in used]


def thinned(wavenumbers: Sequence[float] | np.ndarray, most: int = MOST_WAVENUMBERS) -> list[int]:
    """Return the places of at most so many ascending wavenumbers, at about even steps."""
    if len(wavenumbers) <= most:
        return list(range(len(wavenumbers)))
    # The phase across a scatterer grows as k, so even steps in k are even steps in phase.
    wanted = np.linspace(wavenumbers[0], wavenumbers[-1], most)
    return np.unique(abs(np.subtract.outer(wavenumbers, wanted)).argmin(axis=0)).tolist()


def without_noisy_ends(sweep: Sequence[Survey]) -> list[Survey]:
    """Return a sweep as it is, or the quiet part of the whole band that time traces offer."""
    if not sweep[-1].origin.is_traces:
        return list(sweep)
    noises = np.array([survey.noise or 0 for survey in sweep])
    return list(compress(sweep, noises <= max(_NOISY, _NOISIER * noises.min())))


def measurements_at(
    path: StrPath, conventions: Conventions, wavenumbers: Sequence[complex]
) -> list[Measurement]:
    """Return a file's measurement at the nearest of its wavenumbers to each of these."""
    offers = _offers(path, conventions, Origin.name)
    return [min(offers, key=lambda offer: abs(offer.wavenumber - k)).open() for k in wavenumbers]


def with_equation(sweep: Sequence[Measurement], settings: Settings) -> Settings:
    """Return the settings with the equation that the user or else the measurements name."""
    stated = {equation_named(item.equation).name for item in sweep if item.equation is not None}
    if settings.equation is not None:
        if others := stated - {settings.equation}:
            report(overridden(f"equation {others.pop()}", settings.equation))
        return settings
    if len(stated) > 1:
        raise ValueError(f"the measurements name different equations. Choose {flag('equation')}.")
    return replace(settings, equation=stated.pop() if stated else None)
