"""Choosing the reader for a file, and naming the file in whatever goes wrong."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .fresnel_files import fresnel_variables, is_fresnel, refuse_te
from .hdf5_files import read_hdf5
from .matlab_files import read_mat
from .numpy_files import read_npy, read_npz
from .text_files import decode, parse_matrix
from .variables import Variables, in_memory

_BINARY: dict[str, Callable[[Path], Variables]] = {
    ".npz": read_npz,
    ".npy": read_npy,
    ".mat": read_mat,
    ".h5": read_hdf5,
    ".hdf5": read_hdf5,
}
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".exp")


def read_variables(path: Path) -> tuple[Variables, bool]:
    """Return a file's numeric variables, and whether its format fixes the conventions."""
    suffix = path.suffix.lower()
    if suffix not in (*_BINARY, *_TEXT):
        raise ValueError(f"its extension is not one of {', '.join((*_BINARY, *_TEXT))}.")
    if path.stat().st_size == 0:
        raise ValueError("it is empty. Copy or save it again.")
    if suffix in _BINARY:
        return _BINARY[suffix](path), False
    text = decode(path)
    table = parse_matrix(text)
    if is_fresnel(table):
        refuse_te(text, path.name)
        return fresnel_variables(table), True
    return {"far_field": in_memory(table)}, False


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any failure to read `path` into one error that names it."""
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"{path} {problem}. Give the path of a file.")
    try:
        yield
    except PermissionError:
        raise
    except Exception as error:  # The formats' libraries raise many types for damaged bytes.
        origin = error.__traceback__
        while origin is not None and origin.tb_next is not None:
            origin = origin.tb_next
        module = origin.tb_frame.f_globals.get("__name__", "") if origin else ""
        if type(error) is ValueError and module.startswith("torchprolate."):
            raise ValueError(f"{path}: {error}") from None
        raise ValueError(
            f"{path}: it is truncated, damaged or not a {path.suffix.lower()} file "
            f"({str(error).strip() or type(error).__name__}). Copy or save it again."
        ) from error
