"""What netCDF and the CF conventions add to arrays: packing and missing values.

xarray leaves out `valid_range` and the default fills, and plain HDF5 files use these attributes
too, so the few rules are applied here.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ...measurement.gaps import Repairs
from .netcdf_axes import in_native_order
from .variables import (
    Variable,
    Variables,
    as_text,
    check_bytes,
    flattened,
    in_memory,
    is_numeric,
)

_FILLS = ("_FillValue", "missing_value")
PACKING = ("scale_factor", "add_offset", *_FILLS, "valid_range", "valid_min", "valid_max")
# What netCDF leaves where nothing was written. Single bytes have no such value.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def _unpacked(
    source: Variable, rules: dict[str, np.ndarray], repairs: Repairs, index: tuple[Any, ...]
) -> np.ndarray:
    stored = np.asarray(source.read(index))
    kind = np.dtype(stored.dtype.str[1:])
    meant = np.dtype(f"u{kind.itemsize}") if "_Unsigned" in rules and kind.kind == "i" else kind

    def in_stored_units(values: np.ndarray) -> np.ndarray:
        return values.astype(kind).view(meant) if values.dtype.kind == kind.kind else values

    stored = in_stored_units(stored)
    fills = [in_stored_units(rules[key].astype(kind)) for key in _FILLS if key in rules]
    if "default_fill" in rules and kind == meant and kind.str[1:] in _DEFAULT_FILLS:
        fills.append(np.array([_DEFAULT_FILLS[kind.str[1:]]], kind))
    missing = np.isin(stored, np.concatenate([*fills, np.empty(0, meant)]))
    values = stored
    if "scale_factor" in rules or "add_offset" in rules or kind.kind != "f":
        values = stored * rules.get("scale_factor", [1.0])[0] + rules.get("add_offset", [0.0])[0]
    for key, place, beyond in (("valid_min", 0, np.less), ("valid_max", -1, np.greater)):
        if (limits := rules.get("valid_range", rules.get(key))) is not None:
            # A limit of another kind than the stored numbers is meant for the unpacked ones.
            packed = limits.dtype.kind != "f" or kind.kind == "f"
            missing |= beyond(stored if packed else values, in_stored_units(limits)[place])
    unmarked = missing & ~np.isin(stored, fills[0]) if "_FillValue" in rules else missing
    if unmarked.any() and "missing_value" not in rules:
        repairs.tell(
            "fill_values", f"{unmarked.sum()} values are fills or out of range, and are left out."
        )
    return np.where(missing, np.nan, values) if missing.any() else values


def decoded(variable: Variable, attributes: Mapping[str, Any], netcdf: bool, name: str) -> Variable:
    """Apply an array's attributes. Only in a `netcdf` file do the default fills hold."""
    rules = {key: np.ravel(attributes[key]) for key in PACKING if key in attributes}
    rules = {key: rule for key, rule in rules.items() if is_numeric(rule.dtype) and rule.size}
    if "true" in str(attributes.get("_Unsigned")).lower():
        rules["_Unsigned"] = np.ones(1)
    if netcdf and "_FillValue" not in rules and not variable.is_complex:
        rules["default_fill"] = np.ones(1)
    read = partial(_unpacked, variable, rules, Repairs(name))
    units = [attributes[key] for key in attributes if str(key).lower() in ("units", "unit")]
    variable = replace(variable, unit=_spelt(units[0])) if units else variable
    return replace(variable, read=read) if rules else variable


def _spelt(unit: Any) -> str:
    parts = np.ravel(unit).tolist()
    return "".join(p.decode(errors="replace") if isinstance(p, bytes) else str(p) for p in parts)


def read_classic(path: Path) -> Variables:
    """Read the formats before netCDF-4, which xarray writes when it has only SciPy."""
    check_bytes("its content", path.stat().st_size)
    with scipy.io.netcdf_file(path, mmap=False) as file:
        arrays = {
            name: (variable.data, vars(variable), variable.dimensions)
            for name, variable in file.variables.items()
        }
        return _named(path, vars(file)["_attributes"], arrays)


def read_cdf5(path: Path) -> Variables:
    """Read the format with 64-bit data, which only netCDF's own library knows."""
    plugins = os.environ.get("HDF5_PLUGIN_PATH")
    try:
        import netCDF4
    except ImportError:
        raise ValueError(
            "it is in netCDF's 64-bit data format, CDF-5, which needs the extra `netcdf`. Install "
            "it with `pip install netCDF4`."
        ) from None
    check_bytes("its content", path.stat().st_size)
    if plugins is None:  # Importing it points h5py to filters that were built for another HDF5.
        os.environ.pop("HDF5_PLUGIN_PATH", None)
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)  # so that one set of rules holds for all the formats
        file.set_auto_chartostring(False)
        arrays = {
            name: (np.asarray(variable[...]), variable.__dict__, variable.dimensions)
            for name, variable in file.variables.items()
        }
        return _named(path, file.__dict__, arrays)


def _named(path: Path, attributes: Mapping[str, Any], arrays: Mapping[str, Any]) -> Variables:
    """Return a file's variables. Each of `arrays` is its values, its attributes and its axes."""
    tree: dict[str, Any] = {
        key: as_text(value) if key.lower() == "equation" else np.asarray(value)
        for key, value in attributes.items()
        if key.lower() == "equation" or is_numeric(np.asarray(value).dtype)
    }
    for name, (values, rules, _) in arrays.items():
        usable = decoded(in_memory(values), rules, True, f"{path}, {name}")
        tree[name] = usable if is_numeric(values.dtype) else as_text(values)
    variables = flattened("", tree)
    axes = {name: array[2] for name, array in arrays.items() if not variables[name].problem}
    return in_native_order(variables, axes)
