"""MATLAB's .mat files before version 7.3. Variables are read singly, so none spoils another."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

from ... import _arguments
from .variables import (
    MOST_TEXT,
    Lazy,
    Variable,
    Variables,
    as_text,
    check_bytes,
    flattened,
    is_numeric,
)

_COMPRESSED, _COMPLEX_FLAG = 15, 0x800
_CONTAINERS, _TEXT, _SPARSE, _NUMERIC, _OPAQUE = (1, 2), 4, 5, range(6, 16), 17
_NOT_NUMBERS = "is text or an object"


class _Element(NamedTuple):
    """A variable of version 5, as its first bytes describe it."""

    name: str
    kind: int
    is_complex: bool
    shape: tuple[int, ...]
    size: int  # in bytes, once decompressed
    place: tuple[int, int]


def read_mat(path: Path) -> Variables:
    with path.open("rb") as stream:
        header = stream.read(128)
    if 0 in header[:4]:  # version 4 has no header, and no compression
        check_bytes("its content", 2 * path.stat().st_size)
        return flattened("", {key: _tree(value) for key, value in _loaded(path).items()})
    if header[126:] not in (b"IM", b"MI"):
        raise ValueError("it is not a MATLAB or Octave file. Save it with -v7.")
    variables: Variables = {}
    room = _arguments.MAX_ARRAY_BYTES
    for element in _elements(path, "<" if header[126:] == b"IM" else ">"):
        load = partial(_value, path, element)
        value: Any = _NOT_NUMBERS
        # Parts are read apart, and then joined.
        size = element.size + element.is_complex * 16 * math.prod(element.shape)
        if element.kind in _NUMERIC:
            array = Variable(element.shape, element.is_complex, Lazy(element.name, size, load))
            variables |= flattened(element.name, array)
            continue
        if element.kind == _TEXT and math.prod(element.shape) <= MOST_TEXT:
            value = as_text(load())
        elif element.kind == _SPARSE:
            value = "is sparse"
        elif element.kind in _CONTAINERS and 2 * size > room:
            value = f"takes {2 * size / 2**30:.3g} GiB to load, above the limit; save it with -v7.3"
        elif element.kind in _CONTAINERS:
            room -= size
            try:
                value = _tree(load())
            except Exception as error:  # SciPy raises many types for what it cannot read.
                value = f"cannot be read ({error})"
        variables |= flattened(element.name, value) if element.name else {}
    return variables


def _elements(path: Path, order: str) -> Iterator[_Element]:
    start, end = 128, path.stat().st_size
    with path.open("rb") as stream:
        while start + 8 <= end:
            stream.seek(start)
            head = stream.read(4096)
            kind, length = struct.unpack_from(f"{order}II", head)
            if start + 8 + length > end:
                raise ValueError("it is truncated. Copy or save it again.")
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(head[8 : 8 + length], 1024)
            size, flags = struct.unpack_from(f"{order}4xI8xI", head)
            fields, at = [], 24
            for _ in range(1 if flags & 255 == _OPAQUE else 2):  # the shape, if any, and the name
                tag, count = struct.unpack_from(f"{order}II", head, at)
                first, count = (at + 4, tag >> 16) if tag >> 16 else (at + 8, count)
                fields.append(head[first : first + count])
                at = first + count + -(first + count) % 8
            shape = np.frombuffer(fields[0], f"{order}i4").tolist() if len(fields) > 1 else ()
            name, place = fields[-1].decode("latin-1"), (start, 8 + length)
            yield _Element(
                name, flags & 255, bool(flags & _COMPLEX_FLAG), tuple(shape), size, place
            )
            start += 8 + length


def _loaded(source: Any) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of duplicate names and unknown classes
        content = scipy.io.loadmat(source, appendmat=False)  # mat_dtype would drop imaginary parts
    return {name: value for name, value in content.items() if not name.startswith("__")}


def _value(path: Path, element: _Element) -> Any:
    with path.open("rb") as stream:
        header = stream.read(128)
        stream.seek(element.place[0])
        return _loaded(io.BytesIO(header + stream.read(element.place[1])))[element.name]


def _tree(value: Any) -> Any:
    if scipy.sparse.issparse(value):
        return "is sparse"
    if type(value) is not np.ndarray:
        return _NOT_NUMBERS
    if value.dtype.kind in "SU":
        return as_text(value)
    if is_numeric(value.dtype):
        return value
    if value.size != 1:
        return [None] * value.size
    names = value.dtype.names
    return {name: _tree(value[name].item()) for name in names} if names else [_tree(value.item())]
