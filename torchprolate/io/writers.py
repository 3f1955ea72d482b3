"""Writing native data files and results, as .npz, .mat or .h5, whole or not at all."""

import shutil
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from .._files import StrPath, atomic_path
from .._memory import check_room
from .._tables import to_pairs
from ..acquisition import Acquisition, sensor_points
from .formats import tiff
from .guard import HDF5_SUFFIXES, check_result
from .hdf5_output import create_file, read_dataset, storable, store

_MAX_UNSTREAMED_BYTES = 2**31  # the most that a MATLAB v5 variable can hold
_COPIES = 1.5  # of the images' bytes, for the other arrays and for the writing


def _save(path: Path, arrays: dict[str, Any]) -> None:
    arrays = {name: storable(value) for name, value in arrays.items()}
    if path.suffix in HDF5_SUFFIXES:
        with create_file(path) as file:
            store(file, arrays)
    elif path.suffix in tiff.SUFFIXES:
        tiff.write_tiff(path, arrays)
    elif path.suffix == ".npz":  # text as objects would need pickling
        np.savez(path, **{k: a.astype(str) if a.dtype == object else a for k, a in arrays.items()})
    else:  # text for each scan becomes a cell array
        single = {k: a.item() for k, a in arrays.items() if a.dtype == object and not a.ndim}
        scipy.io.savemat(path, arrays | single)


def save_arrays(path: StrPath, arrays: dict[str, Any]) -> None:
    """Write named arrays in the format of the extension."""
    with atomic_path(check_result(path)) as scratch:
        _save(scratch, arrays)


def copy_results(source: Path, path: Path) -> None:
    """Write the results in an HDF5 file to another file, of any format."""
    if path.suffix.lower() in HDF5_SUFFIXES:
        with atomic_path(path) as scratch:
            shutil.copyfile(source, scratch)
        return
    with h5py.File(source, "r") as file:
        check_unstreamed(max(value.nbytes for value in file.values()), path)
        save_arrays(path, {name: read_dataset(value) for name, value in file.items()})


def geometry_of(acquisition: Acquisition) -> dict[str, Any]:
    """Return the variables that describe the sensors in a native file."""
    if acquisition.has_points:
        centre = complex(*acquisition.centre or (0, 0))
        receivers, sources = (to_pairs(side + centre) for side in sensor_points(acquisition))
        return {"receiver_points": receivers, "source_points": sources}
    return {
        "observation": acquisition.observation,
        "incidence": acquisition.incidence,
        "receiver_radius": acquisition.receiver_radius,
        "source_radius": acquisition.source_radius,
    }


def check_unstreamed(size: int, path: Path | None) -> None:
    """Refuse results of so many bytes, for a format that holds them all in memory."""
    if size >= _MAX_UNSTREAMED_BYTES:
        raise ValueError(
            f"the results take {size / 2**30:.3g} GiB, above the limit of 2 GiB for "
            f"{path.suffix if path else 'an array in memory'}. Write to .h5, which is streamed."
        )
    check_room("holding the results", _COPIES * size, None, "Write to .h5, which is streamed")
