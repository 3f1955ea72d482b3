"""The outputs of gprMax, which writes a file for each source, as native traces."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from .variables import Variable, Variables, as_text, in_memory

_MOST_CELLS_ACROSS = 2  # along the axis that a two-dimensional model leaves out


class _Run(NamedTuple):
    """One file: the point of its source, and its receivers' data sets by their points."""

    path: Path
    source: tuple[float, ...]
    receivers: dict[tuple[float, ...], str]
    settings: tuple[float, int, str]  # the time step, the number of steps, and the field


def is_gprmax(path: Path) -> bool:
    """Tell whether gprMax wrote this file."""
    if not (path.is_file() and h5py.is_hdf5(path)):
        return False
    with h5py.File(path, "r") as file:
        return "gprMax" in file.attrs and "rxs" in file


def numbered_siblings(path: Path) -> list[Path]:
    """Return a model's files in order: for scan3.out those are scan1.out, scan2.out and so on.

    gprMax counts a model's runs from 1, which tells where a name that ends in a digit stops.
    """
    stems = [other.stem for other in path.parent.iterdir() if other.suffix == path.suffix]
    runs = []
    for end in range(len(path.stem.rstrip("0123456789")), len(path.stem)):
        pattern = re.compile(re.escape(path.stem[:end]) + r"(\d+)")
        runs.append({int(match[1]): stem for stem in stems if (match := pattern.fullmatch(stem))})
    if not runs:
        return [path]
    found = next(
        (run for run in runs if sorted(run) == list(range(1, len(run) + 1)) and len(run) > 1),
        runs[0],
    )
    return [path.with_stem(found[number]) for number in sorted(found)]


def read_gprmax(paths: Sequence[Path]) -> Variables:
    """Join the runs of one model. A receiver that a run lacks has NaN for that source."""
    runs = [_run(path) for path in paths]
    if len(runs) < 2:
        raise ValueError(
            "it is gprMax's output for one source, but an image needs many. Keep the numbered "
            "files of all the sources in one folder, as gprMax names them."
        )
    if odd := [run.path.name for run in runs if run.settings != runs[0].settings]:
        raise ValueError(
            f"{odd[0]} has another time window or field than {runs[0].path.name}. Run all the "
            "sources alike, and keep other models under other names."
        )
    if len({run.source for run in runs}) < len(runs):
        raise ValueError(
            "several of gprMax's files have their source at one point. Keep each model in a "
            "folder of its own, or give one of its numbered files."
        )
    step, samples, field = runs[0].settings
    points = list(dict.fromkeys(point for run in runs for point in run.receivers))
    shape = len(points), len(runs), samples
    return {
        "traces": Variable(shape, False, partial(_read, runs, points)),
        "time": in_memory(step * np.arange(samples)),
        "receiver_points": in_memory(points),
        "source_points": in_memory([run.source for run in runs]),
        "equation": as_text("scalar" if field.startswith("E") else "te"),
    }


def _attribute(file: h5py.File, letter: str) -> np.ndarray:
    """Return nx_ny_nz or dx_dy_dz, which older releases spell with commas."""
    names = [f"{letter}{axis}" for axis in "xyz"]
    return np.asarray(
        file.attrs.get("_".join(names), file.attrs.get(", ".join(names), np.zeros(3)))
    )


def _check_polarisation(
    path: Path, source: h5py.Group, receivers: list[h5py.Group], field: str
) -> None:
    """Refuse a dipole that lies in the plane. Older releases show that only by a field of zero."""
    direction = source.attrs.get("Polarisation")
    if direction is None:
        recorded = [group[field] for group in receivers if field in group]
        lies_in_the_plane = bool(recorded) and not any(np.any(trace[()]) for trace in recorded)
    else:
        lies_in_the_plane = direction != field[1]
    if lies_in_the_plane:
        raise ValueError(
            f"{path.name} has a dipole in the plane of the model, which is no line source. TE "
            f"needs a magnetic dipole along {field[1]}, and TM an electric one. Run it so again."
        )


def _run(path: Path) -> _Run:
    with h5py.File(path, "r") as file:
        sources, receivers = (list(file.get(name, {}).values()) for name in ("srcs", "rxs"))
        if len(sources) != 1 or not all("Position" in group.attrs for group in receivers):
            raise ValueError(
                f"{path.name} has {len(sources)} sources, or no positions, as after merging. Give "
                "gprMax's own files, with one source in each."
            )
        cells, steps = (_attribute(file, letter) for letter in "nd")
        if cells.min() > _MOST_CELLS_ACROSS:
            raise ValueError(
                f"{path.name} is of a three-dimensional model, but traces are inverted in two "
                "dimensions. Make the model one cell thick."
            )
        axis = int(cells.argmin())
        is_magnetic = "magnetic" in str(sources[0].attrs.get("Type")).lower()
        field = "EH"[is_magnetic] + "xyz"[axis]
        _check_polarisation(path, sources[0], receivers, field)
        if not receivers or not all(field in group for group in receivers):
            raise ValueError(f"{path.name} lacks {field} at a receiver. Add it to the outputs.")

        def point(group: h5py.Group) -> tuple[float, ...]:
            # On Yee's grid, the magnetic field across the plane lies in the middle of a cell.
            place = group.attrs["Position"] + is_magnetic * steps / 2
            return tuple(np.delete(place, axis).round(9).tolist())

        receivers.sort(key=lambda group: (len(group.name), group.name))
        names = {point(group): group[field].name for group in receivers}
        settings = float(file.attrs["dt"]), len(receivers[0][field]), field
        return _Run(path, point(sources[0]), names, settings)


def _read(runs: list[_Run], points: list[tuple[float, ...]], index: tuple[Any, ...]) -> np.ndarray:
    numbers = np.arange(len(runs))[index[1]]
    traces = np.full((len(points), numbers.size, runs[0].settings[1]), np.nan, np.float32)
    for column, number in enumerate(numbers.ravel()):
        with h5py.File(runs[number].path, "r") as file:
            for point, name in runs[number].receivers.items():
                traces[points.index(point), column] = file[name][()]
    return traces[index[0], slice(None) if numbers.ndim else 0, index[2]]
