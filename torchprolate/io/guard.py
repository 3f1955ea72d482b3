"""The one check of every destination: it can be written, and it is none of the run's inputs.

Files are compared by their identity on the disk, so no spelling of a name and no link gets past.
"""

from collections.abc import Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import h5py

from .._files import StrPath, check_writable
from .conventions import Conventions
from .formats import tiff
from .formats.gprmax import is_gprmax, numbered_siblings
from .formats.hdf5_links import linked_files

HDF5_SUFFIXES = ".h5", ".hdf5"
DATA_SUFFIXES = ".npz", ".mat", *HDF5_SUFFIXES
_PICTURE_SUFFIXES = ".png", ".pdf", ".svg", ".jpg", ".jpeg"


def files_behind(given: Iterable[Any]) -> list[Path]:
    """Return every file that reading these may touch: those in folders and behind links too.

    Anything that is no path, such as None or an array, has none.
    """
    files: list[Path] = []
    for path in (Path(item).absolute() for item in given if isinstance(item, str | PathLike)):
        members = sorted(path.iterdir()) if path.is_dir() else [path]
        files += members
        for member in members:
            with suppress(OSError):  # its reader tells what is wrong with it
                if member.is_file() and h5py.is_hdf5(member):
                    files += (
                        numbered_siblings(member) if is_gprmax(member) else linked_files(member)
                    )
    return files


def companions(conventions: Conventions) -> list[Any]:
    """Return the files, or the arrays, that are read beside a measurement."""
    return [conventions.incident, conventions.points, conventions.turns]


def is_among(path: Path, inputs: Iterable[StrPath]) -> bool:
    """Tell whether a destination is the same file as one of the inputs."""
    return path.exists() and any(Path(item).exists() and path.samefile(item) for item in inputs)


def check_output(
    path: StrPath, inputs: Iterable[StrPath] = (), suffixes: tuple[str, ...] | None = DATA_SUFFIXES
) -> Path:
    """Refuse a destination of an unknown format, or one among the `files_behind` the inputs."""
    path = check_writable(path)
    if suffixes is not None and path.suffix.lower() not in suffixes:
        raise ValueError(
            f"cannot write {path}: its extension must be one of {', '.join(suffixes)}."
        )
    if is_among(path, inputs):
        raise ValueError(f"{path} is the input, which is never overwritten. Give another name.")
    return path


def check_result(path: StrPath, inputs: Iterable[StrPath] = ()) -> Path:
    """Do the same for a result, which may also be a TIFF."""
    path = check_output(path, inputs, DATA_SUFFIXES + tiff.SUFFIXES)
    if path.suffix.lower() in tiff.SUFFIXES:
        tiff.library()
    return path


def check_picture(path: StrPath, inputs: Iterable[StrPath] = ()) -> Path:
    """Do the same for a picture."""
    return check_output(path, inputs, _PICTURE_SUFFIXES)
