"""An image that the user gives, as a start or as a known background."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy.ndimage import map_coordinates
from torch import Tensor

from .._arguments import MAX_IMAGE_SIZE
from ..findings import flag, note, report
from ..pixels import pixel_centres

_LEAST_PIXELS = 8

Axes = tuple[np.ndarray, np.ndarray]  # the pixel centres along x and along y


@dataclass(frozen=True)
class DiskImage:
    """Images ``(scans, y, x)``, or one for all scans. With no `axes` they span the imaging disk."""

    images: np.ndarray
    axes: Axes | None

    @classmethod
    def of(
        cls, given: Any, option: str, stack: tuple[int, ...] = (), axes: Axes | None = None
    ) -> "DiskImage":
        """Check the array that came as `option`, for a stack with the leading axes `stack`."""
        if isinstance(given, DiskImage):
            return given
        images = given.numpy(force=True) if isinstance(given, Tensor) else np.asarray(given)
        square = images.ndim > 1 and _LEAST_PIXELS <= images.shape[-1] == images.shape[-2]
        fits = square and images.shape[:-2] in ((), stack) and images.shape[-1] <= MAX_IMAGE_SIZE
        if not fits or images.dtype.kind not in "biufc":
            each = f", or one for each scan, {(*stack, 'y', 'x')}".replace("'", "") * bool(stack)
            raise ValueError(
                f"{flag(option)} has shape {images.shape} and type {images.dtype}, but it must be "
                f"a square image (y, x) of the imaging disk{each}, with {_LEAST_PIXELS} to "
                f"{MAX_IMAGE_SIZE} pixels across. Give such an image, or an earlier result."
            )
        images = images.reshape(-1, *images.shape[-2:])
        whole = np.isfinite(images).all(axis=(1, 2))
        if not whole.all() and (axes is None or not whole.any()):  # a result has NaN for bad scans
            raise ValueError(f"{flag(option)} is not finite. Replace NaN and infinity.")
        return cls(np.nan_to_num(images), axes)._as_contrast(option)

    def _as_contrast(self, option: str) -> "DiskImage":
        """Convert a permittivity, which shows as one value from 1 up in every corner."""
        corners = self.images[:, [0, 0, -1, -1], [0, -1, 0, -1]].ravel()
        outside = corners[0]
        if outside.real < 1 - 1e-3 or not np.allclose(corners, outside, rtol=1e-3):
            return self
        message = (
            f"{flag(option)} is {outside:g} outside the imaging disk, where a contrast is 0. It "
            f"was read as a permittivity ε, with q = ε / {outside:g} - 1."
        )
        report(note(f"{option}_is_permittivity", message))
        return replace(self, images=self.images / outside - 1)

    @property
    def radius(self) -> float | None:
        """That of an earlier result's disk."""
        return None if self.axes is None else float(np.diff(self.axes[0]).mean() * self.pixels / 2)

    @property
    def pixels(self) -> int:
        return self.images.shape[-1]

    def centres(self, radius: float, centre: tuple[float, float] | None) -> Axes:
        """Return its own axes, or else those with which it spans this disk."""
        x, y = (middle + radius * pixel_centres(self.pixels) for middle in centre or (0, 0))
        return self.axes or (x, y)

    def placed(self, radius: float, centre: tuple[float, float] | None) -> "DiskImage":
        """Return the same with axes, so that it stays where it is if the disk changes."""
        return DiskImage(self.images, self.centres(radius, centre))

    def on_disk(self, number: int, radius: float, centre: tuple[float, float] | None) -> Tensor:
        """Return the complex image of a scan, on this disk."""
        image = self.images[number % len(self.images)].astype(np.complex64)
        if self.axes is not None:
            columns, rows = (
                (middle + radius * pixel_centres(self.pixels) - axis[0]) / (axis[1] - axis[0])
                for middle, axis in zip(centre or (0, 0), self.axes, strict=True)
            )
            places = np.meshgrid(rows, columns, indexing="ij")
            image = map_coordinates(image, places, order=1, mode="grid-constant")
        return torch.from_numpy(image)
