"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .variables import (
    MOST_TEXT,
    Lazy,
    Variable,
    Variables,
    as_text,
    flattened,
    in_memory,
    is_numeric,
    unusable,
)

_PICKLED = "holds Python objects, which are never unpickled"


def _header(stream: Any) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    first = formats.read_magic(stream) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if first else formats.read_array_header_2_0)(
        stream
    )
    return shape, dtype


def read_npy(path: Path) -> Variables:
    with path.open("rb") as stream:
        shape, dtype = _header(stream)
        missing = math.prod(shape) * dtype.itemsize + stream.tell() - path.stat().st_size
    if not is_numeric(dtype):
        problem = _PICKLED if dtype.hasobject else f"holds {dtype}, not numbers"
        raise ValueError(f"it {problem}. Save plain numeric arrays.")
    if missing > 0:
        raise ValueError(f"it is truncated: {missing} bytes are missing. Copy or save it again.")
    return {"far_field": in_memory(np.load(path, mmap_mode="r", allow_pickle=False))}


def read_npz(path: Path) -> Variables:
    variables: Variables = {}
    pickled = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    shape, dtype = _header(stream)
                name, size = member.removesuffix(".npy"), math.prod(shape) * dtype.itemsize
                if is_numeric(dtype):
                    read = Lazy(name, size, partial(_member, path, name))
                    variables |= flattened(name, Variable(shape, dtype.kind == "c", read))
                elif dtype.kind in "SU" and size <= 4 * MOST_TEXT:
                    variables[name] = as_text(_member(path, name))
                else:
                    pickled += [name] * dtype.hasobject
                    variables[name] = unusable(_PICKLED if dtype.hasobject else f"holds {dtype}")
    if pickled and len(pickled) == len(variables):
        raise ValueError(f"{pickled[0]} {_PICKLED}. Save plain numeric arrays.")
    return variables


def _member(path: Path, name: str) -> np.ndarray:
    with np.load(path, allow_pickle=False) as archive:
        return archive[name]
