"""What every reader returns: named arrays whose values are read only when they are needed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file. `read` takes a NumPy index with one entry for each axis."""

    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[tuple[Any, ...]], np.ndarray]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def values(self) -> np.ndarray:
        """Read the whole array."""
        return np.asarray(self.read((slice(None),) * len(self.shape)))


Variables = dict[str, Variable]


def in_memory(values: Any) -> Variable:
    """Wrap an array that has already been read."""
    array = np.asarray(values)
    return Variable(array.shape, array.dtype.kind == "c", array.__getitem__)


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc"


def check_bytes(what: str, size: int) -> None:
    """Refuse to hold more than the limit in memory."""
    if size > _checks.MAX_ARRAY_BYTES:
        raise ValueError(
            f"{what} takes {size / 2**30:.3g} GiB, above the limit of "
            f"{_checks.MAX_ARRAY_BYTES // 2**30} GiB in memory. Keep large stacks in .h5 files, "
            "which `torchprolate reconstruct` streams."
        )


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """Return real + i imag, without the NaN that multiplying an infinity by i would make."""
    values = np.empty(real.shape, dtype=np.result_type(real, imag, np.complex64))
    values.real, values.imag = real, imag
    return values
