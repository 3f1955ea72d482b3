"""HDF5, with the dialects of MATLAB v7.3, Octave and netCDF-4.

The file is opened for each read, so readers can be pickled.
"""

import importlib
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .hdf5_gaps import Gaps, gap_in
from .netcdf import PACKING, decoded
from .netcdf_axes import in_native_order
from .octave import expanded_range
from .variables import (
    EMPTY,
    MOST_TEXT,
    Variable,
    Variables,
    as_text,
    flattened,
    in_memory,
    is_numeric,
    join_parts,
    permuted,
)

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))
_OWN_ATTRIBUTES = (
    "MATLAB_",
    "H5",
    "OCTAVE_",
    "_Netcdf",
    "_nc",
    "DIMENSION_",
    "REFERENCE_",
    *PACKING,
)
_MAX_NAMES = 100_000  # links can give a small file any number of them


def read_hdf5(path: Path) -> Variables:
    with path.open("rb") as stream:
        from_matlab = stream.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        walk = _Walk()
        arrays = flattened("", walk.node(file, "", from_matlab, ()))
    usable = {name: variable for name, variable in arrays.items() if variable.problem is None}
    axes = {name: axes for name, axes in walk.axes.items() if name in usable}
    ordered = in_native_order(arrays, axes)
    return ordered | walk.attributes | {name: ordered[name] for name in usable}


class _Walk:
    """Follows every link of a file, and makes a tree for `flattened`."""

    def __init__(self) -> None:
        self.attributes: Variables = {}
        self.axes: dict[str, list[str]] = {}
        self.count = 0

    def node(self, node: Any, name: str, reverse: bool, above: tuple[Any, ...]) -> Any:
        self.count += 1
        if self.count > _MAX_NAMES:
            raise ValueError(f"it has over {_MAX_NAMES:,} names. Save the scans as one array.")
        if not isinstance(node, h5py.Group | h5py.Dataset):
            return "is a link that leads nowhere"
        for stored in node.attrs:
            with suppress(OSError, TypeError):  # a type that NumPy lacks
                key = _text(stored)
                value = np.asarray(None if key.startswith(_OWN_ATTRIBUTES) else node.attrs[stored])
                if is_numeric(value.dtype) and value.size:
                    self.attributes[f"{name}/{key}".lstrip("/")] = in_memory(value)
                elif key.lower() == "equation":
                    self.attributes[f"{name}/{key}".lstrip("/")] = as_text(value)
        # MATLAB and Octave store columns first, so h5py shows their axes reversed.
        reverse = reverse or "MATLAB_class" in node.attrs
        if isinstance(node, h5py.Dataset):
            return self._dataset(node, name, reverse, above)
        if "MATLAB_sparse" in node.attrs:
            return "is sparse"
        if node.id in above:
            return EMPTY  # a link to a group that holds it
        above = (*above, node.id)
        if "OCTAVE_NEW_FORMAT" in node.attrs and "value" in node:
            return self._octave(node["type"][()].decode(), node["value"], name, above)
        return {
            _text(key): self.node(_child(node, key), f"{name}/{_text(key)}", reverse, above)
            for key in node
            if not _text(key).startswith("#")  # MATLAB's own storage for cells and objects
        }

    def _octave(self, kind: str, value: Any, name: str, above: tuple[Any, ...]) -> Any:
        if "OCTAVE_EMPTY_MATRIX" in value.attrs:
            return EMPTY
        if kind.endswith("range"):
            return expanded_range(*value[()].tolist()[:3])
        if "string" in kind and value.size <= MOST_TEXT:
            return as_text(value[()])
        if kind == "cell":
            return [self.node(value[key], name, True, above) for key in value if key != "dims"]
        readable = kind.endswith(("scalar", "matrix", "struct", "bool")) and "sparse" not in kind
        return self.node(value, name, True, above) if readable else f"is of Octave's type {kind!r}"

    def _dataset(self, node: h5py.Dataset, name: str, reverse: bool, above: tuple[Any, ...]) -> Any:
        attributes, kind = node.attrs, node.attrs.get("MATLAB_class")
        bare = "not a netCDF variable" in str(attributes.get("NAME"))  # stored as zeros
        if node.shape is None or "MATLAB_empty" in attributes or bare:
            return EMPTY
        try:
            dtype = node.dtype
        except TypeError:
            return "has a type that NumPy lacks"
        if h5py.check_dtype(ref=dtype) is h5py.Reference:
            if node.size != 1 or node.id in above:
                return f"is a cell or struct array of {node.size} elements"
            return self.node(node.file[np.ravel(node[()])[0]], name, reverse, (*above, node.id))
        parts = _complex_fields(dtype)
        if (kind in (b"char", "char") or h5py.check_string_dtype(dtype)) and node.size <= MOST_TEXT:
            return as_text(node[()])
        if kind in (b"char", "char") or "MATLAB_object_decode" in attributes:
            return "is text or an object"
        if not (parts or is_numeric(dtype)):
            return f"holds {dtype}"
        gaps = Gaps(node, cause) if (cause := gap_in(node)) else None
        read = partial(_read, Path(node.file.filename), node.name, gaps)
        variable = Variable(node.shape, bool(parts) or dtype.kind == "c", read)
        if reverse:
            variable = permuted(variable, range(node.ndim)[::-1])
        scales = node.dims if "DIMENSION_LIST" in attributes else ()
        axes = [_text(axis[0].name).rsplit("/", 1)[-1] for axis in scales if len(axis)]
        if axes and len(axes) == node.ndim and not reverse:
            self.axes[name.lstrip("/")] = axes
        elif attributes.get("CLASS") == b"DIMENSION_SCALE" and node.ndim == 1:
            self.axes[name.lstrip("/")] = [name.rsplit("/", 1)[-1]]
        variable = decoded(variable, attributes, bool(axes), f"{node.file.filename}, {name[1:]}")
        return replace(variable, identity=hash(node.id))


def _text(name: str | bytes) -> str:
    """h5py gives a name as bytes if it is no UTF-8. It is then taken as Latin-1."""
    return name.decode("latin-1") if isinstance(name, bytes) else name


def _child(group: h5py.Group, key: str) -> Any:
    try:
        return group[key]
    except (KeyError, RuntimeError, OSError):  # links that lead in a circle, or into a missing file
        return None


def _complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    fields = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _PART_NAMES:
        if fields.keys() == {real, imag}:
            return fields[real], fields[imag]
    return None


def _read(path: Path, name: str, gaps: Gaps | None, index: tuple[Any, ...]) -> np.ndarray:
    with h5py.File(path, "r") as file:
        _load_filters(dataset := file[name])
        if gaps is None and dataset.dtype.kind == "c" and dataset.ndim > 2:
            # Indexing would first fill the array with zeros, which a long stack notices.
            values = np.empty(np.broadcast_to(0, dataset.shape)[index].shape, dataset.dtype)
            if values.size:
                dataset.read_direct(values, index)
        else:
            values = np.asarray(dataset[index])
    missing = None if gaps is None else gaps.missing(values, index)
    if parts := _complex_fields(values.dtype):
        values = join_parts(values[parts[0]], values[parts[1]])
    return values if missing is None else np.where(missing, np.nan, values)


def _load_filters(dataset: h5py.Dataset) -> None:
    """Make sure of the compression filters that a dataset needs."""
    settings = dataset.id.get_create_plist()
    for code, _, _, title in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")  # importing it registers its filters
        if not h5py.h5z.filter_avail(code):
            raise ValueError(
                f"{dataset.name} is compressed with the filter {code} "
                f"{title.decode(errors='replace')[:40]}, which h5py lacks. Zstandard, Blosc, LZ4 "
                "and others come with `pip install hdf5plugin`."
            )
