"""What netCDF and the CF conventions add to arrays: packing, missing values and named axes.

xarray leaves out `valid_range` and the default fills, so the few rules are applied here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ...measurement.gaps import Repairs
from .variables import (
    Variable,
    Variables,
    as_text,
    check_bytes,
    flattened,
    in_memory,
    is_numeric,
    permuted,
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
# The native order of the last axes, by the variables that have a value for each place along them.
_RANKS = {"wavenumber": 0, "observation": 1, "receiver_points": 1, "turns": 1}
_RANKS |= {"incidence": 2, "source_points": 2}
_PARTS = ("complex", "ri", "reim")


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
    return replace(variable, read=read) if rules else variable


def in_native_order(variables: Variables, axes: Mapping[str, Sequence[str]]) -> Variables:
    """Order each array's axes as their names, or the variables that run along them, tell.

    Args:
        variables: A file's.
        axes: For some of them, the names of their axes.
    """
    ranks = dict(_RANKS)
    for name, dimensions in axes.items():
        long = [axis for axis, n in zip(dimensions, variables[name].shape, strict=True) if n > 2]
        if (native := name.rsplit("/", 1)[-1].lower()) in _RANKS and len(long) == 1:
            ranks[long[0].lower()] = _RANKS[native]
    ordered = dict(variables)
    for name, dimensions in axes.items():
        variable, found = variables[name], [ranks.get(axis.lower(), -1) for axis in dimensions]
        loose = [j for j, rank in enumerate(found) if rank < 0]
        pairs = [j for j in loose if variable.shape[j] == 2 and not variable.is_complex]
        if (
            len(dimensions) > 2
            and pairs
            and (max(found) > 0 or dimensions[pairs[-1]].lower() in _PARTS)
        ):
            part = next((j for j in pairs if dimensions[j].lower() in _PARTS), pairs[-1])
            # Then that is the other part.
            partner = any(n != name and axes[n] == dimensions for n in axes)
            if dimensions[part].lower() in _PARTS or not partner:
                found[part] = 3
                loose.remove(part)
        for rank in (2, 1):  # one named side leaves the last loose axis to the other
            if rank not in found and loose:
                found[loose.pop()] = rank
        matrix = not name.lower().endswith(("points", "holograms", "illumination"))
        if (
            matrix
            and len(set(dimensions)) == len(dimensions)
            and found.count(1) == found.count(2) == 1
        ):
            ordered[name] = permuted(variable, np.argsort(found, kind="stable").tolist())
    return ordered


def read_classic(path: Path) -> Variables:
    """Read the format before netCDF-4, which xarray writes when it has only SciPy."""
    check_bytes("its content", path.stat().st_size)
    with scipy.io.netcdf_file(path, mmap=False) as file:
        content = {key: np.asarray(value) for key, value in vars(file)["_attributes"].items()}
        tree: dict[str, Any] = {
            key: values for key, values in content.items() if is_numeric(values.dtype)
        }
        tree |= {
            key: as_text(values) for key, values in content.items() if key.lower() == "equation"
        }
        for name, variable in file.variables.items():
            usable = decoded(in_memory(variable.data), vars(variable), True, f"{path}, {name}")
            tree[name] = usable if is_numeric(variable.data.dtype) else as_text(variable.data)
        axes = {name: variable.dimensions for name, variable in file.variables.items()}
    variables = flattened("", tree)
    return in_native_order(variables, {n: a for n, a in axes.items() if not variables[n].problem})
