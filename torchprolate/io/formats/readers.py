"""Choosing the reader for a file, and naming the file in whatever goes wrong."""

import gzip
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from traceback import walk_tb

import h5py
import numpy as np

from ... import _arguments
from ..._files import StrPath
from . import tiff
from .camera import read_qpformat, read_tiffs
from .fresnel import fresnel_variables, is_fresnel
from .gprmax import is_gprmax, numbered_siblings, read_gprmax
from .hdf5 import read_hdf5
from .matlab import read_mat
from .netcdf import read_cdf5, read_classic
from .npy import read_npy, read_npz
from .octave import BINARY_MARK, is_octave_text, read_octave_binary, read_octave_text
from .qpimage import read_series
from .text import decode, parse_matrix
from .text_tables import parse_table
from .touchstone import is_touchstone, read_touchstone
from .variables import Variables, check_bytes, in_memory

_HDF5 = (".h5", ".hdf5", ".nc", ".out")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".exp")
_SUFFIXES = (".npz", ".npy", ".mat", *_HDF5, *tiff.SUFFIXES, *TEXT_SUFFIXES)


@dataclass(frozen=True)
class Contents:
    """A file with what `read_variables` found in it, so that it need not be read again."""

    path: Path
    variables: Variables
    family: str

    @classmethod
    def of(cls, path: StrPath) -> "Contents":
        with reading(path := Path(path)):
            return cls(path, *read_variables(path))


def read_variables(path: Path, columns: int | None = None) -> tuple[Variables, str]:
    """Return a file's variables, and its family: "fresnel", "touchstone", "bare" or "named".

    With `columns`, a text file is a table with so many values in a row, as for `parse_table`.
    """
    if path.is_dir():
        return _read_folder(path), "named"
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES and not is_touchstone(suffix):
        raise ValueError(f"its extension is not one of {', '.join(_SUFFIXES)} or .sNp.")
    if path.stat().st_size == 0:
        raise ValueError("it is empty. Copy or save it again.")
    if is_touchstone(suffix):
        return read_touchstone(path), "touchstone"
    if suffix in tiff.SUFFIXES:
        return read_tiffs([path]), "named"
    if suffix in (".npy", ".npz"):
        return (read_npy(path), "bare") if suffix == ".npy" else (read_npz(path), "named")
    # Octave writes any of its formats under any name, so the content decides.
    with path.open("rb") as stream:
        head = stream.read(4096)
    if head.startswith(b"\x1f\x8b"):
        return _read_zipped(path), "named"
    if head.startswith(BINARY_MARK):
        check_bytes("its content", 3 * path.stat().st_size)
        return read_octave_binary(path.read_bytes()), "named"
    if is_octave_text(head.decode("latin-1")):
        return read_octave_text(decode(path)), "named"
    if head.startswith((b"CDF\1", b"CDF\2")):
        return read_classic(path), "named"
    if head.startswith(b"CDF\5"):
        return read_cdf5(path), "named"
    if is_gprmax(path):
        return read_gprmax(numbered_siblings(path)), "named"
    if suffix in _HDF5 or h5py.is_hdf5(path):
        return read_qpformat(path) or read_series(path) or read_hdf5(path), "named"
    if suffix == ".mat":
        return read_mat(path), "named"
    text = decode(path)
    if columns is not None:
        return {"table": in_memory(parse_table(text, columns))}, "bare"
    table = parse_matrix(text)
    if is_fresnel(rows := table[~np.isnan(table).all(axis=1)]):
        return fresnel_variables(rows, text, path.name), "fresnel"
    return {"far_field": in_memory(table)}, "bare"


def _read_folder(folder: Path) -> Variables:
    """Read a measurement that has a file for each source or view, numbered in order."""

    def order(path: Path) -> str:
        return re.sub(r"\d+", lambda number: number[0].zfill(12), path.name.lower())

    files = sorted((path for path in folder.iterdir() if path.name[0] != "."), key=order)
    if frames := [path for path in files if path.suffix.lower() in tiff.SUFFIXES]:
        return read_tiffs(frames)
    if runs := [path for path in files if path.suffix.lower() in _HDF5 and is_gprmax(path)]:
        return read_gprmax(runs)
    raise FileNotFoundError(
        f"{folder} is a folder that holds neither TIFF files nor outputs of gprMax. Give the "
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


@contextmanager
def reading(path: Path | None) -> Iterator[None]:
    """Turn any failure to read `path` into one error that names it."""
    if path is None:  # data in memory
        yield
        return
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Give the path of a file.")
    try:
        yield
    except (PermissionError, FileNotFoundError, Warning):
        raise
    except MemoryError:
        raise ValueError(
            f"{path}: it does not fit in memory. Store a large stack as .h5."
        ) from None
    except Exception as error:  # The formats' libraries raise many types for damaged bytes.
        if re.search("unable to lock file|already open for write", str(error), re.IGNORECASE):
            raise ValueError(
                f"{path}: it is locked by a program that is writing it. Close it there first. If "
                "that program has crashed, `h5clear -s` releases the file."
            ) from None
        modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__)]
        if type(error) is ValueError and modules[-1].startswith("torchprolate."):
            raise ValueError(f"{path}: {error}") from None
        # Only what fails while bytes are decoded says anything of the file.
        if not any(module.startswith(__package__) for module in modules[1:]):
            raise
        raise ValueError(
            f"{path}: it is truncated, damaged or not a {path.suffix.lower()} file "
            f"({str(error).strip() or type(error).__name__}). Copy or save it again."
        ) from error
