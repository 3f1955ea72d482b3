"""Files of volumes: holograms, camera frames, intensities, or far fields on the sphere."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .. import _arguments
from ..findings import Finding, doubt, flag, note, report
from ..measurement.gaps import Repairs, without_zeros
from ..measurement.record import Origin
from ..options.advice import unusable_options
from ..options.checks import check_scope
from ..options.scopes import Data
from ..volumes.views import Views
from .camera_frames import least_shape, open_frames, other_sideband, reference_frames
from .conventions import Conventions
from .discovery import check_version, find, find_named, find_positive, find_text, given_or_stored
from .formats.errors import reading
from .formats.readers import Contents
from .formats.variables import Variable, Variables, check_bytes
from .frames import repaired, repaired_intensities
from .sinograms import detector, read_turns
from .wavenumbers import find_wavenumbers, single_wavenumber

_KINDS = {
    "holograms": Data.HOLOGRAMS,
    "interferograms": Data.INTERFEROGRAMS,
    "intensities": Data.INTENSITIES,
    "far_field": Data.SPHERE,
}
_MOST_TILT = 0.87  # the sine of 60°, beyond which the beam leaves the aperture
_LEAST_PIXELS, _MOST_PIXELS, _MOST_VIEWS = 8, 8192, 10_000
_MOST_APERTURE = 1.8  # the n sin θ of any objective
_COARSEST_PIXEL = 2.0  # in wavelengths: a camera's own is wider, and a magnified one seldom is
_WAVELENGTHS = 1, 4096  # across the detector, at least and at most


@dataclass(frozen=True)
class VolumeFile:
    """A stack of measurements, each of one volume.

    Attributes:
        name: As for `Contents`.
        shape: The leading axes.
        values: Reads the measurement at a place along them.
        views: For frames, in float64 and in the file's unit of length.
        directions: For far fields, `observation` and `incidence`.
        magnitudes: Whether the frames are read as the fields' magnitudes, with no phase.
        has_aperture: Whether the objective's aperture was stated.
        findings: What holds for all the measurements.
    """

    name: Path | str
    shape: tuple[int, ...]
    values: Callable[[tuple[int, ...]], np.ndarray]
    wavenumber: float
    medium_index: float | None
    origin: Origin
    repairs: Repairs
    views: Views | None = None
    directions: dict[str, np.ndarray] | None = None
    magnitudes: bool = False
    has_aperture: bool = False
    findings: tuple[Finding, ...] = ()

    def read(self, number: int) -> np.ndarray:
        """Return one measurement in complex64, with its gaps and backgrounds repaired."""
        with reading(self.name):
            values = self.values(tuple(map(int, np.unravel_index(number, self.shape))))
            if self.magnitudes:
                return repaired_intensities(values.real, self.repairs)
            if self.views is not None:
                return repaired(values, self.repairs)
            return without_zeros(values[None], self.repairs)[0]


def _stored(data: Variable, conjugate: bool, place: tuple[int, ...]) -> np.ndarray:
    values = data.read((*place, *[slice(None)] * (len(data.shape) - len(place))))
    return np.array(values.conj() if conjugate else values, dtype=np.complex64)


def _find_data(variables: Variables) -> tuple[str, Variable]:
    if holograms := find_named(variables, "holograms", Conventions()):
        kind, data = "holograms", holograms
    elif kinds := [kind for kind in ("interferograms", "intensities") if find(variables, kind)]:
        kind, data = kinds[0], variables[str(find(variables, kinds[0]))]
        if data.is_complex:
            raise ValueError(f"its {kind} are complex. Store fields as holograms.")
    elif far_field := find_named(variables, "far_field", Conventions()):
        return "far_field", far_field
    else:
        raise ValueError("it needs holograms, interferograms, intensities or a far_field.")
    if len(data.shape) < 3 or data.shape[-3] < 2:
        raise ValueError(
            f"its {kind} have shape {data.shape}, but a volume needs many views: (..., views, "
            "rows, pixels)."
        )
    _arguments.count("the number of views", data.shape[-3], _MOST_VIEWS)
    for count in data.shape[-2:]:
        _arguments.count("the number of pixels across", count, _MOST_PIXELS, _LEAST_PIXELS)
    return kind, data


def open_volume(
    contents: Contents,
    conventions: Conventions,
    medium_index: float | None,
    check_size: Callable[[Views], object] = lambda _: None,
) -> VolumeFile:
    """Open a three-dimensional measurement. `medium_index` takes the place of the file's.

    `check_size` may refuse camera frames before they are searched. It gets their coarsest views.
    """
    path, variables = contents.name, contents.variables
    with reading(path):
        check_version(variables)
        kind, data = _find_data(variables)
        check_scope(conventions, _KINDS[kind])
        if (find_text(variables, "equation") or "scalar").lower() != "scalar":
            raise ValueError(
                "volumes are solved for the scalar equation only. Remove its equation."
            )
        index = medium_index or find_positive(variables, "medium_index")
        file = VolumeFile(
            path,
            data.shape[: -2 if kind == "far_field" else -3],
            partial(_stored, data, conventions.conjugate),
            _wavenumber(variables, conventions),
            index,
            Origin(
                str(path), switches=conventions.switches, unusable=unusable_options(_KINDS[kind])
            ),
            Repairs(str(path)),
        )
        if kind == "far_field":
            check_bytes("one measurement", 8 * math.prod(data.shape[-2:]))
            return replace(file, directions=_directions(variables, conventions))
        return _with_views(file, kind, data, variables, conventions, check_size)


def _wavenumber(variables: Variables, conventions: Conventions) -> float:
    conventions.check_speed()
    stored = np.unique(find_wavenumbers(variables, conventions, ()))
    if len(stored) > 1:
        raise ValueError("it has several wavenumbers, but a volume takes one. Store each apart.")
    chosen = single_wavenumber(stored, conventions.requested_wavenumber())
    return _arguments.positive("wavenumber", chosen)


def _directions(variables: Variables, conventions: Conventions) -> dict[str, np.ndarray]:
    names = {native: find(variables, native) for native in ("observation", "incidence")}
    if None in names.values():
        raise ValueError("it needs both observation and incidence, as unit vectors (n, 3).")
    directions = {native: variables[str(name)].values() for native, name in names.items()}
    if conventions.source_positions:
        directions["incidence"] = -directions["incidence"]
    return directions


def _aperture(variables: Variables, conventions: Conventions, index: float | None) -> float | None:
    """Return the sine of the objective's aperture in the medium, if it is stated."""
    stated = given_or_stored(variables, "numerical_aperture", conventions.numerical_aperture)
    if stated is not None and index is None and conventions.numerical_aperture is None:
        message = f"the file's numerical_aperture is not used, as it needs {flag('medium_index')}."
        report(note("ignored_geometry", message))
    elif stated is not None and index is None:
        raise ValueError(
            f"a numerical aperture is n sin θ, so it needs the medium's index. Give "
            f"{flag('medium_index')}."
        )
    if stated is not None and stated > _MOST_APERTURE:
        raise ValueError(
            f"the numerical aperture is {stated:g}, but no objective has over {_MOST_APERTURE}. "
            f"Give n sin θ as {flag('numerical_aperture')}, and not the magnification."
        )
    return None if stated is None or index is None else min(stated / index, 1.0)


def _with_views(
    file: VolumeFile,
    kind: str,
    data: Variable,
    variables: Variables,
    conventions: Conventions,
    check_size: Callable[[Views], object],
) -> VolumeFile:
    count, k, aperture = (
        data.shape[-3],
        file.wavenumber,
        _aperture(variables, conventions, file.medium_index),
    )
    turns, name = read_turns(variables, conventions), find(variables, "illumination")
    tilts = np.zeros((count, 2)) if name is None else variables[name].values()
    turns = np.zeros(count) if turns is None else turns
    if len(turns) != count or tilts.shape != (count, 2):
        raise ValueError(
            f"it has {count} {kind}, but {len(turns)} turns and an illumination of shape "
            f"{tilts.shape}. Store them as (..., views, rows, pixels), with a turn or (a, b) "
            "for each."
        )
    pixel_size, distances = detector(
        variables, conventions, count, None if kind == "holograms" else 0
    )
    rows, pixels = data.shape[-2:]
    if not _WAVELENGTHS[0] <= (across := k * pixel_size * pixels / (2 * np.pi)) <= _WAVELENGTHS[1]:
        raise ValueError(
            f"its detector is {across:.3g} wavelengths wide. Give pixel_size and line_distance in "
            "the wavenumber's unit of length."
        )
    if aperture is not None and aperture * across < 1:
        raise ValueError(
            f"its numerical aperture resolves nothing on a detector {across:.3g} wavelengths wide. "
            f"Check {flag('numerical_aperture')} and {flag('pixel_size')}."
        )
    file = replace(file, has_aperture=aperture is not None)
    if kind == "interferograms":
        doubts = _check_pixel(k * pixel_size / (2 * np.pi), aperture)
        shape, binning = least_shape(data, k * pixel_size, aperture)
        check_bytes("one measurement", 8 * count * math.prod(shape))
        check_size(
            _views(k, pixel_size * binning, shape, aperture, turns, 0 * tilts.real, distances)
        )
        reference = reference_frames(variables, data, conventions)
        camera = open_frames(data, reference, k * pixel_size, aperture, tilts if name else None)
        camera = other_sideband(camera) if conventions.conjugate else camera
        tilts, (rows, pixels), widest = (
            camera.tilts,
            camera.shape[-2:],
            np.hypot(*camera.tilts.T).max(),
        )
        aperture = aperture or camera.radius / (k * pixel_size)
        step = (
            f"demodulated {count} camera frames, with beams up to a sine of {widest:.3f}, and "
            f"binned them to {rows} × {pixels} pixels. Of the two sidebands, "
            f"{flag('conjugate', True)} takes the other one"
        )
        origin, pixel_size = replace(file.origin, steps=(step,)), pixel_size * camera.binning
        file = replace(
            file, values=camera.read, findings=(*doubts, *camera.findings), origin=origin
        )
    if tilts.dtype.kind == "c" or not (sines := np.hypot(*tilts.T)).max() <= _MOST_TILT:
        raise ValueError(
            "its illumination must hold two components of a unit vector, with a² + b² ≤ "
            f"{_MOST_TILT}². Store the sines of the beam's angles in the medium."
        )
    if sines.max() > (aperture or 1) + 0.01:
        raise ValueError(
            f"its beams reach a sine of {sines.max():.3g}, beyond the objective's {aperture:.3g}. "
            "Dark-field views are not modelled, so leave them out."
        )
    if not (np.ptp(turns) or np.ptp(tilts, axis=0).any() or np.ptp(distances)):
        raise ValueError(
            f"its {kind} have neither turns nor illumination that differ from view to view. Store "
            f"them, or give {flag('turns')}."
        )
    check_bytes("one measurement", 8 * count * rows * pixels)
    views = _views(k, pixel_size, (rows, pixels), aperture, turns, tilts, distances)
    return replace(file, views=views, magnitudes=kind == "intensities")


def _views(
    k: float, pixel_size: float, shape: tuple[int, int], aperture: float | None, *geometry: Any
) -> Views:
    turns, tilts, distances = (torch.tensor(np.array(values, float)) for values in geometry)
    return Views(k, pixel_size, shape, turns, tilts, distances, aperture=aperture)


def _check_pixel(wavelengths: float, aperture: float | None) -> list[Finding]:
    """Refuse a camera's pixel that is too wide for the aperture, or doubt it if none is stated."""
    cause = f"its pixels are {wavelengths:.3g} wavelengths wide"
    remedy = f"{flag('pixel_size')} is in the sample: divide the camera's by the magnification"
    if (
        aperture is not None and aperture * wavelengths > 1
    ):  # the sideband would fill all of it twice
        raise ValueError(f"{cause}, which is too coarse for fringes at this aperture. {remedy}.")
    if aperture is not None or wavelengths <= _COARSEST_PIXEL:
        return []
    confirmation = f"If it is right, state the {flag('numerical_aperture')}"
    return [doubt("wrong_scale", f"{cause}, so the volume is in doubt. {remedy}. {confirmation}.")]
