"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import math
import zipfile
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .variables import Variable, Variables, check_bytes, in_memory, is_numeric

_PICKLED = "it holds Python objects, which are never unpickled. Save plain numeric arrays."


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
        raise ValueError(_PICKLED if dtype.hasobject else f"it holds {dtype}, not numbers.")
    if missing > 0:
        raise ValueError(f"it is truncated: {missing} bytes are missing. Copy or save it again.")
    return {"far_field": in_memory(np.load(path, mmap_mode="r", allow_pickle=False))}


def read_npz(path: Path) -> Variables:
    @cache
    def whole(name: str, size: int) -> np.ndarray:
        check_bytes(name, size)
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]

    def read(name: str, size: int, index: tuple[Any, ...]) -> np.ndarray:
        return whole(name, size)[index]

    variables, pickled = {}, []
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    shape, dtype = _header(stream)
                name, size = member.removesuffix(".npy"), math.prod(shape) * dtype.itemsize
                if is_numeric(dtype):
                    variables[name] = Variable(shape, dtype.kind == "c", partial(read, name, size))
                elif dtype.hasobject:
                    pickled.append(name)
    if pickled and (not variables or {"far_field", "observation", "incidence"} & set(pickled)):
        raise ValueError(f"in {', '.join(pickled)}, {_PICKLED}")
    return variables
