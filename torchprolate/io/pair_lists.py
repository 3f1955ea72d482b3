"""Data that are stored as a list of pairs of sensors, read as a matrix with NaN for the others."""

from functools import partial
from typing import Any

import numpy as np

from .. import _arguments
from ..findings import flag
from .discovery import find, plain_name, real_vector
from .formats.variables import Variable, Variables
from .geometry import SIDES


def listed_pairs(variables: Variables, counts: list[int | None]) -> np.ndarray | None:
    """Return each pair's place in the list, ``(receivers, sources)``, with -1 for the others.

    It is None if the file has no such list. `counts` are of the sensors, where those are known.
    """
    names = [find(variables, f"{side}_index") for side in SIDES]
    if names == [None, None]:
        return None
    if None in names:
        raise ValueError("it needs both receiver_index and source_index. Store one for each pair.")
    indices = [real_vector(variables, str(name)) for name in names]
    if len(indices[0]) != len(indices[1]) or any((index % 1).any() for index in indices):
        raise ValueError(f"{' and '.join(map(str, names))} must hold a whole number for each pair.")
    # Both sides count alike, though the last sensor may be used on only one of them.
    sides = list(zip(indices, counts, strict=True))
    least = min(index.min() for index in indices)
    first = int(least > 0 and any(count in (None, index.max()) for index, count in sides))
    shape = [count or int(index.max()) + 1 - first for index, count in sides]
    for name, index, count in zip(names, indices, shape, strict=True):
        _arguments.count("the number of channels", count, _arguments.MAX_DIRECTIONS)
        if index.min() < first or index.max() >= count + first:
            raise ValueError(
                f"{name} runs from {index.min():g} to {index.max():g}, but there are {count} "
                "sensors. Count them from 0 or from 1, alike on both sides."
            )
    places = np.full(shape, -1)
    places[tuple(index.astype(int) - first for index in indices)] = np.arange(len(indices[0]))
    if (places >= 0).sum() < len(indices[0]):
        raise ValueError("it lists a pair of sensors twice. Average such traces, or make a stack.")
    return places


def advice_for_echoes(variables: Variables) -> str:
    """Say how to store a complex matrix that has an axis of frequencies, if a file has one."""
    counts = {
        variable.size: name
        for name, variable in variables.items()
        if "freq" in plain_name(name) and variable.size == max(variable.shape, default=0) > 1
    }
    for name, variable in variables.items():
        if (
            variable.is_complex
            and len(variable.shape) == 2
            and (shared := counts.keys() & variable.shape)
        ):
            return (
                f" If {name} holds the echoes of antennas that hear only themselves, at each of "
                f"{counts[shared.pop()]}, store it as far_field (frequencies, antennas). Add "
                "wavenumber = 2π f / c, the antennas' places as both receiver_points and "
                "source_points, and 0, 1, 2, … as both receiver_index and source_index. Then give "
                f"{flag('outline', True)}, which tells if the sign of time must be switched."
            )
    return ""


def own_pairs(count: int) -> np.ndarray:
    """Return the same for so many sensors that each hear only themselves."""
    _arguments.count("the number of channels", count, _arguments.MAX_DIRECTIONS)
    return np.diag(np.arange(1, count + 1)) - 1


def as_matrix(listed: Variable, places: np.ndarray, axis: int) -> Variable:
    """Put the receivers and the sources in the place of one axis, which counts from the end."""
    if (length := listed.shape[axis]) != places.max() + 1:
        raise ValueError(
            f"it lists {places.max() + 1} pairs of sensors, but its data of shape {listed.shape} "
            f"have {length}. Store them as (..., pairs), or traces as (..., pairs, time)."
        )
    axis %= len(listed.shape)
    shape = (*listed.shape[:axis], *places.shape, *listed.shape[axis + 1 :])
    return Variable(shape, listed.is_complex, partial(_read, listed, places, axis))


def _read(listed: Variable, places: np.ndarray, axis: int, index: tuple[Any, ...]) -> np.ndarray:
    wanted = np.asarray(places[index[axis : axis + 2]])
    present = wanted[wanted >= 0]
    first, last = (int(present.min()), int(present.max())) if present.size else (0, 0)
    values = np.asarray(listed.read((*index[:axis], slice(first, last + 1), *index[axis + 2 :])))
    along = sum(isinstance(place, slice) for place in index[:axis])
    matrix = np.take(values, (wanted - first).clip(0), along).astype(
        np.result_type(values, np.float32)
    )
    matrix[(*[slice(None)] * along, wanted < 0)] = np.nan
    return matrix
