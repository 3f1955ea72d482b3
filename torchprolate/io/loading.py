"""Reading a source into memory, at one wavenumber or at all."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from .._files import StrPath
from ..findings import collecting, flag, report, spelling
from ..measurement.record import Measurement
from ..measurement.survey import Survey, mistake_of_sweep
from ..options.advice import followable
from ..options.checks import check_names
from ..options.signatures import loads_with
from ..options.table import ReadingOptions
from .conventions import Conventions
from .formats.errors import reading
from .formats.readers import Contents
from .formats.variables import check_bytes
from .guard import companions, files_behind
from .opening import open_recording
from .wavenumbers import choose_wavenumber, imageable, requested_wavenumber, with_wavelength


def survey_file(source: StrPath | Mapping[str, Any], conventions: Conventions) -> Survey:
    """Open a source at the one wavenumber that it or the options give."""
    contents = Contents.of(source)
    recording = open_recording(contents, conventions)
    with reading(contents.name):
        conventions = with_wavelength(conventions, contents.variables, None)
        origin = recording.origin
        requested = origin.best_wavenumber or requested_wavenumber(conventions, origin)
        index = choose_wavenumber(recording.wavenumbers, requested, None)
    return Survey(recording.at(index))


def open_fields(path: StrPath, conventions: Conventions) -> Survey:
    """Do the same for data that must have phases, and warn of any mistake."""
    return with_phases(survey_file(path, conventions))


def with_phases(survey: Survey) -> Survey:
    """Return scans that have phases, and warn of any mistake in them."""
    if survey.measurement.magnitudes:
        raise needs_a_fit(survey.origin.name)
    if mistake := survey.mistake():
        report(followable(mistake, survey.origin.unusable), survey.origin.name)
    return survey


def needs_a_fit(name: str) -> ValueError:
    """Return the refusal of magnitudes where phases are needed."""
    return ValueError(
        f"{name}: it holds magnitudes alone, and only a fit of the full model can do without "
        f"phases. Reconstruct it with {flag('auto', True)}."
    )


@loads_with(ReadingOptions, Measurement)
def load(path: StrPath | Mapping[str, Any], **options: Any) -> Measurement | list[Measurement]:
    """Read a flat measurement of any of the formats in docs/files.md, at one wavenumber.

    With ``wavenumber="all"`` it returns a list, with a measurement for each wavenumber in ascending
    order. `reconstruct` makes the same of that list as of the file itself. Without it, that holds
    for a file of one wavenumber. Of time traces it then takes the best single frequency.

    Args:
        path: The file, or a mapping of the arrays or tensors that a file would hold.
        **options: How it differs from the native conventions, such as ``frequency=4e9``,
            ``variable="F"`` or ``conjugate=True``. That page lists them.

    Raises:
        ValueError: If the file is damaged or ambiguous. The message names the option to give.
    """
    check_names(options, Conventions)
    if not isinstance(path, str | PathLike | Mapping):
        raise TypeError(
            f"a {type(path).__name__} came, but a path or a mapping is needed. Name the arrays, as "
            'in {"far_field": data, "wavenumber": k}.'
        )
    if takes_all := isinstance(options.get("wavenumber"), str) and options["wavenumber"] == "all":
        del options["wavenumber"]
    with spelling("keywords"), collecting() as repairs:  # a refusal comes alone
        conventions = Conventions(**options)
        sweep = surveys_of(path, conventions) if takes_all else [survey_file(path, conventions)]
        entries = sum(len(survey) * math.prod(survey.acquisition.shape) for survey in sweep)
        check_bytes(sweep[0].origin.name, 16 * entries)
        stacks = [survey.read(0, len(survey)) for survey in sweep]
    for finding in repairs:
        report(finding)
    if mistake := mistake_of_sweep(_imageable(sweep), known_gain=True):
        report(followable(mistake, sweep[0].origin.unusable), sweep[0].origin.name)
    files, loaded = tuple(files_behind([path, *companions(conventions)])), []
    for survey, stack in zip(sweep, stacks, strict=True):
        measurement, data = survey.measurement, stack.reshape(*survey.shape, *stack.shape[1:])
        loaded.append(
            replace(
                measurement,
                data=data.real.clone() if measurement.magnitudes else data,
                acquisition=survey.acquisition,
                noise=survey.noise,
                findings=(*measurement.findings, *repairs),
                origin=replace(survey.origin, estimated_noise=survey.noise, files=files),
            )
        )
    return loaded if takes_all else loaded[0]


def surveys_of(source: StrPath | Mapping[str, Any], conventions: Conventions) -> list[Survey]:
    """Open a source at each of its wavenumbers, in ascending order."""
    for name in ("frequency", "wavelength"):
        if getattr(conventions, name) is not None:
            raise ValueError(f"give {flag('wavenumber', 'all')} or {flag(name)}, not both.")
    recording = open_recording(Contents.of(source), conventions)
    order = np.argsort(recording.wavenumbers.real, kind="stable")
    return [Survey(recording.at(index)) for index in order.tolist()]


def _imageable(sweep: Sequence[Survey]) -> list[Survey]:
    is_high = imageable(np.array([survey.wavenumber for survey in sweep]), sweep[-1].acquisition)
    return [survey for survey, high in zip(sweep, is_high, strict=True) if high]
