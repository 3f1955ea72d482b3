"""What netCDF adds to arrays: packing, fill values and named axes. And its classic format."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from .variables import Variable, Variables, check_bytes, flattened, in_memory, is_numeric, permuted

PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value")
_LAST_AXES = ("wavenumber", "observation", "incidence", "complex", "ri", "reim")


def _unpacked(
    source: Variable, packing: dict[str, np.ndarray], index: tuple[Any, ...]
) -> np.ndarray:
    stored = np.asarray(source.read(index))
    fills = [packing[key].astype(stored.dtype) for key in PACKING[2:] if key in packing]
    values = stored * packing.get("scale_factor", [1.0])[0] + packing.get("add_offset", [0.0])[0]
    return np.where(
        np.isin(stored, np.concatenate([*fills, np.empty(0, stored.dtype)])), np.nan, values
    )


def decoded(variable: Variable, attributes: Mapping[str, Any], axes: Sequence[str]) -> Variable:
    """Apply an array's attributes, and put axes that have the native names in the native order."""
    packing = {key: np.ravel(attributes[key]) for key in PACKING if key in attributes}
    if packing := {key: one for key, one in packing.items() if is_numeric(one.dtype) and one.size}:
        variable = replace(variable, read=partial(_unpacked, variable, packing))
    names = [name.lower() for name in axes]
    if len(names) != len(variable.shape) or not {"observation", "incidence"} <= set(names):
        return variable
    ranks = [_LAST_AXES.index(name) if name in _LAST_AXES else -1 for name in names]
    return permuted(variable, np.argsort(ranks, kind="stable").tolist())


def read_classic(path: Path) -> Variables:
    """Read the format before netCDF-4, which xarray writes when it has only SciPy."""
    check_bytes("its content", path.stat().st_size)
    with scipy.io.netcdf_file(path, mmap=False) as file:
        content = {key: np.asarray(value) for key, value in vars(file)["_attributes"].items()}
        tree: dict[str, Any] = {key: one for key, one in content.items() if is_numeric(one.dtype)}
        for name, one in file.variables.items():
            usable = decoded(in_memory(one.data), vars(one), one.dimensions)
            tree[name] = usable if is_numeric(one.data.dtype) else "is text"
    return flattened("", tree)
