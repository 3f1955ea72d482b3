"""MATLAB's .mat files."""

import math
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from .hdf5_files import read_hdf5
from .variables import Variables, check_bytes, in_memory, is_numeric


def read_mat(path: Path) -> Variables:
    if h5py.is_hdf5(path):
        return read_hdf5(path)
    with path.open("rb") as stream:
        if b"MAT-file" not in stream.read(116):
            raise ValueError("it is not a MATLAB file of version 5 to 7.3. Save it with -v7.")
        listed = scipy.io.whosmat(stream)
        check_bytes("its content", 8 * sum(math.prod(shape) for _, shape, _ in listed))
        # mat_dtype=True would drop imaginary parts.
        content = scipy.io.loadmat(stream)
    variables: Variables = {}

    def visit(name: str, value: object) -> None:
        if not isinstance(value, np.ndarray) or value.size == 0:
            return
        if is_numeric(value.dtype):
            variables[name] = in_memory(value)
        elif value.size == 1:
            for field in value.dtype.names or ():
                visit(f"{name}/{field}", value[field].item())

    for name, value in content.items():
        if not name.startswith("__"):
            visit(name, value)
    return variables
