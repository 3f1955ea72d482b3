"""Choosing the reader for a source. To add a format, write its reader and list it in `FORMATS`."""

import gzip
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ... import _arguments
from . import tiff
from .errors import reading
from .fresnel import fresnel_variables, is_fresnel
from .gprmax import is_gprmax, numbered_siblings, read_gprmax
from .hdf5 import read_hdf5
from .matlab import read_mat
from .memory import read_array, read_mapping
from .netcdf import read_cdf5, read_classic
from .npy import read_npy, read_npz
from .numbered import in_numerical_order
from .octave import BINARY_MARK, is_octave_text, read_octave_binary, read_octave_text
from .qpformat import read_qpformat
from .qpimage import read_series
from .source_files import joined
from .text import decode, parse_matrix
from .text_tables import parse_table
from .tiff_frames import read_tiffs
from .touchstone import is_touchstone, read_touchstone
from .variables import Variables, check_bytes, in_memory

_HDF5 = (".h5", ".hdf5", ".nc", ".out")
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".exp")
_HEAD_BYTES = 4096


class Format(NamedTuple):
    """A kind of file.

    Attributes:
        read: Returns the variables of such a file.
        suffixes: Its extensions, in lower case.
        matches: Tells it by its path and its first bytes, whatever known extension it has.
        family: As for `Contents`.
    """

    read: Callable[[Path], Variables]
    suffixes: tuple[str, ...] = ()
    matches: Callable[[Path, bytes], bool] = lambda path, head: False
    family: str = "named"


@dataclass(frozen=True)
class Contents:
    """The variables of a source.

    Attributes:
        name: The file's path; or a string, for arrays in memory.
        family: "named", or "bare" for one array with no name, or "fresnel" or "touchstone".
    """

    name: Path | str
    variables: Variables
    family: str

    @classmethod
    def of(cls, source: Any, name: str = "the arrays", columns: int | None = None) -> "Contents":
        """Open a file, a mapping or one array. `name` is for the last two.

        With `columns`, a text file is a table with so many values in a row, as for `parse_table`.
        """
        if isinstance(source, str | PathLike):
            with reading(path := Path(source)):
                return cls(path, *read_variables(path, columns))
        with reading(name):
            if isinstance(source, Mapping):
                return cls(name, read_mapping(source), "named")
            return cls(name, read_array(source), "bare")


def read_variables(path: Path, columns: int | None = None) -> tuple[Variables, str]:
    """Return a file's variables and its family, by the first of the `FORMATS` that it is of."""
    if path.is_dir():
        return _read_folder(path), "named"
    suffix, known = path.suffix.lower(), [suffix for one in FORMATS for suffix in one.suffixes]
    if suffix not in (*known, *_TEXT) and not is_touchstone(suffix):
        raise ValueError(f"its extension is not one of {', '.join((*known, *_TEXT))} or .sNp.")
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if not head:
        raise ValueError("it is empty. Copy or save it again.")
    for kind in FORMATS:
        if suffix in kind.suffixes or kind.matches(path, head):
            return kind.read(path), kind.family
    text = decode(path)
    if columns is not None:
        return {"table": in_memory(parse_table(text, columns))}, "bare"
    table = parse_matrix(text)
    if is_fresnel(rows := table[~np.isnan(table).all(axis=1)]):
        return fresnel_variables(rows, text, path.name), "fresnel"
    return {"far_field": in_memory(table)}, "bare"


def _read_folder(folder: Path) -> Variables:
    """Read a measurement that has a file for each source or view, numbered in order."""
    files = in_numerical_order([path for path in folder.iterdir() if path.name[0] != "."])
    if frames := [path for path in files if path.suffix.lower() in tiff.SUFFIXES]:
        return read_tiffs(frames)
    if runs := [path for path in files if path.suffix.lower() in _HDF5 and is_gprmax(path)]:
        return read_gprmax(runs)
    shots = [path for path in files if path.suffix.lower() in (*_HDF5, ".mat", ".npz", ".npy")]
    if 1 < len(shots) <= _arguments.MAX_DIRECTIONS:
        return joined([(path, read_variables(path)[0]) for path in shots])
    raise FileNotFoundError(
        f"{folder} is a folder that holds neither TIFF files nor a file for each source. Give the "
        "path of a file."
    )


def _read_zipped(path: Path) -> Variables:
    """Read what Octave's ``save -zip`` writes."""
    with gzip.open(path) as stream:
        raw = stream.read(_arguments.MAX_TEXT_BYTES + 1)
    binary, text = raw.startswith(BINARY_MARK), raw.decode("latin-1")
    if len(raw) > _arguments.MAX_TEXT_BYTES or not (binary or is_octave_text(text)):
        raise ValueError("it is compressed with gzip. Unpack it first.")
    return read_octave_binary(raw) if binary else read_octave_text(text)


def _read_octave_binary(path: Path) -> Variables:
    check_bytes("its content", 3 * path.stat().st_size)
    return read_octave_binary(path.read_bytes())


def _read_any_hdf5(path: Path) -> Variables:
    return read_qpformat(path) or read_series(path) or read_hdf5(path)


def _beginning(*marks: bytes) -> Callable[[Path, bytes], bool]:
    return lambda _, head: head.startswith(marks)


# A file of none of these is read as text. Octave writes any of its formats under any name, so the
# content decides from there on.
FORMATS = [
    Format(read_touchstone, (), lambda path, _: is_touchstone(path.suffix.lower()), "touchstone"),
    Format(lambda path: read_tiffs([path]), tiff.SUFFIXES),
    Format(read_npz, (".npz",)),
    Format(read_npy, (".npy",), family="bare"),
    Format(_read_zipped, (), _beginning(b"\x1f\x8b")),
    Format(_read_octave_binary, (), _beginning(BINARY_MARK)),
    Format(
        lambda path: read_octave_text(decode(path)),
        matches=lambda _, head: is_octave_text(head.decode("latin-1")),
    ),
    Format(read_classic, (), _beginning(b"CDF\1", b"CDF\2")),
    Format(read_cdf5, (), _beginning(b"CDF\5")),
    Format(lambda path: read_gprmax(numbered_siblings(path)), (), lambda path, _: is_gprmax(path)),
    Format(_read_any_hdf5, _HDF5, lambda path, _: h5py.is_hdf5(path)),
    Format(read_mat, (".mat",)),
]
