"""Camera frames in TIFF: one stack, by the rules of OME and ImageJ, or a file for each view."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import tiff
from .variables import Variable, Variables

Frame = Callable[[], np.ndarray]  # reads one


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open a file, and refuse one whose list of pages breaks off, which tifffile only logs."""
    logger, faults = logging.getLogger("tifffile"), list[str]()

    def noted(record: logging.LogRecord) -> bool:
        faults.append(record.getMessage())
        return False

    logger.addFilter(noted)
    try:
        with tiff.library().TiffFile(path) as file:
            yield file
    finally:
        logger.removeFilter(noted)
    if any("offset" in fault or "corrupted" in fault for fault in faults):
        raise _truncated(path)


def _truncated(path: Path) -> ValueError:
    return ValueError(f"the TIFF {path.name} is truncated, so some frames are lost. Copy it again.")


def _read_page(path: Path, number: int) -> np.ndarray:
    with tiff.library().TiffFile(path) as file:
        page = file.pages[number]
        try:
            return np.asarray(page.asarray())
        except (ValueError, ImportError) as error:
            if "imagecodecs" not in str(error):
                raise
            method = page.compression.name
    from PIL import Image  # it comes with matplotlib, and knows LZW and JPEG

    try:
        with Image.open(path) as image:
            image.seek(number)
            return np.array(image)
    except OSError:
        raise ValueError(
            f"its frames are compressed with {method}. Read them after `pip install imagecodecs`."
        ) from None


def _read_block(path: Path, offset: int, kind: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    return np.fromfile(path, kind, math.prod(shape), offset=offset).reshape(shape)


def _frames_of(
    path: Path, is_alone: bool
) -> tuple[list[Frame], set[tuple[int, ...]], dict[str, int]]:
    """Return a file's frames, their shapes, and the lengths of the axes that they run along."""
    size = path.stat().st_size
    with _opened(path) as file:
        series = file.series[0] if is_alone or not file.is_ome else None
        if (
            series is not None and series.is_truncated
        ):  # ImageJ lists only a large stack's first page
            shape, kind = series.keyframe.shape, series.dtype.newbyteorder(file.byteorder)
            step = math.prod(shape) * kind.itemsize
            if series.dataoffset + series.nbytes > size:
                raise _truncated(path)
            offsets = range(series.dataoffset, series.dataoffset + series.nbytes, step)
            frames: list[Frame] = [partial(_read_block, path, at, kind, shape) for at in offsets]
            shapes = {shape}
        else:
            # An OME stack may list its planes in another order, and go on in other files.
            is_listed = series is not None and file.is_ome and len(file.series) == 1
            pages = list(series.pages if is_listed and series else file.pages)
            if any(page is None for page in pages):
                raise ValueError(
                    "some planes that its OME header lists are missing. Copy all its files."
                )
            places = [(Path(page.parent.filehandle.path), page.index) for page in pages]
            own = (page for page in pages if page.parent is file)
            if any(
                max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > size
                for page in own
            ):
                raise _truncated(path)
            frames = [partial(_read_page, *place) for place in places]
            shapes = {page.shape for page in pages}
        axes = dict(zip(series.axes[:-2], series.shape, strict=False)) if series is not None else {}
    return frames, shapes, axes


def _arranged(count: int, axes: dict[str, int]) -> np.ndarray:
    """Return the numbers of the frames, as ``(..., views)``.

    The views run along Z, or else along the last axis that is not the time. Any other axes make a
    stack of volumes, with the time first.
    """
    numbers = np.arange(count)
    if len(axes) < 2 or math.prod(axes.values()) != count or not axes.keys() <= set("TCZ"):
        return numbers
    order = sorted(range(len(axes)), key=lambda place: "TCZ".index(list(axes)[place]))
    return numbers.reshape(list(axes.values())).transpose(order)


def read_tiffs(paths: Sequence[Path]) -> Variables:
    """Take every frame of these files as one view, in order."""
    found = [_frames_of(path, len(paths) == 1) for path in paths]
    frames = [frame for of_file, _, _ in found for frame in of_file]
    shapes = set().union(*(of_file for _, of_file, _ in found))
    if len(shapes) > 1 or len(shape := shapes.pop()) != 2:
        raise ValueError(
            "its frames differ in shape, or have colours. Store grey frames of one size, and keep "
            "the reference apart."
        )
    numbers = _arranged(len(frames), found[0][2])
    read = partial(_read_frames, frames, numbers)
    return {"interferograms": Variable((*numbers.shape, *shape), False, read)}


def _read_frames(frames: list[Frame], numbers: np.ndarray, index: tuple[Any, ...]) -> np.ndarray:
    chosen = np.asarray(numbers[index[:-2]])
    values = np.array([frames[number]()[index[-2:]] for number in chosen.ravel()])
    return values.reshape(chosen.shape + values.shape[1:])
