"""Opening a file at one wavenumber."""

import math
from dataclasses import replace
from typing import Unpack

from .._files import StrPath
from ..findings import collecting, flag, report, spelling
from ..measurement.record import Measurement
from ..measurement.survey import Survey
from .conventions import Conventions, ReadingOptions, check_names
from .formats.readers import Contents, reading
from .formats.variables import check_bytes
from .guard import companions, files_behind
from .recording import open_recording
from .wavenumbers import choose_wavenumber, requested_wavenumber, with_wavelength


def survey_file(path: StrPath, conventions: Conventions) -> Survey:
    """Open a file at the one wavenumber that it or the options give."""
    contents = Contents.of(path)
    with reading(contents.path):
        if conventions.wavelength is not None:
            conventions = with_wavelength(conventions, contents.variables, None)
    recording = open_recording(contents, conventions)
    requested = recording.origin.best_wavenumber or requested_wavenumber(
        conventions, recording.origin
    )
    with reading(recording.path):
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
        report(mistake, survey.origin.name)
    return survey


def needs_a_fit(name: str) -> ValueError:
    """Return the refusal of magnitudes where phases are needed."""
    return ValueError(
        f"{name}: it holds magnitudes alone, and only a fit of the full model can do without "
        f"phases. Reconstruct it with {flag('auto', True)}."
    )


def load(path: StrPath, **options: Unpack[ReadingOptions]) -> Measurement:
    """Read a measurement file of any of the formats in docs/files.md, at one wavenumber.

    `reconstruct` makes the same of the measurement as it would of the file.

    Args:
        path: The file.
        **options: How it differs from the native conventions, such as ``frequency=4e9``,
            ``variable="F"`` or ``conjugate=True``. That page lists them.

    Raises:
        ValueError: If the file is damaged or ambiguous. The message names the option to give.
    """
    check_names(options, Conventions)
    with spelling("keywords"), collecting() as repairs:  # a refusal comes alone
        survey = survey_file(path, conventions := Conventions(**options))
        check_bytes(str(path), 16 * len(survey) * math.prod(survey.acquisition.shape))
        data = survey.read(0, len(survey)).reshape(*survey.shape, *survey.acquisition.shape)
    for finding in repairs:
        report(finding)
    if mistake := survey.mistake():
        report(mistake, str(path))
    measurement, files = survey.measurement, files_behind([path, *companions(conventions)])
    return replace(
        measurement,
        data=data.real.clone() if measurement.magnitudes else data,
        acquisition=survey.acquisition,
        noise=survey.noise,
        findings=(*measurement.findings, *repairs),
        origin=replace(survey.origin, estimated_noise=survey.noise, files=tuple(files)),
    )
