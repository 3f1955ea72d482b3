"""Writing native data files and results, as .npz, .mat or .h5, whole or not at all."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
from torch import Tensor

from .._files import StrPath, atomic_path, check_writable
from ..acquisition import Acquisition
from ..inverse.layer import LowRankInverse
from ..pixels import pixel_centres
from .scans import NATIVE_VERSION

RESULT_VERSION = 1
_SUFFIXES = (".npz", ".mat", ".h5", ".hdf5")
_MAX_UNSTREAMED_BYTES = 2**31  # the most that a MATLAB v5 variable can hold


def check_output(
    path: StrPath, *inputs: StrPath | None, suffixes: tuple[str, ...] = _SUFFIXES
) -> Path:
    """Refuse a destination of an unknown format, or one that is also an input."""
    path = check_writable(path)
    if path.suffix.lower() not in suffixes:
        raise ValueError(
            f"cannot write {path}: its extension must be one of {', '.join(suffixes)}."
        )
    for source in inputs:
        if source is not None and path.exists() and Path(source).exists() and path.samefile(source):
            raise ValueError(f"{path} is the input, which is never overwritten. Give another name.")
    return path


def check_picture(path: StrPath, *inputs: StrPath | None) -> Path:
    """Do the same for a picture."""
    return check_output(path, *inputs, suffixes=(".png", ".pdf", ".svg", ".jpg", ".jpeg"))


def _save(path: Path, arrays: dict[str, Any]) -> None:
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    else:
        with h5py.File(path, "a") as file:
            file.update(arrays)


def save_measurement(
    path: StrPath, data: Tensor, wavenumber: float, acquisition: Acquisition, **extra: Any
) -> None:
    """Write a native data file."""
    arrays = {
        "far_field": data.numpy(force=True),
        "wavenumber": wavenumber,
        "observation": acquisition.observation,
        "incidence": acquisition.incidence,
        "receiver_radius": acquisition.receiver_radius,
        "source_radius": acquisition.source_radius,
        "format_version": NATIVE_VERSION,
    }
    with atomic_path(check_output(path)) as scratch:
        _save(scratch, arrays | extra)


class ResultWriter:
    """Takes the results of a stack in batches; they go straight to disk if the file is HDF5."""

    def __init__(self, shape: tuple[int, ...], file: h5py.File | None) -> None:
        self._shape, self._file = shape, file
        self.arrays: dict[str, Any] = {}

    def write(self, start: int, **results: Tensor) -> None:
        """Store arrays whose first axis runs over the scans from the flat index `start`."""
        for name, tensor in results.items():
            values = tensor.numpy(force=True)
            if name not in self.arrays:
                shape = (*self._shape, *values.shape[1:])
                self.arrays[name] = (
                    np.empty(shape, values.dtype)
                    if self._file is None
                    else self._file.create_dataset(name, shape, values.dtype)
                )
            if len(self._shape) == 1:
                self.arrays[name][start : start + len(values)] = values
            else:
                for number, value in enumerate(values, start):
                    self.arrays[name][np.unravel_index(number, self._shape)] = value


@contextmanager
def writing_results(
    path: StrPath, layer: LowRankInverse, shape: tuple[int, ...]
) -> Iterator[ResultWriter]:
    """Yield a writer for a stack of this `shape`. The file appears only if the block succeeds."""
    path = check_output(path)
    streamed = path.suffix.lower() in (".h5", ".hdf5")
    size = math.prod(shape) * max(layer.image_size**2, len(layer.basis)) * 2 * layer.dtype.itemsize
    if not streamed and size >= _MAX_UNSTREAMED_BYTES:
        raise ValueError(
            f"the results take {size / 2**30:.3g} GiB, above the limit of 2 GiB for {path.suffix}. "
            "Write to .h5, which is streamed."
        )
    centres = layer.radius * pixel_centres(layer.image_size)
    header = {
        "modes": layer.basis.modes,
        "x": centres,
        "y": centres,
        "wavenumber": layer.wavenumber,
        "radius": layer.radius,
        "cutoff": layer.cutoff,
        "format_version": RESULT_VERSION,
    }
    with atomic_path(path) as scratch:
        with ExitStack() as stack:
            writer = ResultWriter(
                shape, stack.enter_context(h5py.File(scratch, "w")) if streamed else None
            )
            yield writer
        _save(scratch, header if streamed else header | writer.arrays)
