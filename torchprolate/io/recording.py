"""A measurement file as a whole: its scans at every wavenumber, and the rig that made them."""

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from .. import _arguments
from ..acquisition import Acquisition, nearest_sensor
from ..equations import equation_named
from ..findings import Finding, flag, report
from ..measurement.drift import drift_findings
from ..measurement.gaps import Repairs
from ..measurement.noise import mismatch
from ..measurement.record import LazyScans, Measurement, Origin
from ..measurement.survey import NO_DATA, first_scans
from . import discovery, geometry
from .blocks import Blocks, Calibrated, ColtonKress, ComparedMagnitudes, Stored, Sweep
from .conventions import Conventions
from .formats.readers import Contents, read_variables, reading
from .formats.variables import Variable, Variables
from .raw_fields import calibrated_fields, compared_magnitudes, incident_field
from .sinograms import Sinogram, read_sinogram
from .trace_recording import SelfCalibrated, read_traces
from .traces import traces_name
from .wavenumbers import find_wavenumbers, single_wavenumber

NATIVE_VERSION = 3
_STATIC = 1.0  # k times the sensors' distance: below it the rig is a third of a wavelength across
# A stack whose first two axes are equal, and this many times as long as the last, has its scans
# last. So does one that obeys reciprocity only that way, if it has at most so many rows.
_THIN, _MOST_ROWS = 2, 512
_RECIPROCAL, _CLEARLY_LESS = 0.3, 0.4  # a departure that needs no other reading, and one that wins


@dataclass(frozen=True)
class Recording:
    """A file of flat scans, which gives a `Measurement` for each of its wavenumbers.

    Attributes:
        path: The file.
        shape: The leading axes of the stack, without that of the wavenumbers.
        wavenumbers: In the file's order.
        acquisition: The geometry. NaN in the data marks further entries that were not measured.
        blocks: Reads scans at one of the wavenumbers, in this package's conventions.
        origin: What holds for all the wavenumbers.
        findings: Likewise.
        equation: The file's, if it names one.
        medium_index: The background's refractive index, if the file has it.
    """

    path: Path
    shape: tuple[int, ...]
    wavenumbers: np.ndarray
    acquisition: Acquisition
    blocks: Blocks
    origin: Origin
    findings: tuple[Finding, ...]
    equation: str | None
    medium_index: float | None

    def at(self, index: int) -> Measurement:
        """Return the measurement at one of the wavenumbers. Its data stay in the file."""

        def read(start: int, stop: int) -> np.ndarray:
            with reading(self.path):
                return blocks(start, stop, index)

        blocks, origin, wavenumber = self.blocks, self.origin, self.wavenumbers[index].item()
        data: Any = LazyScans((*self.shape, *self.acquisition.shape), read)
        with reading(self.path):
            if isinstance(blocks, Calibrated):
                origin = replace(origin, calibration=blocks.calibration(index))
                if slowing := blocks.drift(0).slowing:
                    speed = origin.wave_speed and origin.wave_speed / (1 + slowing)
                    origin, wavenumber = (
                        replace(origin, wave_speed=speed),
                        wavenumber * (1 + slowing),
                    )
            elif isinstance(blocks, SelfCalibrated):
                origin = replace(origin, self_calibration_error=blocks.error(index))
            elif isinstance(blocks, Sinogram):
                origin = replace(origin, is_sinogram=True, reach=blocks.reach(index))
            return Measurement(
                data,
                _arguments.wavenumber(wavenumber),
                self.acquisition,
                equation=self.equation and equation_named(self.equation).name,
                medium_index=self.medium_index,
                magnitudes=isinstance(blocks, ComparedMagnitudes),
                findings=self.findings,
                origin=origin,
            )


def imageable(wavenumbers: np.ndarray, rig: Acquisition) -> np.ndarray:
    """Tell which wavenumbers are high enough to show anything between the sensors."""
    phases = wavenumbers.real * nearest_sensor(rig)
    return phases >= min(_STATIC, phases.max())


def check_version(variables: Variables) -> None:
    """Refuse a native file that this release may misread."""
    version = discovery.find(variables, "format_version")
    if version and discovery.real_vector(variables, version)[0] > NATIVE_VERSION:
        raise ValueError("it has a newer format_version. Upgrade torchprolate.")


def open_recording(contents: Contents, conventions: Conventions) -> Recording:
    """Find what a file holds, and refuse whatever is ambiguous."""
    path, variables, family = contents.path, contents.variables, contents.family
    with reading(path):
        given = Conventions(wavenumber=conventions.wavenumber, frequency=conventions.frequency)
        if family == "fresnel" and conventions != given:
            raise ValueError(
                "the conventions of an Institut Fresnel file are known and applied already. "
                "Give only the frequency."
            )
        check_version(variables)
        if discovery.is_volume(variables):
            raise ValueError("it is a measurement of a volume. Give it alone to reconstruct.")
        origin = Origin(str(path), (), conventions.switches, known_rig=family == "fresnel")
        if name := traces_name(variables, conventions):
            sweep = read_traces(variables, name, conventions, origin)
        else:
            sweep = _read_fields(contents, conventions, origin)
        if isinstance(sweep.blocks, Calibrated):
            is_timed = family == "touchstone" or conventions.frequency is not None
            speed = sweep.origin.wave_speed or (speed_of_light if is_timed else None)
            for finding in drift_findings(sweep.blocks.drift(0), sweep.acquisition, speed):
                report(replace(finding, message=f"{path}: {finding.message}"))
        return Recording(
            path,
            *sweep,
            discovery.find_text(variables, "equation") or None,
            discovery.find_positive(variables, "medium_index"),
        )


def _read_fields(contents: Contents, conventions: Conventions, origin: Origin) -> Sweep:
    """Open a file of complex fields, of their magnitudes, or of a sinogram."""
    variables, family = contents.variables, contents.family
    kind, data = _find_data(variables, conventions)
    if conventions.band is not None:
        raise ValueError(f"it holds no time traces. Leave out {flag('band')}.")
    for option in ("wavelength", "numerical_aperture", *["pixel_size"] * (kind != "sinogram")):
        if getattr(conventions, option) is not None:
            raise ValueError(f"{flag(option)} does not apply to these data. Leave it out.")
    speed = discovery.find_speed(variables, conventions)
    conventions = replace(conventions, wave_speed=speed)
    stored = Stored(data, conventions, conjugate=conventions.conjugate or family == "fresnel")
    wavenumbers = _wavenumbers(variables, family, stored)
    steps = ["skipped the point at 0 Hz, which shows nothing"] * ("zero_hertz" in variables)
    blocks: Blocks
    mistake = None
    if kind == "sinogram":
        blocks = sinogram = read_sinogram(variables, stored, wavenumbers, Repairs(origin.name))
        rig, mistake = sinogram.acquisition, sinogram.mistake()
        widest = 180 * rig.measured.mean()
        steps.append(f"read the sinogram as a far field within {widest:.0f}° of forward")
    elif conventions.turns is not None:
        raise ValueError(f"it holds no sinogram and no holograms. Leave out {flag('turns')}.")
    else:
        stored.repairs = Repairs(origin.name)
        rig = _acquisition(variables, stored, wavenumbers)
        blocks = _scattered(kind, variables, stored, wavenumbers, rig, origin.known_rig, steps)
        placed_already = conventions.points or conventions.receiver_radius or rig.has_points
        if family == "named" and not placed_already:
            unread = geometry.ignored_geometry(origin.name, variables, conventions, stored.size)
            if unread:
                report(unread)
    findings = (origin.advising(mistake),) if mistake else ()
    origin = replace(origin, steps=tuple(steps), wave_speed=speed.real if speed else None)
    return Sweep(stored.shape, wavenumbers, rig, blocks, origin, findings)


def _scattered(
    kind: str,
    variables: Variables,
    stored: Stored,
    wavenumbers: np.ndarray,
    rig: Acquisition,
    known_rig: bool,
    steps: list[str],
) -> Blocks:
    """Return the reader that turns the stored kind of data into what a unit source scatters."""
    if kind == "total_magnitude":
        steps.append("read magnitudes alone, each relative to its incident one")
        return compared_magnitudes(variables, stored, wavenumbers, rig)
    if kind == "total_field":
        incident = incident_field(variables, stored, rig, partial(_incident_file, wavenumbers))
        trials = [] if known_rig else np.flatnonzero(imageable(wavenumbers, rig)).tolist()
        calibrated = calibrated_fields(stored, incident, wavenumbers, rig, trials)
        steps += ["conjugated the fields, whose time goes as exp(+iωt)"] * stored.conjugate
        return calibrated
    if not stored.conventions.colton_kress:
        return stored
    if rig.receiver_radius < math.inf:
        raise ValueError(f"{flag('colton_kress', True)} is for far fields, not a receiver_radius.")
    return ColtonKress(stored, wavenumbers)


def _find_data(variables: Variables, conventions: Conventions) -> tuple[str, Variable]:
    """Return the kind of data that the file holds, and the array."""
    chosen = conventions.variable and discovery.plain_name(conventions.variable)
    if not (chosen or discovery.find(variables, "far_field")) or chosen in (
        "sinogram",
        "totalfield",
    ):
        for kind in ("total_field", "sinogram"):
            data = discovery.find_named(variables, kind, conventions)
            if data and chosen in (None, discovery.plain_name(kind)):
                return kind, data
    magnitudes = discovery.find(variables, "total_magnitude")
    if magnitudes and (
        chosen == "totalmagnitude" or not (chosen or discovery.find(variables, "far_field"))
    ):
        return "total_magnitude", variables[magnitudes]
    kind = "far_field" if conventions.incident is None else "total_field"
    return kind, discovery.find_data(variables, conventions)


def _wavenumbers(variables: Variables, family: str, stored: Stored) -> np.ndarray:
    """Return one wavenumber, or one for each place on the last leading axis."""
    conventions, requested = stored.conventions, stored.conventions.requested_wavenumber()
    if family == "touchstone":
        found = np.array([conventions.wavenumber_at(f) for f in variables["hertz"].values()])
    else:
        found = find_wavenumbers(variables, conventions, stored.leading)
    if len(np.unique(found)) <= 1:
        return np.array([single_wavenumber(found, requested)])
    if stored.leading[-1:] != found.shape:
        last = stored.variable.shape[-1] == len(found) and not conventions.scans_last
        raise ValueError(
            f"it has {len(found)} wavenumbers, but data of shape {stored.variable.shape}. Store "
            "them as (..., wavenumber, observation, incidence)"
            + (f", or give {flag('scans_last', True)}." if last else ".")
        )
    stored.swept = True
    if requested is not None and requested.imag and not found.imag.any():
        raise ValueError(
            f"{flag('wavenumber')} is complex, but only chooses among the file's real ones. Store "
            "complex wavenumbers in the file, or for Touchstone give a complex "
            f"{flag('wave_speed')}."
        )
    return found


def _acquisition(variables: Variables, stored: Stored, wavenumbers: np.ndarray) -> Acquisition:
    conventions, size = stored.conventions, stored.size
    for number in size:
        _arguments.count("the number of directions", number, _arguments.MAX_DIRECTIONS)
    sides, radii = geometry.find_sides(variables, conventions, size)
    _check_shape(stored, sides, radii, wavenumbers[0])
    highest = int(wavenumbers.real.argmax())
    scans = first_scans(partial(stored, index=highest), math.prod(stored.shape), math.prod(size))
    if not len(scans):
        raise ValueError(NO_DATA)
    kept = [
        given
        if given is not None and given.dtype.kind == "c"
        else geometry.without_repeated_end(given, scans[0], side)
        for side, given in enumerate(sides)
    ]
    stored.kept = len(kept[0]), len(kept[1])
    return geometry.rig_of(kept, radii, conventions)


def _check_shape(
    stored: Stored, sides: list[np.ndarray | None], radii: list[float], wavenumber: complex
) -> None:
    def fits(shape: tuple[int, ...]) -> bool:
        return all(given is None or len(given) == n for given, n in zip(sides, shape, strict=True))

    shape, remedy, last = stored.variable.shape, None, flag("scans_last", True)
    stacked = len(shape) == 3 and not stored.conventions.scans_last and fits(shape[:2])
    if not fits(stored.size):
        remedy = "Store one angle or point for each row and column."
        if stacked:
            remedy = f"If the scans are on the last axis, give {last}."
        if fits(stored.size[::-1]):
            remedy = f"If rows and columns are exchanged, switch {flag('sources_in_rows', True)}."
    elif stacked and not stored.swept and all(given is None for given in sides):
        thin = shape[0] == shape[1] > _THIN * shape[2]
        if thin or _reciprocal_if_last(stored, radii, wavenumber):
            remedy = f"If the scans are on the last axis, give {last}; else store angles."
    if remedy:
        rows, columns = ("no" if given is None else len(given) for given in sides)
        raise ValueError(
            f"its data have shape {shape}, with {rows} observation and {columns} incidence "
            f"angles or points, but must be (..., observation, incidence). {remedy}"
        )


def _reciprocal_if_last(stored: Stored, radii: list[float], wavenumber: complex) -> bool:
    """Tell whether a stack obeys reciprocity only with its scans on the last axis."""
    if stored.shape[0] > _MOST_ROWS:
        return False
    levels = []
    for reading_order in (
        stored,
        # This reading is only a guess, so the user is told of no repair in it.
        replace(stored, conventions=replace(stored.conventions, scans_last=True), repairs=None),
    ):
        scan, rig = (
            reading_order(0, 1, 0)[0].astype(complex),
            Acquisition(reading_order.size[0], reading_order.size[1], radii[0], radii[1]),
        )
        found = (mismatch(scan, wavenumber, rig, turn) for turn in (0.0, np.pi))
        levels.append(min((level for level in found if level is not None), default=1.0))
        if levels[0] < _RECIPROCAL:
            return False
    return levels[1] < _CLEARLY_LESS * levels[0]


def _incident_file(wavenumbers: np.ndarray, total: Stored) -> Variable:
    path = Path(str(total.conventions.incident))
    with reading(path):
        variables, family = read_variables(path)
        conventions = replace(total.conventions, incident=None)
        data = discovery.find_named(variables, "incident_field", conventions)
        data = data or _find_data(variables, conventions)[1]
        if family == "touchstone" or discovery.find(variables, "wavenumber"):
            stored = _wavenumbers(variables, family, Stored(data, conventions))
            if stored.shape != wavenumbers.shape or not np.allclose(stored, wavenumbers, 1e-4, 0):
                raise ValueError("its frequencies are not those of the scan. Measure both alike.")
    return data
