"""Arrays and tensors in memory, as the variables of a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ... import _arguments
from .variables import Variables, as_text, flattened, is_numeric, unusable


def read_mapping(arrays: Mapping[Any, Any], prefix: str = "") -> Variables:
    """Name the values of a mapping. One within it is read as a group, and None as absent."""
    variables: Variables = {}
    for key, value in arrays.items():
        if not isinstance(key, str):
            raise ValueError(f"it has the key {key!r}, but must name its arrays, as in a file.")
        if isinstance(value, Mapping):
            variables |= read_mapping(value, f"{prefix}{key}/")
        elif value is not None:
            variables |= read_array(value, prefix + key)
    return variables


def read_array(value: Any, name: str = "far_field") -> Variables:
    """Return one named array, which is never changed. Masked entries become NaN."""
    if isinstance(value, Tensor):
        value = _as_numpy(name, value)
    elif isinstance(value, list | tuple) and any(isinstance(item, Tensor) for item in value):
        value = [_as_numpy(name, item) if isinstance(item, Tensor) else item for item in value]
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    try:
        array = np.asarray(value).view()
    except ValueError:
        return {name: unusable("has rows of unequal length")}
    if array.dtype.kind in "SU":
        return {name: as_text(array)}
    if not is_numeric(array.dtype):
        return {name: unusable(f"is a {type(value).__name__} of {array.dtype}")}
    array.flags.writeable = False
    return flattened(name, array)


def _as_numpy(name: str, tensor: Tensor) -> np.ndarray:
    if torch.is_grad_enabled():
        _arguments.constant(name, tensor)
    wider = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}
    return tensor.to(wider.get(tensor.dtype, tensor.dtype)).numpy(force=True)
