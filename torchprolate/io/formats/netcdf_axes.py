"""The order of a netCDF array's axes, from their names and their coordinate variables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .variables import Variable, Variables, permuted, unusable

# The native order of the last axes. Each place has the names that its axis may have, and those of
# the variables that have a value for each point along it.
_OF_SCANS = (
    {"wavenumber"},
    {"observation", "receiver_points", "receiver", "receivers", "turns"},
    {"incidence", "source_points", "source", "sources"},
)
_OF_FRAMES = (
    {"turns", "illumination", "view", "views", "turn", "angle", "angles"},
    {"rows", "row", "y"},
    {"pixels", "pixel", "columns", "column", "x"},
)
_FRAMES = re.compile("holograms|interferograms|intensities")
_TABLES = re.compile("(points|illumination)$")  # (sensors or views, 2)
_PART_AXES = ("complex", "ri", "reim")
_REAL, _IMAGINARY = "r|re|real", "i|im|imag|imaginary"


def in_native_order(variables: Variables, axes: Mapping[str, Sequence[str]]) -> Variables:
    """Return a file's variables with their axes in order. `axes` has the names of some's axes."""
    ordered = dict(variables)
    for name, dimensions in axes.items():
        if len(set(dimensions)) == len(dimensions) > 1 and not _TABLES.search(name.lower()):
            ordered[name] = _ordered(name, variables, axes)
        elif name.lower().endswith("illumination") and variables[name].shape[:1] == (2,):
            is_transposed = len(dimensions) == 2 and variables[name].shape[1] != 2
            ordered[name] = permuted(variables[name], (1, 0)) if is_transposed else variables[name]
    return ordered


def _ordered(name: str, variables: Variables, axes: Mapping[str, Sequence[str]]) -> Variable:
    variable, dimensions, are_frames = variables[name], axes[name], _FRAMES.search(name.lower())
    ranks = _ranks(_OF_FRAMES if are_frames else _OF_SCANS, variables, axes)
    found = [ranks.get(axis.lower(), -1) for axis in dimensions]
    if (part := _part_axis(name, variables, axes, found)) is not None:
        found[part], labels = 3, _labels(variables, dimensions[part])
        if labels and re.fullmatch(f"({_IMAGINARY})({_REAL})", labels):
            variable = replace(variable, read=partial(_read_swapped, variable, part))
        elif labels and not re.fullmatch(f"({_REAL})({_IMAGINARY})", labels):
            return unusable(f"has parts labelled {labels!r}, not real and imaginary")
    is_traces = "traces" in name.lower()
    loose = [
        j
        for j, rank in enumerate(found)
        if rank < 0 and not (is_traces and dimensions[j] == "time")
    ]
    needed = (2, 1, 0) if are_frames else (2, 1)
    for rank in needed:  # the axes that nothing names keep their order, and take the last places
        if rank not in found and loose:
            found[loose.pop()] = rank
    if all(found.count(rank) == 1 for rank in needed):
        return permuted(variable, np.argsort(found, kind="stable").tolist())
    return variable


def _ranks(
    places: Sequence[set[str]], variables: Variables, axes: Mapping[str, Sequence[str]]
) -> dict[str, int]:
    by_name = {name: rank for rank, names in enumerate(places) for name in names}
    ranks = dict(by_name)
    for name, dimensions in axes.items():
        long = [axis for axis, n in zip(dimensions, variables[name].shape, strict=True) if n > 2]
        if (native := name.rsplit("/", 1)[-1].lower()) in by_name and len(long) == 1:
            ranks[long[0].lower()] = by_name[native]
    return ranks


def _labels(variables: Variables, axis: str) -> str:
    """Return the letters of an axis's own texts, joined."""
    texts = (value.text for name, value in variables.items() if name.rsplit("/", 1)[-1] == axis)
    return re.sub("[^a-z]", "", (next(texts, None) or "").lower())


def _part_axis(
    name: str, variables: Variables, axes: Mapping[str, Sequence[str]], found: list[int]
) -> int | None:
    """Return the axis that holds the real and the imaginary part, if there is one."""
    variable, dimensions = variables[name], axes[name]
    pairs = [j for j, rank in enumerate(found) if rank < 0 and variable.shape[j] == 2]
    if variable.is_complex or len(dimensions) < 3 or not pairs or "traces" in name.lower():
        return None
    for axis in pairs:
        labels = _labels(variables, dimensions[axis])
        if dimensions[axis].lower() in _PART_AXES or re.search(
            "real|imag|phase|^(reim|imre)$", labels
        ):
            return axis
    # Beside a second array with the same axes, that one is the other part.
    has_partner = any(other != name and axes[other] == dimensions for other in axes)
    is_real = re.search("interferograms|intensities", name.lower())
    return pairs[-1] if max(found) > 0 and not (has_partner or is_real) else None


def _read_swapped(source: Variable, axis: int, index: tuple[Any, ...]) -> np.ndarray:
    values = source.read((*index[:axis], slice(None), *index[axis + 1 :]))
    place = sum(isinstance(entry, slice) for entry in index[:axis])
    return np.flip(values, place)[(*place * [slice(None)], index[axis])]
