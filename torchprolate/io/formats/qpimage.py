"""The series of quantitative phase images that qpimage writes, as native holograms."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .variables import Variable, Variables, in_memory

_NEEDED = ("wavelength", "pixel size", "medium index")


def read_series(path: Path) -> Variables | None:
    """Return the variables of a series, or None if the HDF5 file holds none."""
    with h5py.File(path, "r") as file:
        names = [name for name in file if re.fullmatch(r"qpi_\d+", str(name))]
        if not names:
            return None
        names.sort(key=lambda name: int(name[4:]))
        facts = [dict(file.attrs) | dict(file[name].attrs) for name in names]
        shapes = {file[name]["phase/raw"].shape for name in names}
    if missing := [key for key in _NEEDED if any(key not in fact for fact in facts)]:
        raise ValueError(
            f"its images have no {missing[0]!r}. Add it to their meta data in qpimage."
        )
    settings = {tuple(float(fact[key]) for key in _NEEDED) for fact in facts}
    if len(shapes) > 1 or len(settings) > 1:
        raise ValueError(f"its images differ in shape or in {', '.join(_NEEDED)}. Store one kind.")
    wavelength, pixel_size, index = settings.pop()
    values: dict[str, Any] = {"pixel_size": pixel_size, "line_distance": 0.0, "medium_index": index}
    values["wavenumber"] = 2 * np.pi * index / wavelength
    if all("angle" in fact for fact in facts):
        values["turns"] = [float(fact["angle"]) for fact in facts]
    holograms = Variable((len(names), *shapes.pop()), True, partial(_read, path, names))
    return {name: in_memory(value) for name, value in values.items()} | {"holograms": holograms}


def _read(path: Path, names: list[str], index: tuple[Any, ...]) -> np.ndarray:
    fields = []
    with h5py.File(path, "r") as file:
        for name in names:
            amplitude, phase = (file[name][part]["raw"][()] for part in ("amplitude", "phase"))
            with np.errstate(divide="ignore", invalid="ignore"):
                for background in file[name]["amplitude"].get("bg_data", {}).values():
                    amplitude = amplitude / np.where(background[()] == 0, np.nan, background[()])
            for background in file[name]["phase"].get("bg_data", {}).values():
                phase = phase - background[()]
            fields.append((amplitude * np.exp(1j * phase)).astype(np.complex64))
    return np.array(fields)[index]
