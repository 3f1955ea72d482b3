"""Finding where a file's sensors stand: angles and radii, or points."""

import math
import re
from pathlib import Path

import numpy as np

from ..acquisition import ANGLE_TOLERANCE, Acquisition, as_points, centred, placed, wrap
from ..findings import Finding, flag, note, report
from ..options.table import Companion
from ..prolate.quadrature import equispaced
from .conventions import Conventions, overridden
from .discovery import find, plain_name, real_vector
from .formats.errors import reading
from .formats.readers import Contents
from .formats.variables import Variables

SIDES = ("receiver", "source")
_AXES = ("observation", "incidence")
_KNOWN = re.compile(r"(receiver|source)(points|radius)|observation|incidence")
# A header that names y before x.
_Y_FIRST = re.compile(r"^\W*y(?![a-z]).*(?<![a-z])x(?![a-z])", re.IGNORECASE | re.MULTILINE)
_GEOMETRIC = re.compile(
    r"pos(ition)?s?$|coord|points|antenna|sensor|transducer|detector|receiver|source|transmitter"
    r"|emitter|distance|^[tr]x(x|y|xy|loc\w*|radius|r)?$|^r(obs|src|rec|meas|[tr]x)$"
)


def find_angles(
    variables: Variables, conventions: Conventions, side: int, count: int
) -> np.ndarray | None:
    """Return one axis's angles in radians, or None where the file has none."""
    native, option = _AXES[side], f"{_AXES[side]}_variable"
    given = getattr(conventions, option)
    if given != "none" and (name := find(variables, native, given, option)):
        return conventions.radians(name, real_vector(variables, name))
    taken = {plain_name(given) for given in _named(conventions)} | {
        *_AXES,
        "wavenumber",
        "x",
        "y",
        "time",
    }
    for other, value in variables.items() if given is None else ():
        fits = value.size == count == max(value.shape, default=0) and not value.is_complex
        if fits and plain_name(other) not in taken and _might_be_angles(value.values().ravel()):
            raise ValueError(
                f"{other} has {count} values and may hold the {native} angles. Give "
                f"{flag(option, other)}, or 'none' for equispaced angles from 0."
            )
    return None


def _named(conventions: Conventions) -> list[str]:
    options = [value for key, value in vars(conventions).items() if key.endswith("variable")]
    return [name for value in options if value for name in value.split(",")]


def _might_be_angles(values: np.ndarray) -> bool:
    """Tell whether ignoring this vector could change the result."""
    if not 2.5 < np.ptp(values.astype(float)) <= 360.01:
        return False
    default = equispaced(len(values))
    return all(abs(wrap(v - default)).max() > 1e-3 for v in (values, np.deg2rad(values)))


def find_distance(variables: Variables, conventions: Conventions, side: int) -> float:
    """Return a sensor radius from the options or the file; infinity if neither has it."""
    name = f"{SIDES[side]}_radius"
    given, stored = getattr(conventions, name), find(variables, name)
    if given is not None:
        if stored and not np.allclose(own := variables[stored].values().real, given, 1e-6, 0):
            report(overridden(f"{name} {own.flat[0]:g}", f"{given:g}"))
        return float(given)
    if stored is None:
        return math.inf
    values = real_vector(variables, stored)
    if (values != values[0]).any():
        raise ValueError(f"{stored} has several values. Store {SIDES[side]}_points instead.")
    return float(values[0])


def _points(name: str, table: np.ndarray) -> np.ndarray:
    table = np.atleast_2d(table)
    return as_points(name, table.T if table.shape[0] == 2 != table.shape[-1] else table)


def _stored_points(variables: Variables) -> list[np.ndarray | None]:
    names = [find(variables, f"{side}_points") for side in SIDES]
    return [_points(name, variables[name].values()) if name else None for name in names]


def sensor_counts(variables: Variables) -> list[int | None]:
    """Return how many receivers and sources a file lists, by their points or their angles."""
    angles = [find(variables, axis) for axis in _AXES]
    return [
        len(points) if points is not None else variables[name].size if name else None
        for points, name in zip(_stored_points(variables), angles, strict=True)
    ]


def counts_with_options(counts: list[int | None], conventions: Conventions) -> list[int | None]:
    """Return those counts, or else those of the option `points`, which all send and receive."""
    if conventions.points is None or any(counts):
        return counts
    return [len(side) for side in read_points(conventions.points)]


def check_same_points(reference: Variables, scan: Variables) -> None:
    """Refuse a reference scan whose sensors stood elsewhere."""
    for theirs, ours in zip(_stored_points(reference), _stored_points(scan), strict=True):
        if theirs is None or ours is None:
            continue
        if theirs.shape != ours.shape or abs(theirs - ours).max() > 1e-3 * abs(ours).max():
            raise ValueError("its sensors are not those of the scan. Measure both alike.")


def find_sides(
    variables: Variables, conventions: Conventions, size: tuple[int, ...]
) -> tuple[list[np.ndarray | None], list[float]]:
    """Return the receivers' and the sources' points or else angles, if any, and their radii."""
    sides, radii = find_points(variables, conventions, size), [math.inf, math.inf]
    for side in (0, 1):
        if sides[side] is None:
            sides[side] = find_angles(variables, conventions, side, size[side])
            radii[side] = find_distance(variables, conventions, side)
    return sides, radii


def rig_of(sides: list[np.ndarray], radii: list[float], conventions: Conventions) -> Acquisition:
    """Return the acquisition of two sides, each given as complex points or as real angles."""
    are_points = [side.dtype.kind == "c" for side in sides]
    observation, incidence = sides[0], sides[1] - np.pi * conventions.source_positions
    if not any(are_points):
        return Acquisition(observation, incidence, radii[0], radii[1])
    receivers, sources = (
        side if radius == math.inf else sign * radius * np.exp(1j * side)
        for side, radius, sign in zip((observation, incidence), radii, (1, -1), strict=True)
    )
    return centred(placed(receivers, sources), None if math.inf in radii else (0, 0))


def find_rig(variables: Variables, conventions: Conventions, size: tuple[int, ...]) -> Acquisition:
    """Return the acquisition of scans of this size, whose axes are known to be in order."""
    sides, radii = find_sides(variables, conventions, size)
    listed = [
        equispaced(count) if side is None else side for side, count in zip(sides, size, strict=True)
    ]
    if tuple(map(len, listed)) != size:
        raise ValueError(
            f"it has {size[0]} receivers and {size[1]} sources, but {len(listed[0])} and "
            f"{len(listed[1])} angles. Store one for each."
        )
    return rig_of(listed, radii, conventions)


def find_points(
    variables: Variables, conventions: Conventions, size: tuple[int, ...]
) -> list[np.ndarray | None]:
    """Return the receivers and the sources as x + iy, or None for a side that has no points."""
    found = _stored_points(variables)
    if conventions.points is not None:
        if any(points is not None for points in found):
            raise ValueError(f"it has its own points. Leave out {flag('points')}.")
        found = [*read_points(conventions.points, size)]
    for side, points in zip(SIDES, found, strict=True):
        if points is not None and getattr(conventions, f"{side}_radius") is not None:
            raise ValueError(f"its {side}s are points. Leave out {flag(f'{side}_radius')}.")
    if found[1] is not None and conventions.source_positions:
        raise ValueError(f"its sources are points. Leave out {flag('source_positions', True)}.")
    return found


def unusable_beside(rig: Acquisition) -> frozenset[str]:
    """Return the options that would be refused for a rig."""
    of_angles = {"receiver_radius", "source_radius", "source_positions", "points"}
    of_far_fields = {"colton_kress"} if rig.receiver_radius < math.inf else set()
    return frozenset((of_angles if rig.has_points else {"centre"}) | of_far_fields)


def read_points(
    source: Companion, size: tuple[int, ...] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the receivers and the sources in a table of points, for scans of this size."""
    contents = Contents.of(source, flag("points"), columns=2)
    path, variables = contents.name, contents.variables
    with reading(path):
        receivers, sources = _stored_points(variables)
        if receivers is not None and sources is not None:
            return receivers, sources
        tables = [
            variable
            for variable in variables.values()
            if len(variable.shape) == 2 and variable.size > 1
        ]
        if len(tables) != 1:
            raise ValueError(
                "it must hold one table of x and y, or receiver_points and source_points."
            )
        table = tables[0].values()
        points = _points("its table", table[~np.isnan(table).all(axis=1)])
        head = (
            path.read_bytes()[:400] if isinstance(path, Path) and contents.family == "bare" else b""
        )
        if _Y_FIRST.search(head.decode("latin-1")):
            points = 1j * points.conj()
        if size is None or len(points) == size[0] == size[1]:
            return points, points
        if len(points) != sum(size):
            raise ValueError(
                f"it has {len(points)} points, but the data have {size[0]} receivers and {size[1]} "
                "sources. Give a row for each sensor that is both, or all receivers and then all "
                "sources."
            )
    return points[: size[0]], points[size[0] :]


def ignored_geometry(
    source: str, variables: Variables, conventions: Conventions, size: tuple[int, ...]
) -> Finding | None:
    """Say if the file seems to describe its sensors under names that are not read."""
    taken, found = {plain_name(name) for name in _named(conventions)}, []
    for name, variable in variables.items():
        key, shape = plain_name(name), [n for n in variable.shape if n > 1]
        if variable.problem or variable.is_complex or key in taken or _KNOWN.fullmatch(key):
            continue
        table = len(shape) == 2 and min(shape) <= 3 and max(shape) in size
        counting = re.search(r"^n(um)?|count$|index$|ids?$", key)
        if table or (_GEOMETRIC.search(key) and not counting and (not shape or max(shape) in size)):
            found.append(name)
    if not found:
        return None
    return note(
        "ignored_geometry",
        f"{source}: {', '.join(found[:6])} may describe the sensors, but nothing of that name is "
        "read, so it is ignored. Store positions as receiver_points and source_points, or give "
        f"{flag('points')}, or {flag('receiver_radius')} and {flag('source_radius')}.",
    )


def without_repeated_end(angles: np.ndarray | None, scan: np.ndarray, axis: int) -> np.ndarray:
    """Return an axis's angles, less a last one that repeats the first a turn later."""
    count = scan.shape[axis]
    if angles is not None:
        repeated = count > 2 and abs(wrap(angles[-1] - angles[0])) < 10 * ANGLE_TOLERANCE
        return angles[:-1] if repeated else angles
    if count > 4:
        first, second, before, last = np.moveaxis(scan, axis, 0)[[0, 1, -2, -1]]
        closing, *steps = (
            np.nansum(abs(a - b) ** 2) if np.isfinite(a - b).any() else np.nan
            for a, b in ((first, last), (first, second), (before, last))
        )
        if closing < 1e-6 * np.min(steps):
            return equispaced(count - 1)
        if closing < 0.1 * np.min(steps):
            report(
                note(
                    "repeated_end",
                    f"the first and last {('row', 'column')[axis]} nearly agree. If the angles "
                    "include both 0 and 2π, store them in the file, or remove the last.",
                )
            )
    return equispaced(count)
