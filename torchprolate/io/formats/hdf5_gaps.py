"""The parts of an HDF5 data set that were never written, which the library reads as zeros."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...measurement.gaps import Repairs


def gap_in(dataset: h5py.Dataset) -> str | None:
    """Say why some of a data set has no values, if that is so."""
    if dataset.is_virtual:
        sources = dataset.virtual_sources()
        if lost := [source.file_name for source in sources if not _exists(dataset, source)]:
            return f"is a virtual data set, whose source {lost[0]} is missing"
        mapped = sum(
            source.vspace.get_select_npoints() for source in sources if _is_bounded(source.vspace)
        )
        whole = mapped >= dataset.size or not all(_is_bounded(source.vspace) for source in sources)
        return None if whole else "is a virtual data set with parts that have no source"
    if dataset.chunks is None:
        written = dataset.id.get_storage_size() or dataset.external or not dataset.size
        return None if written else "was never written"
    count = math.prod(_chunk_grid(dataset))
    absent = count - dataset.id.get_num_chunks()
    return f"has {absent} of {count} chunks that were never written" if absent > 0 else None


def _is_bounded(space: Any) -> bool:
    unlimited = space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab()
    return not (unlimited and h5py.h5s.UNLIMITED in sum(space.get_regular_hyperslab(), ()))


def _exists(dataset: h5py.Dataset, source: Any) -> bool:
    holder = Path(dataset.file.filename)
    if "%" in source.file_name:  # a pattern, which only the library can follow
        return True
    path = holder if source.file_name == "." else Path(source.file_name)
    for place in (path, holder.parent / path, holder.parent / path.name):
        if place.is_file():
            with h5py.File(place, "r") as file:
                return source.dset_name in file
    return False


def _chunk_grid(dataset: h5py.Dataset) -> list[int]:
    return [math.ceil(n / step) for n, step in zip(dataset.shape, dataset.chunks, strict=True)]


class Gaps:
    """Puts NaN where a data set has no values, and says why."""

    def __init__(self, dataset: h5py.Dataset, cause: str) -> None:
        self._cause, self._repairs = f"{dataset.name} {cause}", Repairs(dataset.file.filename)
        self._shape, self._chunks, self._fill = dataset.shape, dataset.chunks, dataset.fillvalue
        self._written: np.ndarray | None = None
        if dataset.chunks is not None and not dataset.is_virtual:
            self._written = np.zeros(_chunk_grid(dataset), dtype=bool)
            corners: list[Any] = []
            dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
            for corner in corners:
                self._written[tuple(np.floor_divide(corner, dataset.chunks))] = True

    def missing(self, stored: np.ndarray, index: tuple[Any, ...]) -> np.ndarray:
        """Return where values that were read at `index` are none."""
        if self._written is None:
            missing = stored == self._fill
        else:
            axes = zip(self._shape, self._chunks, index, strict=True)
            places = [np.atleast_1d(np.arange(n)[selection]) // step for n, step, selection in axes]
            missing = ~self._written[np.ix_(*places)].reshape(stored.shape)
        if missing.all() and stored.size == math.prod(self._shape):
            raise ValueError(f"{self._cause}, so it holds no values. Record or copy it again.")
        if missing.any():
            self._repairs.tell(
                "unwritten_values", f"{self._cause}. Those values count as not measured."
            )
        return missing
