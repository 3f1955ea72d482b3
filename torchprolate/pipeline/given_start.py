"""The user's own start, from a file, a tensor or an earlier result."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import torch
from scipy.ndimage import map_coordinates
from torch import Tensor

from .._checks import MAX_IMAGE_SIZE, flag
from ..io.images import read_images
from ..pixels import pixel_centres
from .result import Result

_LEAST_PIXELS = 8


@dataclass(frozen=True)
class GivenStart:
    """Images ``(scans, y, x)``, or one for all scans, and their pixel centres if they have any."""

    images: np.ndarray
    axes: tuple[np.ndarray, np.ndarray] | None

    @classmethod
    def of(cls, given: Any, stack: tuple[int, ...]) -> "GivenStart":
        """Read a start for a stack of this shape."""
        axes = None
        if isinstance(given, Result):
            given, axes = given.image, (given.x.numpy(), given.y.numpy())
        elif isinstance(given, str | PathLike):
            given, axes = read_images(given)
        images = given.numpy(force=True) if isinstance(given, Tensor) else np.asarray(given)
        square = images.ndim > 1 and _LEAST_PIXELS <= images.shape[-1] == images.shape[-2]
        fits = square and images.shape[:-2] in ((), stack) and images.shape[-1] <= MAX_IMAGE_SIZE
        if not fits or images.dtype.kind not in "biufc":
            each = f", or one for each scan, {(*stack, 'y', 'x')}".replace("'", "") * bool(stack)
            raise ValueError(
                f"{flag('start')} has shape {images.shape} and type {images.dtype}, but it must be "
                f"a square image (y, x) of the imaging disk{each}, with {_LEAST_PIXELS} to "
                f"{MAX_IMAGE_SIZE} pixels across. Give such an image, or an earlier result."
            )
        images = images.reshape(-1, *images.shape[-2:])
        whole = np.isfinite(images).all(axis=(1, 2))
        if not whole.all() and (axes is None or not whole.any()):  # a result has NaN for bad scans
            raise ValueError(f"{flag('start')} is not finite. Replace NaN and infinity.")
        return cls(np.nan_to_num(images), axes)

    @property
    def radius(self) -> float | None:
        """That of an earlier result's disk."""
        return None if self.axes is None else float(np.diff(self.axes[0]).mean() * self.pixels / 2)

    @property
    def pixels(self) -> int:
        return self.images.shape[-1]

    def placed(self, radius: float, centre: tuple[float, float] | None) -> "GivenStart":
        """Return the same with axes, so that it stays where it is if the disk changes."""
        x, y = (middle + radius * pixel_centres(self.pixels) for middle in centre or (0, 0))
        return GivenStart(self.images, self.axes or (x, y))

    def on_disk(self, number: int, radius: float, centre: tuple[float, float] | None) -> Tensor:
        """Return a scan's start on the disk of this fit."""
        image = self.images[number % len(self.images)].astype(np.complex64)
        if self.axes is not None:
            columns, rows = (
                (middle + radius * pixel_centres(self.pixels) - axis[0]) / (axis[1] - axis[0])
                for middle, axis in zip(centre or (0, 0), self.axes, strict=True)
            )
            places = np.meshgrid(rows, columns, indexing="ij")
            image = map_coordinates(image, places, order=1, mode="grid-constant")
        return torch.from_numpy(image)
