"""What every reader returns: named arrays whose values are read only when they are needed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ... import _arguments


@dataclass(frozen=True)
class Variable:
    """A named value in a file. `read` takes a NumPy index with one entry for each axis.

    Attributes:
        problem: What it is, if it is no numeric array. That matters only if it is needed.
        identity: Equal for the names that a file's links give to one array.
        text: What it says, if it is a short string.
        unit: As its attribute `units` spells it.
    """

    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[tuple[Any, ...]], np.ndarray]
    problem: str | None = None
    identity: int | None = None
    text: str | None = None
    unit: str | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def values(self) -> np.ndarray:
        """Read the whole array."""
        check_bytes(f"an array of shape {self.shape}", self.size * (16 if self.is_complex else 8))
        return np.asarray(self.read((slice(None),) * len(self.shape)))


Variables = dict[str, Variable]


def in_memory(values: Any) -> Variable:
    """Wrap an array that has already been read."""
    array = np.asarray(values)
    return Variable(array.shape, array.dtype.kind == "c", array.__getitem__)


EMPTY, GROUP = "is empty", "is a struct or group"


def unusable(problem: str) -> Variable:
    """Stand in for a value that is no numeric array, such as ``"is sparse"``."""
    return Variable((0,), False, np.empty(0).__getitem__, problem)


MOST_TEXT = 256  # characters of a string that is read


def as_text(value: Any) -> Variable:
    """Stand in for a string, given as such or as an array of strings, bytes or character codes."""
    pieces = np.ravel(value).tolist()[:MOST_TEXT]
    words = (
        chr(p) if isinstance(p, int) else p.decode("latin-1") if isinstance(p, bytes) else str(p)
        for p in pieces
    )
    return replace(unusable("is text"), text="".join(words).strip("\0 \n"))


def _read_permuted(source: Variable, order: tuple[int, ...], index: tuple[Any, ...]) -> np.ndarray:
    values = source.read(tuple(index[order.index(axis)] for axis in range(len(order))))
    kept = [axis for axis, place in zip(order, index, strict=True) if isinstance(place, slice)]
    return np.transpose(values, np.argsort(np.argsort(kept)))


def permuted(source: Variable, order: Sequence[int]) -> Variable:
    """Return a variable with its axes in another order, without reading it."""
    shape = tuple(source.shape[axis] for axis in order)
    return replace(source, shape=shape, read=partial(_read_permuted, source, tuple(order)))


def flattened(name: str, value: Any) -> Variables:
    """Name the arrays in a tree of structs (dicts), cells (lists) and problems (strings)."""
    if isinstance(value, dict):
        fields = (flattened(f"{name}/{key}".lstrip("/"), field) for key, field in value.items())
        struct = {name: unusable(GROUP)} if name else {}
        return struct | {key: variable for field in fields for key, variable in field.items()}
    if isinstance(value, list):
        many = f"is a cell or struct array of {len(value)} elements" if value else EMPTY
        return flattened(name, value[0] if len(value) == 1 else many)
    if isinstance(value, str):
        return {name: unusable(value)}
    variable = value if isinstance(value, Variable) else in_memory(value)
    return {name: variable if variable.size or variable.problem else unusable(EMPTY)}


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc"


def check_bytes(what: str, size: int) -> None:
    """Refuse to hold more than the limit in memory."""
    if size > _arguments.MAX_ARRAY_BYTES:
        raise ValueError(
            f"{what} takes {size / 2**30:.3g} GiB, above the limit of "
            f"{_arguments.MAX_ARRAY_BYTES // 2**30} GiB in memory. Keep large stacks in .h5 files, "
            "which `torchprolate reconstruct` streams."
        )


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """Return real + i imag, without the NaN that multiplying an infinity by i would make."""
    values = np.empty(real.shape, dtype=np.result_type(real, imag, np.complex64))
    values.real, values.imag = real, imag
    return values


class Lazy:
    """Reads from an array that must be loaded whole, once, and only if it is needed."""

    def __init__(self, name: str, size: int, load: Callable[[], np.ndarray]) -> None:
        self._name, self._size, self._load = name, size, load
        self._values: np.ndarray | None = None

    def __call__(self, index: tuple[Any, ...]) -> np.ndarray:
        if self._values is None:
            check_bytes(self._name, self._size)
            self._values = self._load()
        return self._values[index]
