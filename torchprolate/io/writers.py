"""Writing native data files and results, as .npz, .mat or .h5, whole or not at all."""

import math
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import scipy.io
from torch import Tensor

from .._files import StrPath, atomic_path, check_writable
from .._tables import to_pairs
from ..acquisition import Acquisition, sensor_points
from ..inverse.layer import LowRankInverse
from ..pixels import pixel_centres
from ..prolate.basis import ProlateBasis
from .formats import tiff
from .unfinished import Task, unfinished_result

RESULT_VERSION = 1
_STREAMED = (".h5", ".hdf5")
_SUFFIXES = (".npz", ".mat", *_STREAMED)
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


def check_result(path: StrPath, *inputs: StrPath | None) -> Path:
    """Do the same for a result, which may also be a TIFF."""
    path = check_output(path, *inputs, suffixes=_SUFFIXES + tiff.SUFFIXES)
    if path.suffix.lower() in tiff.SUFFIXES:
        tiff.library()
    return path


def check_picture(path: StrPath, *inputs: StrPath | None) -> Path:
    """Do the same for a picture."""
    return check_output(path, *inputs, suffixes=(".png", ".pdf", ".svg", ".jpg", ".jpeg"))


def storable(value: Any) -> Any:
    """Return a value as h5py stores it: any text as UTF-8 of variable length."""
    array = value.numpy(force=True) if isinstance(value, Tensor) else np.asarray(value)
    if array.dtype.kind not in "OU":
        return array
    # A file's name may hold bytes that are no UTF-8.
    texts = [str(text).encode(errors="replace").decode() for text in array.ravel().tolist()]
    return np.array(texts, dtype=h5py.string_dtype()).reshape(array.shape)


def read_dataset(dataset: h5py.Dataset) -> Any:
    """Read what `storable` made."""
    return (dataset.asstr() if h5py.check_string_dtype(dataset.dtype) else dataset)[()]


def _save(path: Path, arrays: dict[str, Any]) -> None:
    arrays = {name: storable(value) for name, value in arrays.items()}
    if path.suffix in _STREAMED:
        with h5py.File(path, "a") as file:
            file.update(arrays)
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
    if path.suffix.lower() in _STREAMED:
        with atomic_path(path) as scratch:
            shutil.copyfile(source, scratch)
        return
    with h5py.File(source, "r") as file:
        _check_unstreamed(max(value.nbytes for value in file.values()), path)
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


def save_measurement(
    path: StrPath,
    data: Tensor,
    wavenumber: Any,
    acquisition: Acquisition,
    equation: str = "scalar",
    **extra: Any,
) -> None:
    """Write a native data file."""
    arrays = {"far_field": data.numpy(force=True), "wavenumber": wavenumber}
    # Version 1 knows no equation, and stays in use wherever it can say everything.
    version = {"format_version": 1}
    if equation != "scalar":
        version, extra = {"format_version": 2}, extra | {"equation": equation}
    save_arrays(path, arrays | geometry_of(acquisition) | version | extra)


class ResultWriter:
    """Takes the results of a stack in batches; they go straight to disk if the file is HDF5."""

    def __init__(self, shape: tuple[int, ...], file: h5py.File | None, keep: bool) -> None:
        self._shape, self._file, self._keep = shape, file, keep
        self.streamed = file is not None
        self.arrays: dict[str, Any] = {} if file is None else dict(file)
        self.finished = 0 if file is None else int(file.attrs.get("finished", 0))

    def finish(self, count: int) -> None:
        """Record that the first `count` scans are whole, so that a later run can go on there."""
        self.finished = count
        if self._file is not None:
            self._file.flush()
            self._file.attrs["finished"] = count
            self._file.flush()

    def scan(self, number: int) -> dict[str, Any]:
        """Return the arrays of one scan that is written already."""
        place = np.unravel_index(number, self._shape)
        return {name: values[place] for name, values in self.arrays.items()}

    def write(self, start: int, **results: Any) -> None:
        """Store arrays whose first axis runs over the scans from the flat index `start`."""
        for name, array in results.items() if self._keep else ():
            values = storable(array)
            if name not in self.arrays:
                shape = (*self._shape, *values.shape[1:])
                self.arrays[name] = (
                    _blank(shape, values.dtype)
                    if self._file is None
                    else self._file.create_dataset(name, shape, values.dtype)
                )
            if len(self._shape) == 1:
                self.arrays[name][start : start + len(values)] = values
            else:
                for number, value in enumerate(values, start):
                    self.arrays[name][np.unravel_index(number, self._shape)] = value


def _blank(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return zeros or empty texts, as HDF5 has for the scans that came before an array did."""
    return np.full(shape, "" if dtype.kind == "O" else 0, dtype)


class Canvas(NamedTuple):
    """What a flat result is drawn on: a disk with its pixels, and perhaps a basis of modes."""

    radius: float
    pixels: int
    equation: str | None = None
    basis: ProlateBasis | None = None
    cutoff: float | None = None

    @classmethod
    def of(cls, layer: LowRankInverse) -> "Canvas":
        """Return that of a layer's results."""
        return cls(layer.radius, layer.image_size, layer.equation, layer.basis, layer.cutoff)

    def header(self, wavenumber: complex, centre: tuple[float, float] | None) -> dict[str, Any]:
        """Return what a result file holds besides the arrays of each scan."""
        centres, (x, y) = self.radius * pixel_centres(self.pixels), centre or (0, 0)
        header: dict[str, Any] = {"x": x + centres, "y": y + centres, "wavenumber": wavenumber}
        header |= {"radius": self.radius, "format_version": RESULT_VERSION}
        header |= {"equation": self.equation} if self.equation else {}
        return header | (
            {"modes": self.basis.modes, "cutoff": self.cutoff} if self.basis is not None else {}
        )


def _check_unstreamed(size: int, path: Path | None) -> None:
    if size >= _MAX_UNSTREAMED_BYTES:
        raise ValueError(
            f"the results take {size / 2**30:.3g} GiB, above the limit of 2 GiB for "
            f"{path.suffix if path else 'an array in memory'}. Write to .h5, which is streamed."
        )


@contextmanager
def writing_results(
    path: Path | None,
    header: dict[str, Any],
    shape: tuple[int, ...],
    keep: bool = True,
    task: Task | None = None,
) -> Iterator[ResultWriter]:
    """Yield a writer for a stack of this `shape`. The file appears only if the block succeeds.

    With no path, the writer holds the arrays if it is to `keep` them. `task` identifies the inputs
    and the options. With it, an HDF5 stack goes on where an interrupted run of that task stopped.
    """
    streamed, keep = path is not None and path.suffix.lower() in _STREAMED, keep or path is not None
    if keep and not streamed:
        pixels = math.prod(len(header[axis]) for axis in "xyz" if axis in header)
        _check_unstreamed(8 * math.prod(shape) * max(pixels, len(header.get("modes", ()))), path)
    if path is None:
        yield ResultWriter(shape, None, keep)
    elif streamed and task is not None and math.prod(shape) > 1:
        with unfinished_result(path.resolve(), task) as unfinished:
            yield ResultWriter(shape, unfinished, True)
            unfinished.update({name: storable(value) for name, value in header.items()})
            unfinished.attrs.clear()
    else:
        with atomic_path(path) as scratch:
            with ExitStack() as stack:
                file = stack.enter_context(h5py.File(scratch, "w")) if streamed else None
                yield (writer := ResultWriter(shape, file, keep))
                if file is not None:
                    file.attrs.clear()
            _save(scratch, header if streamed else header | writer.arrays)
