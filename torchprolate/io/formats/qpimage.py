"""The series of quantitative phase images that qpimage writes, as native holograms."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .variables import Variable, Variables, in_memory

_SETTINGS = {
    "wavelength": "wavelength",
    "pixel size": "pixel_size",
    "medium index": "medium_index",
    "numerical aperture": "numerical_aperture",
}
_MOST_DEPTH = 4  # of the groups in which a series is sought
# `QPImage.refocus` leaves the focus as it was, and adds its distance to the identifier.
_REFOCUSED = re.compile(r"@[hf](-?\d\.\d+e[+-]\d+)m")


def optical_variables(facts: list[dict[str, Any]]) -> Variables:
    """Return the native variables for the meta data of each image. Lengths are in metres."""
    values: dict[str, Any] = {}
    for key, native in _SETTINGS.items():
        if len(stated := {float(fact[key]) for fact in facts if key in fact}) > 1:
            raise ValueError(f"its images differ in their {key}. Store one kind.")
        values |= {native: stated.pop()} if stated else {}
    if all("angle" in fact for fact in facts):
        values["turns"] = [float(fact["angle"]) for fact in facts]
    # qpformat sets the focus to the distance of the image's plane behind the sample's centre.
    values["line_distance"] = [
        float(fact.get("focus", 0))
        + sum(map(float, _REFOCUSED.findall(str(fact.get("identifier")))))
        for fact in facts
    ]
    return {name: in_memory(value) for name, value in values.items()}


def _series_in(group: h5py.Group, depth: int = 0) -> list[h5py.Group]:
    if any(re.fullmatch(r"qpi_\d+", str(name)) for name in group):
        return [group]
    if "qpimage version" in group.attrs and "phase" in group:
        raise ValueError(
            "it holds a single image of qpimage, but a volume needs many views. Store them as one "
            "QPSeries."
        )
    names = (name for name in group if isinstance(name, str) and depth < _MOST_DEPTH)
    stored = (group[name] for name in names if type(group.get(name, getlink=True)) is h5py.HardLink)
    inner = (child for child in stored if isinstance(child, h5py.Group))
    return [found for child in inner for found in _series_in(child, depth + 1)]


def read_series(path: Path) -> Variables | None:
    """Return the variables of a series, or None if the HDF5 file holds none."""
    with h5py.File(path, "r") as file:
        if not (found := _series_in(file)):
            return None
        if len(found) > 1:
            raise ValueError(
                f"it holds several series of qpimage: {', '.join(group.name for group in found)}. "
                "Store each in a file of its own."
            )
        series = found[0]
        keys = sorted(
            (key for key in series if re.fullmatch(r"qpi_\d+", key)), key=lambda key: int(key[4:])
        )
        facts = [dict(series.attrs) | dict(series[key].attrs) for key in keys]
        names, shapes = (
            [series[key].name for key in keys],
            {series[key]["phase/raw"].shape for key in keys},
        )
    if len(shapes) > 1:
        raise ValueError("its images differ in shape. Store one kind.")
    holograms = Variable((len(names), *shapes.pop()), True, partial(_read, path, names))
    return optical_variables(facts) | {"holograms": holograms}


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
