"""Camera frames: a TIFF stack, a folder of TIFFs, or qpformat's HDF5, as native interferograms."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from . import tiff
from .qpimage import optical_variables
from .variables import Variable, Variables


def read_tiffs(paths: Sequence[Path]) -> Variables:
    """Take every page of these files as one view, in order."""
    pages, shapes = [], set()
    for path in paths:
        with tiff.library().TiffFile(path) as file:
            pages += [(path, number) for number in range(len(file.pages))]
            shapes |= {page.shape for page in file.pages}
    if len(shapes) > 1 or len(shape := shapes.pop()) != 2:
        raise ValueError(
            "its frames differ in shape, or have colours. Store grey frames of one size, and keep "
            "the reference apart."
        )
    return {"interferograms": Variable((len(pages), *shape), False, partial(_read_pages, pages))}


def _read_pages(pages: list[tuple[Path, int]], index: tuple[Any, ...]) -> np.ndarray:
    numbers = np.arange(len(pages))[index[0]]
    frames = [
        tiff.library().imread(pages[j][0], key=pages[j][1])[index[1:]] for j in numbers.ravel()
    ]
    return np.array(frames) if numbers.ndim else frames[0]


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
