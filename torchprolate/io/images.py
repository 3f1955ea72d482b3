"""Contrast images in files."""

import math
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .. import _arguments
from .._files import StrPath
from ..findings import flag
from ..measurement.disk_image import DiskImage
from ..measurement.record import Origin
from .discovery import find, real_vector, vector
from .formats.errors import reading
from .formats.readers import read_variables


def read_image(
    path: StrPath, variable: str | None = None, native: str = "contrast"
) -> tuple[np.ndarray, complex | None]:
    """Return the ``(y, x)`` image in a file of any supported format, and its wavenumber if any."""
    with reading(Path(path)):
        variables, _ = read_variables(Path(path))
        name = find(variables, native, variable, "variable") or find(variables, "image")
        matrices = [key for key, value in variables.items() if sum(n > 1 for n in value.shape) == 2]
        if name is None and (
            len(matrices) != 1 or ("wavenumber" in variables and matrices == ["far_field"])
        ):
            raise ValueError("it has no one image. Call it contrast, or name it with --variable.")
        image = variables[name or matrices[0]]
        if len(image.shape) != 2 or max(image.shape) > _arguments.MAX_IMAGE_SIZE:
            raise ValueError(
                f"its image has shape {image.shape}, but it must be (y, x), with at most "
                f"{_arguments.MAX_IMAGE_SIZE} pixels across."
            )
        values = np.array(image.values())
        if not np.isfinite(values).all():
            raise ValueError("its contrast is not finite. Replace NaN and infinity.")
        stored = find(variables, "wavenumber")
        return values, _arguments.wavenumber(
            vector(variables, stored)[-1].item()
        ) if stored else None


def read_images(path: StrPath) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray] | None]:
    """Return the images of a result with their x and y, or else the one image in a file."""
    with reading(Path(path)):
        variables, _ = read_variables(Path(path))
        if {"image", "x", "y"} <= variables.keys():
            x, y = (real_vector(variables, name) for name in "xy")
            return np.array(variables["image"].values()), (x, y)
    return read_image(path)[0], None


def disk_image(given: Any, option: str, stack: tuple[int, ...] = ()) -> DiskImage:
    """Return what came as `option`: an array, a file, or a result, which has its own axes."""
    axes = None
    if isinstance(given, str | PathLike):
        given, axes = read_images(given)
    elif all(hasattr(given, name) for name in ("image", "x", "y")):
        given, axes = given.image, (given.x.numpy(), given.y.numpy())
    return DiskImage.of(given, option, stack, axes)


def stored_contrasts(path: StrPath, stack: tuple[int, ...]) -> Callable[[int, int], np.ndarray]:
    """Return a reader of the true contrasts from one scan to before another, as ``(n, y, x)``."""
    path = Path(path)
    with reading(path):
        variables, _ = read_variables(path)
        name = find(variables, "contrast")
        shape = variables[name].shape if name else ()
        if name is None or len(stack) > 1 or len(shape) < 2 or shape[:-2] != stack:
            raise ValueError(
                "it needs far_field (scenes, observation, incidence) and contrast (scenes, y, x), "
                "with the same number of scenes."
            )

    def read(start: int, stop: int) -> np.ndarray:
        with reading(path):
            index = (slice(start, stop),) * len(stack) + (slice(None), slice(None))
            return variables[name].read(index).reshape(-1, *shape[-2:])

    return read


def check_span(origin: Origin, radius: float) -> None:
    """Refuse to take a set's contrasts as spanning another disk than the one that it states."""
    if (stated := origin.contrast_radius) and not math.isclose(stated, radius, rel_tol=1e-3):
        raise ValueError(
            f"{origin.name}: its contrasts span a disk of radius {stated:.6g}, not {radius:.6g}. "
            f"Give {flag('radius', stated)}, with a model that serves it."
        )
