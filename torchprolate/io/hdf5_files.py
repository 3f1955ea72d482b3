"""HDF5, which includes MATLAB v7.3. The file is opened for each read, so readers can be pickled."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .variables import Variable, Variables, in_memory, is_numeric, join_parts

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))


def read_hdf5(path: Path) -> Variables:
    variables: Variables = {}

    def visit(name: str, node: Any) -> None:
        if name.startswith("#"):  # MATLAB's own storage for cells and objects
            return
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            matlab_class = node.attrs.get("MATLAB_class")
            parts = _complex_fields(node.dtype)
            numeric = matlab_class not in (b"char", "char") and "MATLAB_empty" not in node.attrs
            if numeric and (parts or is_numeric(node.dtype)):
                # MATLAB stores columns first, so h5py shows the axes reversed.
                reverse = matlab_class is not None or from_matlab
                variables[name] = Variable(
                    node.shape[::-1] if reverse else node.shape,
                    bool(parts) or node.dtype.kind == "c",
                    partial(_read, path, name, reverse),
                )
        for key, value in node.attrs.items():
            if not key.startswith(("MATLAB_", "H5")) and is_numeric(np.asarray(value).dtype):
                variables.setdefault(f"{name}/{key}".lstrip("/"), in_memory(value))

    with path.open("rb") as stream:
        from_matlab = stream.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return variables


def _complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    fields = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _PART_NAMES:
        if fields.keys() == {real, imag}:
            return fields[real], fields[imag]
    return None


def _read(path: Path, name: str, reverse: bool, index: tuple[Any, ...]) -> np.ndarray:
    with h5py.File(path, "r") as file:
        values = np.asarray(file[name][index[::-1] if reverse else index])
    if parts := _complex_fields(values.dtype):
        values = join_parts(values[parts[0]], values[parts[1]])
    return values.T if reverse else values
