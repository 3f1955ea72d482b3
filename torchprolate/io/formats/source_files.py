"""A folder with a file for each source, read as one file whose data have the sources last."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .variables import Variable, Variables, in_memory

_WIDEST_TABLE = 3  # columns of points; anything wider is data


def joined(files: Sequence[tuple[Path, Variables]]) -> Variables:
    """Stack the data and the `source_points`. All the files must agree in their other arrays."""
    (first, variables), result = files[0], Variables()
    for name, variable in variables.items():
        for path, other in files:
            if name not in other or other[name].shape != variable.shape:
                raise ValueError(
                    f"{path.name} differs from {first.name} in {name}. Keep only one file for each "
                    "source in the folder, and store them all alike."
                )
        each, shape = [other[name] for _, other in files], [n for n in variable.shape if n > 1]
        if sum(n > _WIDEST_TABLE for n in shape) > 1 or (shape and variable.is_complex):
            result[name] = Variable((*shape, len(each)), variable.is_complex, partial(_read, each))
        elif name.lower().replace("_", "").endswith("sourcepoints") and shape == [2]:
            points = in_memory([one.values().ravel() for one in each])
            result[name] = Variable(points.shape, False, points.read, unit=variable.unit)
        else:
            if len(shape) and not variable.problem:
                _check_same(name, files)
            result[name] = variable
    return result


def _check_same(name: str, files: Sequence[tuple[Path, Variables]]) -> None:
    values = files[0][1][name].values()
    for path, other in files[1:]:
        if not np.allclose(other[name].values(), values, 1e-6, 0, equal_nan=True):
            raise ValueError(
                f"{path.name} has another {name} than {files[0][0].name}. Record all the sources "
                "with the same receivers and the same times."
            )


def _read(each: list[Variable], index: tuple[Any, ...]) -> np.ndarray:
    numbers, lines = np.arange(len(each))[index[-1]], []
    for number in numbers.ravel():
        places = iter(index[:-1])
        lines.append(
            each[number].read(tuple(next(places) if n > 1 else 0 for n in each[number].shape))
        )
    return np.stack(lines, axis=-1) if numbers.ndim else np.asarray(lines[0])
