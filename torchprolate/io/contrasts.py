"""Stacks of contrasts that a user gives to simulate or to train on, and their usual mistakes."""

import math
import zlib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from .. import _arguments
from ..findings import flag, note, report
from ..pixels import pixel_centres, touching_disk
from .discovery import find, listing
from .formats.errors import reading
from .formats.readers import read_variables
from .formats.variables import Variable, Variables, in_memory

_ENTRIES_AT_ONCE = 2**22
_STRAY = 1e-3  # of an image's peak: the solver ignores less than this outside the disk
_MOST_PLAUSIBLE = 10.0  # no model here reaches a larger |q|, and 8-bit grey levels pass it


class Overview(NamedTuple):
    """What reading a whole stack has shown.

    Attributes:
        filled: The places of the images that are not zero everywhere.
        checksum: A number that changes if any image does.
    """

    filled: np.ndarray
    checksum: int


def _stack_among(variables: Variables, chosen: str | None = None) -> Variable | None:
    """Return the variable that is named, or `contrast`, or else the only one with three axes."""
    if name := find(variables, "contrast", chosen, "variable"):
        return variables[name]
    stacks = [variable for variable in variables.values() if len(variable.shape) == 3]
    return stacks[0] if len(stacks) == 1 and "wavenumber" not in variables else None


def holds_a_stack(path: Path, variable: str | None) -> bool:
    """Tell whether a file's contrast is a stack of images, and not a single one."""
    with reading(path):
        found = _stack_among(read_variables(path)[0], variable)
    return found is not None and len(found.shape) > 2


class ImageStack:
    """Real or complex contrasts ``(images, y, x)``, which are read a few at a time.

    Args:
        source: A file, an array or a tensor.
        variable: The name of the images in that file, unless it is clear which they are.
    """

    def __init__(self, source: Any, variable: str | None = None) -> None:
        self.name: Any = Path(source) if isinstance(source, str | PathLike) else "the images"
        with reading(self.name):
            if isinstance(self.name, Path):
                variables = read_variables(self.name)[0]
            else:
                values = source.numpy(force=True) if isinstance(source, torch.Tensor) else source
                variables = {"contrast": in_memory(values)}
            images = _stack_among(variables, variable)
            if images is None or len(images.shape) != 3 or not images.size:
                raise ValueError(
                    f"it holds {listing(variables)}, but it needs contrast, (images, y, x): images "
                    "that each span the imaging disk."
                )
            for pixels in images.shape[1:]:
                _arguments.count(
                    "the number of pixels across", pixels, _arguments.MAX_IMAGE_SIZE, 4
                )
        self._images, self.count, self.shape = images, images.shape[0], images.shape[1:]
        self._background = 0

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return those images, if they are finite."""
        with reading(self.name):
            images = np.asarray(self._images.read((slice(start, stop), slice(None), slice(None))))
            if not (finite := np.isfinite(images).all(axis=(1, 2))).all():
                raise ValueError(
                    f"image {start + finite.argmin()} holds NaN or infinity. Remove or repair it."
                )
        return images - 1.0 if self._background else images

    def _batches(self) -> Iterator[tuple[int, np.ndarray]]:
        step = max(1, _ENTRIES_AT_ONCE // math.prod(self.shape))
        return ((start, self.read(start, start + step)) for start in range(0, self.count, step))

    def overview(self) -> Overview:
        """Read every image once, so that a bad one is found before any other work."""
        filled, checksum = [], 0
        for _, images in self._batches():
            filled.append(images.any(axis=(1, 2)))
            checksum = zlib.crc32(images.tobytes(), checksum)
        return Overview(np.flatnonzero(np.concatenate(filled)), checksum)

    def check_as_contrasts(self, factor: complex = 1) -> None:
        """Warn of grey levels and of permittivities, and refuse images that leave the disk.

        Images that are 1 all round the disk can be no contrasts, so they are read less 1.
        """
        inside = touching_disk(self.shape[0], self.shape[1], torch.device("cpu")).numpy()
        first = next(self._batches())[1]
        rim = first[:, ~inside] if (~inside).any() else first[:, 0]
        if _are_ones(rim).all():
            self._background = 1
            self._warn(
                "are 1 outside the disk, so they were read as permittivities ε, and q is ε - 1"
            )
        elif _are_ones(first[:, inside]).mean() > 0.5 and abs(first[:, inside]).max() > 1.01:
            self._warn("are mostly 1 and above, so they seem to be permittivities")
        peak = 0.0
        for start, images in self._batches():
            peak = max(peak, float(abs(factor * images.astype(complex)).max()))
            check_within_the_disk(images, self.name, start)
        if peak > _MOST_PLAUSIBLE:
            self._warn(f"reach {peak:.4g}, so they seem to be grey levels or permittivities")

    def _warn(self, cause: str) -> None:
        remedy = "A contrast is q = n² - 1, which is 0 in the background. Store that."
        report(note("not_contrasts", f"its images {cause}. {remedy}"), str(self.name))


def _are_ones(values: np.ndarray) -> np.ndarray:
    return np.isclose(values, 1, atol=_STRAY)


def check_within_the_disk(images: np.ndarray, name: Any, first: int) -> None:
    """Refuse ``(images, y, x)`` that leave the disk. The first of them has the number `first`."""
    sizes = abs(images.astype(complex))
    is_filled = sizes > _STRAY * sizes.max(axis=(1, 2), keepdims=True)
    rows, columns = images.shape[1:]
    is_stray = is_filled & ~touching_disk(rows, columns, torch.device("cpu")).numpy()
    if not is_stray.any():
        return
    place = int(is_stray.any(axis=(1, 2)).argmax())
    distances = np.hypot(pixel_centres(rows)[:, None], pixel_centres(columns))
    margin = math.ceil((distances[is_filled.any(axis=0)].max() - 1) * max(rows, columns) / 2)
    remedy = (
        f"Set them to zero. Or pad the images with at least {margin} zeros on each side, and "
        f"widen {flag('radius')} in proportion."
    )
    if _are_ones(images[place][is_stray[place]]).all():
        remedy = f"{remedy} Or, if these are permittivities, subtract 1."
    raise ValueError(
        f"{name}: the contrast of scene {first + place} reaches outside the imaging disk. An image "
        f"spans the square around the disk, so its corners must be zero. {remedy}"
    )
