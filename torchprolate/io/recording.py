"""A measurement file as a whole: its scans at every wavenumber, and the rig that made them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from .. import _checks
from .._checks import flag
from ..acquisition import Acquisition, centred, placed
from ..checks.calibration import is_conjugated
from ..checks.noise import mismatch
from . import discovery, geometry
from .blocks import Blocks, Calibrated, ColtonKress, Magnitudes, Stored
from .conventions import Conventions
from .gaps import Repairs
from .readers import Contents, read_variables, reading
from .sinograms import read_sinogram
from .variables import Variable, Variables
from .wavenumbers import choose_wavenumber, find_wavenumbers, single_wavenumber

NATIVE_VERSION = 2
_SAMPLE_ENTRIES = 2**20
_STATIC = 1.0  # k times the sensors' distance: below it the rig is a third of a wavelength across


@dataclass
class Recording:
    """Scans in this package's conventions, read a few at a time.

    Attributes:
        name: Of the file, for messages.
        shape: The leading axes of the stack, without that of the wavenumbers.
        wavenumbers: In the file's order.
        acquisition: The geometry. NaN in the data marks further entries that were not measured.
        blocks: Reads scans at one of the wavenumbers.
        path: The file, if there is one.
        requested: The wavenumber that the options name.
        vouched: Whether the rig and the time convention are known, and need not be found.
        noise: The relative noise, if the user states it.
        notes: What was done to the data, a line each.
        mistake: One that shows in the form in which the file has its data.
        reach: Likewise the scatterer's radius, from the index of a wavenumber.
        equation: The file's word for it, if it has one.
        medium_index: The background's refractive index, if the file has it.
        magnitudes: Whether the data are no fields, but |total| - |incident| for a unit source.
    """

    name: str
    shape: tuple[int, ...]
    wavenumbers: np.ndarray
    acquisition: Acquisition
    blocks: Blocks
    path: Path | None = None
    requested: complex | None = None
    vouched: bool = False
    noise: float | None = None
    notes: list[str] = field(default_factory=list)
    mistake: str | None = None
    reach: Callable[[int], float | None] | None = None
    equation: str | None = None
    medium_index: float | None = None
    magnitudes: bool = False

    @property
    def imageable(self) -> np.ndarray:
        """Which wavenumbers are high enough to show anything between the sensors."""
        nearest = min(self.acquisition.receiver_radius, self.acquisition.source_radius)
        return self.wavenumbers.real * nearest >= min(
            _STATIC, self.wavenumbers.real.max() * nearest
        )

    def choose(self) -> int:
        """Return the index of the wavenumber that the options name."""
        with reading(self.path):
            return choose_wavenumber(self.wavenumbers, self.requested, None)


def sample(blocks: Blocks, count: int, entries: int, index: int) -> np.ndarray:
    """Return the first few of `count` scans that hold measurements."""
    step = min(32, max(1, _SAMPLE_ENTRIES // entries))
    blank = None
    for start in range(0, min(count, 1000 * step), step):
        block = blocks(start, min(start + step, count), index)
        usable = np.isfinite(block).any(axis=(1, 2)) & ~np.isinf(block).any(axis=(1, 2))
        if (filled := usable & np.nan_to_num(block).any(axis=(1, 2))).any():
            return block[filled]
        blank = block[usable] if blank is None and usable.any() else blank
    if blank is not None:
        return blank
    raise ValueError(
        "its data are all NaN, or hold infinity. Use NaN only for entries not measured."
    )


def check_version(variables: Variables) -> None:
    """Refuse a native file that this release may misread."""
    version = discovery.find(variables, "format_version")
    if version and discovery.real_vector(variables, version)[0] > NATIVE_VERSION:
        raise ValueError("it has a newer format_version. Upgrade torchprolate.")


def open_recording(contents: Contents, conventions: Conventions) -> Recording:
    """Find what a file holds, and refuse whatever is ambiguous."""
    path, variables, family = contents.path, contents.variables, contents.family
    requested = conventions.requested_wavenumber()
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
        kind, data = _find_data(variables, conventions)
        stored = Stored(data, conventions, conjugate=conventions.conjugate or family == "fresnel")
        wavenumbers = _wavenumbers(variables, family, stored)
        blocks: Blocks = stored
        if kind == "sinogram":
            blocks = sinogram = read_sinogram(variables, stored, wavenumbers, Repairs(str(path)))
            rig = sinogram.acquisition
        elif conventions.turns is not None:
            raise ValueError(f"it holds no sinogram and no holograms. Leave out {flag('turns')}.")
        else:
            stored.repairs = Repairs(str(path))
            rig = _acquisition(variables, stored, wavenumbers)
        recording = Recording(str(path), stored.shape, wavenumbers, rig, blocks, path, requested)
        recording.vouched = family == "fresnel"
        equation = discovery.find_text(variables, "equation")
        recording.medium_index = discovery.find_positive(variables, "medium_index")
        recording.equation = equation and equation.lower()
        if "zero_hertz" in variables:
            recording.notes.append("skipped the point at 0 Hz, which shows nothing")
        if kind == "sinogram":
            recording.mistake, recording.reach = sinogram.mistake(), sinogram.reach
            widest = 180 * rig.measured.mean()
            recording.notes.append(
                f"read the sinogram as a far field within {widest:.0f}° of forward"
            )
        elif kind == "total_magnitude":
            _compare_magnitudes(recording, variables, stored)
        elif kind == "total_field":
            _subtract_incident(recording, variables, stored)
        elif conventions.colton_kress:
            if rig.receiver_radius < math.inf:
                raise ValueError(
                    f"{flag('colton_kress', True)} is for far fields, not a receiver_radius."
                )
            recording.blocks = ColtonKress(stored, wavenumbers)
        placed_by_options = conventions.points or conventions.receiver_radius or rig.has_points
        unplaced = family == "named" and kind != "sinogram" and not placed_by_options
        if unplaced and (doubt := geometry.ignored_geometry(variables, conventions, stored.size)):
            _checks.warn(f"{path}: {doubt}")
    return recording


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
        conventions.check_speed()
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
        _checks.count("the number of directions", number, _checks.MAX_DIRECTIONS)
    points = geometry.find_points(variables, conventions, size)
    sides = [
        geometry.find_angles(variables, conventions, side, size[side]) if one is None else one
        for side, one in enumerate(points)
    ]
    radii = [
        geometry.find_distance(variables, conventions, side) if one is None else math.inf
        for side, one in enumerate(points)
    ]
    _check_shape(stored, sides, radii, wavenumbers[0])
    scan = sample(stored, math.prod(stored.shape), math.prod(size), int(wavenumbers.real.argmax()))[
        0
    ]
    observation, incidence = (
        geometry.without_repeated_end(sides[side], scan, side) if one is None else one
        for side, one in enumerate(points)
    )
    stored.kept = len(observation), len(incidence)
    incidence = incidence - np.pi * conventions.source_positions
    if all(one is None for one in points):
        return Acquisition(observation, incidence, radii[0], radii[1])
    receivers, sources = (
        one if radius == math.inf else sign * radius * np.exp(1j * one)
        for one, radius, sign in zip((observation, incidence), radii, (1, -1), strict=True)
    )
    both = all(one is not None for one in points)
    return centred(placed(receivers, sources), None if both or math.inf in radii else (0, 0))


def _check_shape(
    stored: Stored, sides: list[np.ndarray | None], radii: list[float], wavenumber: complex
) -> None:
    def fits(shape: tuple[int, ...]) -> bool:
        return all(one is None or len(one) == n for one, n in zip(sides, shape, strict=True))

    shape, remedy, last = stored.variable.shape, None, flag("scans_last", True)
    stacked = len(shape) == 3 and not stored.conventions.scans_last and fits(shape[:2])
    if not fits(stored.size):
        remedy = "Store one angle or point for each row and column."
        if stacked:
            remedy = f"If the scans are on the last axis, give {last}."
        if fits(stored.size[::-1]):
            remedy = f"If rows and columns are exchanged, switch {flag('sources_in_rows', True)}."
    elif stacked and not stored.swept and all(one is None for one in sides):
        thin = shape[0] == shape[1] > 2 * shape[2]
        if thin or _reciprocal_if_last(stored, radii, wavenumber):
            remedy = f"If the scans are on the last axis, give {last}; else store angles."
    if remedy:
        rows, columns = ("no" if one is None else len(one) for one in sides)
        raise ValueError(
            f"its data have shape {shape}, with {rows} observation and {columns} incidence "
            f"angles or points, but must be (..., observation, incidence). {remedy}"
        )


def _reciprocal_if_last(stored: Stored, radii: list[float], wavenumber: complex) -> bool:
    """Tell whether a stack obeys reciprocity only with its scans on the last axis."""
    if stored.shape[0] > 512:
        return False
    levels = []
    for one in (stored, replace(stored, conventions=replace(stored.conventions, scans_last=True))):
        scan, rig = (
            one(0, 1, 0)[0].astype(complex),
            Acquisition(one.size[0], one.size[1], radii[0], radii[1]),
        )
        found = (mismatch(scan, wavenumber, rig, turn) for turn in (0.0, np.pi))
        levels.append(min((level for level in found if level is not None), default=1.0))
        if levels[0] < 0.3:
            return False
    return levels[1] < 0.4 * levels[0]


def _subtract_incident(recording: Recording, variables: Variables, total: Stored) -> None:
    """Make a recording of total fields into one of calibrated scattered fields."""
    conventions, wavenumbers, rig = total.conventions, recording.wavenumbers, recording.acquisition
    if rig.receiver_radius == math.inf:
        raise ValueError(
            "it holds total fields, but not where the receivers stand. Give "
            f"{flag('points')}, or {flag('receiver_radius')} and {flag('source_radius')}."
        )
    own = discovery.find_named(variables, "incident_field", conventions)
    if (own is None) == (conventions.incident is None):
        raise ValueError(
            f"it has its own incident_field. Leave out {flag('incident')}."
            if own
            else "it holds total fields, but no incident_field. Give the same measurement "
            f"without the scatterer as {flag('incident')}."
        )
    incident = replace(total, variable=own or _incident_file(total, wavenumbers))
    shared = incident.leading == ((len(wavenumbers),) if total.swept else ())
    if incident.size != total.size or not (shared or incident.leading == total.leading):
        raise ValueError(
            f"its total field has shape {total.variable.shape}, but the incident field "
            f"{incident.variable.shape}. Measure both with the same sensors and frequencies."
        )
    if not recording.vouched:
        places = np.flatnonzero(recording.imageable)
        some = np.unique(places[np.linspace(0, len(places) - 1, 5).astype(int)]).tolist()
        if is_conjugated(
            [(incident(0, 1, j)[0].astype(complex), wavenumbers[j]) for j in some], rig
        ):
            if conventions.conjugate:
                raise ValueError(
                    "its incident field has time as exp(-iωt). Leave out "
                    f"{flag('conjugate', True)}."
                )
            total.conjugate = incident.conjugate = True
    if total.conjugate:
        recording.notes.append("conjugated the fields, whose time goes as exp(+iωt)")
    recording.blocks = Calibrated(total, incident, wavenumbers, rig)


def _compare_magnitudes(recording: Recording, variables: Variables, total: Stored) -> None:
    """Make a recording of magnitudes into one of their changes, in the unit of a unit source."""
    if recording.acquisition.receiver_radius == math.inf:
        raise ValueError(
            "it holds magnitudes of a far field. Those stay the same when the scatterer is moved, "
            f"so they cannot place it. Give {flag('receiver_radius')} or {flag('points')} if the "
            "receivers stand at a finite distance, or else measure the phases."
        )
    for option in ("incident", "conjugate", "colton_kress", "parts"):
        if getattr(total.conventions, option):
            raise ValueError(f"it holds magnitudes, which have no phase. Leave out {flag(option)}.")
    name = discovery.find(variables, "incident_magnitude")
    incident = replace(total, variable=variables[name]) if name else None
    leading = (total.leading, total.leading[-1:] if total.swept else ())
    if incident is None or incident.size != total.size or incident.leading not in leading:
        raise ValueError(
            "it has total_magnitude, but no incident_magnitude of the same shape. Store the same "
            "measurement without the scatterer."
        )
    recording.blocks = Magnitudes(total, incident, recording.wavenumbers, recording.acquisition)
    recording.magnitudes = True
    recording.notes.append("read magnitudes alone, each relative to its incident one")


def _incident_file(total: Stored, wavenumbers: np.ndarray) -> Variable:
    path = Path(str(total.conventions.incident))
    with reading(path):
        variables, family = read_variables(path)
        conventions = replace(total.conventions, incident=None)
        data = discovery.find_named(variables, "incident_field", conventions)
        data = data or _find_data(variables, conventions)[1]
        if family == "touchstone" or discovery.find(variables, "wavenumber"):
            own = _wavenumbers(variables, family, Stored(data, conventions))
            if own.shape != wavenumbers.shape or not np.allclose(own, wavenumbers, 1e-4, 0):
                raise ValueError("its frequencies are not those of the scan. Measure both alike.")
    return data
