"""Files of three-dimensional measurements: holograms, or far fields in directions on the sphere."""

import math
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from .. import _arguments
from ..acquisition import Acquisition
from ..findings import Finding, collecting, flag
from ..measurement.gaps import Repairs, without_zeros
from ..measurement.record import Origin
from .blocks import Stored
from .conventions import Conventions
from .discovery import find, find_named, find_positive, find_text
from .formats.readers import Contents, reading
from .formats.variables import Variable, Variables, check_bytes, in_memory
from .frames import repaired
from .recording import check_version
from .sinograms import Sinogram, detector, read_turns
from .wavenumbers import find_wavenumbers, single_wavenumber

MAX_VOXELS = 512**3
_APPLICABLE = {"wavenumber", "frequency", "wave_speed", "wavenumber_variable", "conjugate"}
_WIDEST_SINE = 0.8  # of the angles at which opposite turns are compared
_MOST_TILT = 0.87  # the sine of 60°, beyond which the beam leaves the aperture


@dataclass(frozen=True)
class VolumeFile:
    """A stack of measurements, each of one volume.

    Attributes:
        path: The file.
        data: ``(..., views, rows, pixels)`` or ``(..., observation, incidence)``.
        shape: The leading axes.
        geometry: For holograms `turns`, `illumination`, `line_distance` and `pixel_size`. For far
            fields `observation` and `incidence`.
    """

    path: Path
    data: Variable
    shape: tuple[int, ...]
    wavenumber: float
    geometry: dict[str, np.ndarray]
    medium_index: float | None
    origin: Origin
    repairs: Repairs

    @property
    def has_holograms(self) -> bool:
        return "turns" in self.geometry

    def read(self, number: int) -> np.ndarray:
        """Return one measurement, with its gaps and backgrounds repaired."""
        place = tuple(map(int, np.unravel_index(number, self.shape)))
        with reading(self.path):
            values = self.data.read((*place, *[slice(None)] * (len(self.data.shape) - len(place))))
            values = np.array(
                values.conj() if "conjugate" in self.origin.switches else values, dtype=np.complex64
            )
            if self.has_holograms:
                return repaired(values, self.repairs)
            return without_zeros(values[None], self.repairs)[0]

    def mistake(self, holograms: np.ndarray) -> Finding | None:
        """Check the conventions of a turning sample, whose mean over the rows is a sinogram."""
        turns, k = self.geometry["turns"], self.wavenumber
        if self.geometry["illumination"].any() or len(turns) > _arguments.MAX_DIRECTIONS:
            return None
        lines, pixel_size = (
            Stored(in_memory(holograms.mean(axis=1)), Conventions()),
            float(self.geometry["pixel_size"]),
        )
        widest = math.asin(min(_WIDEST_SINE, np.pi / (k * pixel_size)))
        with collecting():  # the holograms' repairs have been told
            detectors = pixel_size, self.geometry["line_distance"], widest, Repairs("")
            return Sinogram(
                lines, np.array([k]), Acquisition(1, turns % (2 * np.pi)), *detectors
            ).mistake()


def open_volume(contents: Contents, conventions: Conventions) -> VolumeFile:
    """Open a file that holds a three-dimensional measurement."""
    path, variables = contents.path, contents.variables
    with reading(path):
        check_version(variables)
        holograms = find_named(variables, "holograms", Conventions())
        allowed = _APPLICABLE | ({"turns", "degrees"} if holograms else {"source_positions"})
        for option in fields(conventions):
            if option.name not in allowed and getattr(conventions, option.name):
                raise ValueError(
                    f"{flag(option.name)} does not apply to this volume. Leave it out."
                )
        if (find_text(variables, "equation") or "scalar").lower() != "scalar":
            raise ValueError(
                "volumes are solved for the scalar equation only. Remove its equation."
            )
        data, axes = (
            (holograms, 3) if holograms else (find_named(variables, "far_field", Conventions()), 2)
        )
        if data is None or len(data.shape) < axes:
            raise ValueError(
                "it needs complex holograms, (..., views, rows, pixels), or a far_field, (..., "
                "observation, incidence)."
            )
        check_bytes("one measurement", 8 * math.prod(data.shape[-axes:]))
        geometry = (
            _views(variables, conventions, data.shape[-3:])
            if holograms
            else _directions(variables, conventions)
        )
        index, k = find_positive(variables, "medium_index"), _wavenumber(variables, conventions)
        return VolumeFile(
            path,
            data,
            data.shape[:-axes],
            k,
            geometry,
            index,
            Origin(str(path), switches=conventions.switches),
            Repairs(str(path)),
        )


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


def _views(
    variables: Variables, conventions: Conventions, shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    views, rows, pixels = shape
    if rows * pixels**2 > MAX_VOXELS or min(rows, pixels) < 8:
        raise ValueError(
            f"its holograms of {rows} by {pixels} give a volume of {pixels} × {rows} × "
            f"{pixels}, but it must have from 8³ to the limit of 512³ voxels. Crop or bin them."
        )
    turns, name = read_turns(variables, conventions), find(variables, "illumination")
    if turns is None and name is None:
        raise ValueError(
            "it has holograms, but neither turns nor illumination. Store them, or give "
            f"{flag('turns')}."
        )
    tilts = np.zeros((views, 2)) if name is None else variables[name].values()
    turns = np.zeros(views) if turns is None else turns
    if len(turns) != views or tilts.shape != (views, 2):
        raise ValueError(
            f"it has {views} holograms, but {len(turns)} turns and an illumination of shape "
            f"{tilts.shape}. Store them as (..., views, rows, pixels), with a turn or (a, b) "
            "for each."
        )
    if tilts.dtype.kind == "c" or not (np.hypot(*tilts.T) <= _MOST_TILT).all():
        raise ValueError(
            "its illumination must hold two components of a unit vector, with a² + b² ≤ "
            f"{_MOST_TILT}². Store the sines of the beam's angles in the medium."
        )
    pixel_size, distances = detector(variables, views)
    return {
        "turns": turns,
        "illumination": tilts,
        "line_distance": distances,
        "pixel_size": np.array(pixel_size),
    }
