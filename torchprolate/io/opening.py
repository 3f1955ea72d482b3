"""From the variables of a source to its `Recording`, by the reader for the kind of its data."""

from dataclasses import replace

from scipy.constants import speed_of_light

from ..findings import report
from ..measurement.drift import drift_findings
from ..measurement.record import Origin
from ..options.advice import unusable_options
from ..options.checks import check_scope
from ..options.scopes import Data
from . import discovery
from .blocks import Calibrated
from .conventions import Conventions
from .field_recording import read_fields
from .formats.errors import reading
from .formats.readers import Contents
from .geometry import unusable_beside
from .pair_lists import advice_for_echoes
from .recording import Recording
from .trace_names import advice_for_traces, traces_name
from .trace_recording import read_traces
from .wavenumbers import with_wavelength


def open_recording(contents: Contents, conventions: Conventions) -> Recording:
    """Find what a source holds, and refuse whatever is ambiguous."""
    variables, is_fresnel = contents.variables, contents.family == "fresnel"
    with reading(contents.name):
        discovery.check_version(variables)
        if discovery.is_volume(variables):
            raise ValueError("it is a measurement of a volume. Give it alone to reconstruct.")
        conventions = with_wavelength(conventions, variables, None)
        if is_fresnel:
            check_scope(conventions, Data.FRESNEL)
        origin = Origin(str(contents.name), (), conventions.switches, known_rig=is_fresnel)
        if contents.family in ("fresnel", "touchstone") or conventions.frequency is not None:
            origin = replace(origin, implied_speed=speed_of_light)
        if name := traces_name(variables, conventions):
            check_scope(conventions, Data.TRACES)
            origin = replace(origin, unusable=unusable_options(Data.TRACES))
            recording = read_traces(variables, name, conventions, origin)
        else:
            recording = _read_fields(contents, conventions, origin)
        if isinstance(recording.blocks, Calibrated):
            recording = _with_drift(recording, recording.blocks)
        unusable = recording.origin.unusable | unusable_beside(recording.acquisition)
        if is_fresnel:
            unusable |= unusable_options(Data.FRESNEL)
        radius = discovery.find_positive(variables, "contrast_radius")
        return replace(
            recording,
            origin=replace(recording.origin, unusable=unusable, contrast_radius=radius),
            name=contents.name,
            equation=discovery.find_text(variables, "equation") or None,
            medium_index=discovery.find_positive(variables, "medium_index"),
        )


def _read_fields(contents: Contents, conventions: Conventions, origin: Origin) -> Recording:
    """Read fields. If a file that is refused may hold traces or echoes, say how those are read."""
    try:
        return read_fields(contents, conventions, origin)
    except ValueError as error:
        if advice := advice_for_traces(contents.variables) or advice_for_echoes(contents.variables):
            raise ValueError(f"{error}{advice}") from error
        raise


def _with_drift(recording: Recording, blocks: Calibrated) -> Recording:
    """Tell how the first scan has drifted from its reference, and add the calibration."""
    origin, drift = recording.origin, blocks.drift(0)
    speed = origin.wave_speed or origin.implied_speed
    for finding in drift_findings(drift, recording.acquisition, speed):
        report(replace(finding, message=f"{origin.name}: {finding.message}"))
    return replace(
        recording,
        findings=(*filter(None, [blocks.swap()]), *recording.findings),
        origin_at=lambda origin, index: replace(origin, calibration=blocks.calibration(index)),
        slowing=drift.slowing,
    )
