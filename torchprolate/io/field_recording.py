"""Complex fields, their magnitudes, or a sinogram, as a recording."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .. import _arguments
from ..acquisition import Acquisition
from ..findings import flag, report
from ..measurement.gaps import Repairs
from ..measurement.record import Origin
from ..measurement.survey import NO_DATA, first_scans
from ..options.advice import unusable_options
from ..options.checks import check_scope
from ..options.scopes import Data
from . import discovery, geometry
from .blocks import Blocks, ColtonKress, Stored
from .conventions import Conventions
from .formats.errors import reading
from .formats.readers import Contents
from .formats.variables import Variable, Variables
from .pair_lists import as_matrix, listed_pairs
from .raw_fields import calibrated_fields, compared_magnitudes, incident_field
from .recording import Recording
from .sinograms import read_sinogram
from .stack_axes import check_axes
from .wavenumbers import find_wavenumbers, imageable, single_wavenumber

_KINDS = {
    "far_field": Data.SCATTERED,
    "total_field": Data.TOTAL,
    "total_magnitude": Data.MAGNITUDES,
    "sinogram": Data.SINOGRAM,
}


def read_fields(contents: Contents, conventions: Conventions, origin: Origin) -> Recording:
    """Find the data and their geometry."""
    variables, family = contents.variables, contents.family
    variables = _with_pairs_as_matrices(variables, conventions)
    kind, data = _find_data(variables, conventions)
    check_scope(conventions, _KINDS[kind])
    # A reference scan has settled the sign of time.
    settled = {"conjugate"} if kind == "total_field" else set()
    origin = replace(origin, unusable=unusable_options(_KINDS[kind]) | settled)
    speed = discovery.find_speed(variables, conventions)
    conventions = replace(conventions, wave_speed=speed)
    stored = Stored(data, conventions, conjugate=conventions.conjugate or family == "fresnel")
    wavenumbers = _wavenumbers(variables, family, stored)
    steps = ["skipped the point at 0 Hz, which shows nothing"] if "zero_hertz" in variables else []
    origin = replace(origin, wave_speed=speed.real if speed else None)
    if kind == "sinogram":
        sinogram = read_sinogram(variables, stored, wavenumbers, Repairs(origin.name))
        rig, mistake = sinogram.acquisition, sinogram.mistake()
        widest = 180 * rig.measured.mean()
        steps.append(f"read the sinogram as a far field within {widest:.0f}° of forward")
        return Recording(
            stored.shape,
            wavenumbers,
            rig,
            sinogram,
            replace(origin, steps=tuple(steps), is_sinogram=True),
            lambda origin, index: replace(origin, reach=sinogram.reach(index)),
            (origin.advising(mistake),) if mistake else (),
        )
    stored.repairs = Repairs(origin.name)
    rig = _acquisition(variables, stored, wavenumbers)
    blocks = _scattered(kind, variables, stored, wavenumbers, rig, origin.known_rig, steps)
    is_placed = conventions.points is not None or conventions.receiver_radius or rig.has_points
    unread = geometry.ignored_geometry(origin.name, variables, conventions, stored.size)
    if unread and family == "named" and not is_placed:
        report(unread)
    return Recording(stored.shape, wavenumbers, rig, blocks, replace(origin, steps=tuple(steps)))


def _with_pairs_as_matrices(variables: Variables, conventions: Conventions) -> Variables:
    """If the file lists its pairs of sensors, turn each complex ``(..., pairs)`` into a matrix."""
    if not all(discovery.find(variables, f"{side}_index") for side in geometry.SIDES):
        return variables
    counts = geometry.counts_with_options(geometry.sensor_counts(variables), conventions)
    places, matrices = listed_pairs(variables, counts), Variables()
    assert places is not None
    for name, variable in variables.items():
        if variable.is_complex and variable.shape[-1:] == (places.max() + 1,):
            matrices[name] = as_matrix(variable, places, -1)
    return variables | matrices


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
        if stored.conjugate:
            steps.append("conjugated the fields, whose time goes as exp(+iωt)")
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
    check_axes(stored, sides, radii, wavenumbers[0])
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


def _incident_file(wavenumbers: np.ndarray, total: Stored) -> Variable:
    contents = Contents.of(total.conventions.incident, flag("incident"))
    with reading(contents.name):
        variables, family = contents.variables, contents.family
        conventions = replace(total.conventions, incident=None)
        data = discovery.find_named(variables, "incident_field", conventions)
        data = data or _find_data(variables, conventions)[1]
        if family == "touchstone" or discovery.find(variables, "wavenumber"):
            stored = _wavenumbers(variables, family, Stored(data, conventions))
            if stored.shape != wavenumbers.shape or not np.allclose(stored, wavenumbers, 1e-4, 0):
                raise ValueError("its frequencies are not those of the scan. Measure both alike.")
    return data
