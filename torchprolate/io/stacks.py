"""Writing the results of a stack in batches, as they are computed."""

import math
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._files import atomic_path, naming_a_full_disk, put_in_place
from .guard import HDF5_SUFFIXES
from .hdf5_output import create_file, create_stack, make_room, read_dataset, storable, store
from .unfinished import Task, unfinished_path, unfinished_result
from .writers import check_unstreamed, save_arrays

RUN_ATTRIBUTE = "run"  # of a finished HDF5 result: a text that no other run's file has
_RECORD_SECONDS = 0.5  # of finished work, at most, is lost if the process is killed outright
# A run of an earlier release, which this one goes on from, made none of these for its scans.
_ESTIMATES = "expected_error", "uncertainty"


class ResultWriter:
    """Takes the results of a stack in batches, into an HDF5 file or into memory.

    Attributes:
        arrays: Those written so far. At the end they are in memory, unless they are `streamed`.
        finished: How many scans are whole.
        streamed: Whether the results stay in their file.
        is_resumable: Whether a later run could go on from the finished scans.
        run: The file's `RUN_ATTRIBUTE`.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        file: h5py.File | None,
        keep: bool = True,
        is_resumable: bool = False,
    ) -> None:
        self._shape, self._file, self._keep = shape, file, keep
        self.streamed, self.is_resumable = file is not None, is_resumable
        self.run, self._recorded_at = uuid.uuid4().hex, -math.inf
        self.arrays: dict[str, Any] = {} if file is None else dict(file)
        self.finished = 0 if file is None else int(file.attrs.get("finished", 0))

    def finish(self, count: int) -> None:
        """Note that the first `count` scans are whole."""
        self.finished = count
        if self.is_resumable and time.monotonic() > self._recorded_at + _RECORD_SECONDS:
            self.record()

    def record(self) -> None:
        """Write down how many scans are whole, so that a later run can go on there."""
        assert self._file is not None
        self._file.flush()  # first, so that the count never runs ahead of the scans
        self._file.attrs.modify("finished", self.finished)
        self._file.flush()
        self._recorded_at = time.monotonic()

    def scan(self, number: int) -> dict[str, Any]:
        """Return the arrays of one scan that is written already."""
        place = np.unravel_index(number, self._shape)
        stored = {name: values[place] for name, values in self.arrays.items()}
        return {
            name: one.decode() if isinstance(one, bytes) else one for name, one in stored.items()
        }

    def write(self, start: int, **results: Any) -> None:
        """Store arrays whose first axis runs over the scans from the flat index `start`."""
        batch = {name: storable(array) for name, array in results.items()} if self._keep else {}
        if self._file is not None:
            make_room(self._file, batch, math.prod(self._shape))
        for name, values in batch.items():
            if name not in self.arrays:
                blank = math.nan if name in _ESTIMATES else 0.0
                self.arrays[name] = (
                    _blank((*self._shape, *values.shape[1:]), values.dtype, blank)
                    if self._file is None
                    else create_stack(self._file, name, self._shape, values, blank)
                )
            if len(self._shape) == 1:
                self.arrays[name][start : start + len(values)] = values
            else:
                for number, value in enumerate(values, start):
                    self.arrays[name][np.unravel_index(number, self._shape)] = value


def _blank(shape: tuple[int, ...], dtype: np.dtype, value: float) -> np.ndarray:
    """Return a value or empty texts, as HDF5 has for the scans that came before an array did."""
    return np.full(shape, "" if dtype.kind == "O" else value, dtype)


def _seal(file: h5py.File, header: dict[str, Any], run: str) -> None:
    """Turn the file of a whole stack into a result."""
    store(file, header)
    file.attrs.clear()
    file.attrs[RUN_ATTRIBUTE] = run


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
    and the options. With it, a stack goes on where an interrupted run of that task stopped.
    """
    streamed = path is not None and path.suffix.lower() in HDF5_SUFFIXES
    if (keep or path is not None) and not streamed:
        pixels = math.prod(len(header[axis]) for axis in "xyz" if axis in header)
        check_unstreamed(8 * math.prod(shape) * max(pixels, len(header.get("modes", ()))), path)
    if path is None:
        yield ResultWriter(shape, None, keep)
    elif task is not None and math.prod(shape) > 1:
        target = path.resolve()
        with naming_a_full_disk(path), unfinished_result(target, task) as file:
            writer = ResultWriter(shape, file, is_resumable=True)
            try:
                yield writer
            finally:
                writer.record()
            if streamed:
                _seal(file, header, writer.run)
            else:
                writer.arrays = {name: read_dataset(values) for name, values in file.items()}
                writer.streamed = False
                save_arrays(path, header | writer.arrays)
        if streamed:
            put_in_place(unfinished_path(target), target)
        else:
            unfinished_path(target).unlink()
    elif streamed:
        with atomic_path(path) as scratch, create_file(scratch) as file:
            yield (writer := ResultWriter(shape, file))
            _seal(file, header, writer.run)
    else:
        yield (writer := ResultWriter(shape, None))
        save_arrays(path, header | writer.arrays)
