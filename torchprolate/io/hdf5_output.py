"""Writing arrays into HDF5 files, so that a full disk is an ordinary error.

The HDF5 library cannot recover from a write that fails: it leaves the file damaged, and may crash
the process. So the room for every write is taken beforehand.

A stack's arrays are chunked, so that its file grows as its scans finish, and a full disk leaves a
file to go on from.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from torch import Tensor

from .._files import reserve

# An array of a stack grows by one of so many chunks at a time, as long as their size stays between
# these. Larger chunks are quicker to write, and smaller ones leave less of a full disk unused.
_CHUNKS, _LEAST_CHUNK_BYTES, _MOST_CHUNK_BYTES = 128, 2**16, 2**22
_INDEX_BYTES, _TEXT_BYTES = 2**14, 32  # what HDF5 may add to each array, and to each text


def storable(value: Any) -> Any:
    """Return a value as h5py stores it: any text as UTF-8 of variable length."""
    array = value.numpy(force=True) if isinstance(value, Tensor) else np.asarray(value)
    if array.dtype.kind not in "OU":
        return array
    # A file's name may hold bytes that are no UTF-8.
    texts = array.ravel().tolist()
    legal = {text: str(text).encode(errors="replace").decode() for text in set(texts)}
    return np.array(list(map(legal.get, texts)), dtype=h5py.string_dtype()).reshape(array.shape)


def read_dataset(dataset: h5py.Dataset) -> Any:
    """Read what `storable` made."""
    return (dataset.asstr() if h5py.check_string_dtype(dataset.dtype) else dataset)[()]


def create_file(path: Path) -> h5py.File:
    """Open a new, empty file."""
    path.touch()
    reserve(path, 0, _INDEX_BYTES)
    return h5py.File(path, "w", rdcc_nbytes=0)  # a cache of chunks would only add a copy


def _stored_bytes(array: np.ndarray) -> int:
    if array.dtype.kind != "O":
        return array.nbytes
    return sum(len(text.encode()) + _TEXT_BYTES for text in array.ravel().tolist())


def make_room(file: h5py.File, arrays: Mapping[str, np.ndarray], scans: int = 1) -> None:
    """Take the room for these `storable` arrays, which may be part of a stack of `scans`."""
    needed = sum(_stored_bytes(array) + _INDEX_BYTES for array in arrays.values())
    if scans > 1:  # the last chunk is written whole, and its index grows with the chunks
        needed += needed // 64 + sum(
            _chunk_rows(rows, scans) * rows[:1].nbytes for rows in arrays.values()
        )
    reserve(Path(file.filename), file.id.get_filesize(), needed)


def store(file: h5py.File, arrays: Mapping[str, Any]) -> None:
    """Add whole arrays to a file, in place of any of the same names."""
    stored = {name: storable(value) for name, value in arrays.items()}
    make_room(file, stored)
    for name in stored.keys() & file.keys():
        del file[name]
    file.update(stored)


def _chunk_rows(rows: np.ndarray, scans: int) -> int:
    """Return how many scans of a stack share a chunk."""
    each = max(1, rows[:1].nbytes)
    wanted = min(max(each * scans // _CHUNKS, _LEAST_CHUNK_BYTES), _MOST_CHUNK_BYTES)
    return max(1, min(scans, wanted // each))


def create_stack(
    file: h5py.File, name: str, shape: tuple[int, ...], rows: np.ndarray, blank: float = 0.0
) -> h5py.Dataset:
    """Add an array for a stack with the leading axes `shape`. It takes room as it is filled.

    `rows` are some of its scans, on one first axis. One that is never written reads as `blank`.
    """
    whole = *shape, *rows.shape[1:]
    if math.prod(shape) == 1:
        return file.create_dataset(name, whole, rows.dtype)
    # h5py's own way would first fill each chunk with zeros, which takes as long as writing it.
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    chunk = (
        *[1] * (len(shape) - 1),
        min(shape[-1], _chunk_rows(rows, math.prod(shape))),
        *rows.shape[1:],
    )
    layout.set_chunk(chunk)
    if blank:
        layout.set_fill_value(np.array(blank, rows.dtype))
    kind, space = h5py.h5t.py_create(rows.dtype, logical=True), h5py.h5s.create_simple(whole)
    return h5py.Dataset(h5py.h5d.create(file.id, name.encode(), kind, space, layout))
