"""The camera frames in qpformat's HDF5, as native interferograms."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .qpimage import optical_variables
from .variables import Variable, Variables


def read_qpformat(path: Path) -> Variables | None:
    """Return the variables of qpformat's raw series, or None if the HDF5 file is none."""
    with h5py.File(path, "r") as file:
        if file.attrs.get("file_format") not in ("qpformat", b"qpformat"):
            return None
        if (modality := file.attrs.get("imaging_modality")) != "off-axis holography":
            raise ValueError(
                f"it holds {modality}, but only off-axis holography is read. Convert it to a "
                "series of qpimage."
            )
        names = sorted((name for name in file if name.isdigit()), key=int)
        if len(shapes := {file[name].shape for name in names}) != 1:
            raise ValueError("it has no frames, or frames of several shapes. Store one kind.")
        variables = optical_variables([dict(file[name].attrs) for name in names])
        shape = len(names), *shapes.pop()
        variables["interferograms"] = Variable(shape, False, partial(_read_frames, path, names))
        if "reference" in file:
            read = partial(_read_frames, path, ["reference"])
            variables["incident_interferograms"] = Variable(
                (1, *file["reference"].shape), False, read
            )
    return variables


def _read_frames(path: Path, names: list[str], index: tuple[Any, ...]) -> np.ndarray:
    with h5py.File(path, "r") as file:
        chosen = np.array(names)[index[0]]
        frames = [file[str(name)][index[1:]] for name in np.ravel(chosen)]
    return np.array(frames) if np.ndim(chosen) else frames[0]
