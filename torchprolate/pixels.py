"""The pixel grid on the square around the imaging disk, in units of its radius."""

import math

import numpy as np
import torch
from scipy.interpolate import make_interp_spline
from torch import Tensor


def pixel_centres(size: int) -> np.ndarray:
    """Return the centres of `size` pixels across [-1, 1], ascending."""
    return (2 * np.arange(size) + 1 - size) / size


def inside_disk(size: int) -> np.ndarray:
    """Return ``(y, x)`` booleans, True where the pixel's centre lies in the disk."""
    centres = pixel_centres(size)
    return np.hypot(centres, centres[:, None]) <= 1


def touching_disk(height: int, width: int, device: torch.device) -> Tensor:
    """Return ``(y, x)`` booleans, True where any part of the pixel lies in the disk."""
    y, x = (
        ((2 * torch.arange(size, device=device) + 1 - size).abs() - 1).clamp(min=0) / size
        for size in (height, width)
    )
    return y.unsqueeze(1) ** 2 + x**2 <= 1


def averaging_matrix(new: int, old: int) -> np.ndarray:
    """Return the ``(new, old)`` matrix from averages on one row of pixels to those on another.

    It interpolates the running integral, so it is exact where new pixels are unions of old ones.
    """
    integral = np.tril(np.ones((old + 1, old)), -1) / old
    spline = make_interp_spline(np.linspace(0, 1, old + 1), integral, k=min(3, old))
    matrix = np.diff(spline(np.linspace(0, 1, new + 1)), axis=0) * new
    # A spline's tails fall into float32's subnormal numbers, with which a CPU is many times slower.
    return np.where(abs(matrix) > new * np.finfo(float).eps, matrix, 0)


def ray_integrals(images: Tensor, directions: int = 12) -> Tensor:
    """Integrate ``(..., y, x)`` along straight rays, two pixels wide: ``(..., rays)``."""
    size = images.shape[-1]
    centres, width = pixel_centres(size), max(4 / size, 1 / 24)
    bins, sums, flat = math.ceil(3 / width) + 1, [], images.flatten(-2)
    for angle in np.pi * (np.arange(directions) + 0.5) / directions:
        place = ((centres * np.cos(angle) + centres[:, None] * np.sin(angle) + 1.5) / width).ravel()
        below = place.astype(int)
        lower = torch.as_tensor(below, device=images.device)
        upper_part = flat * images.real.new_tensor(place - below)
        total = flat.new_zeros(*flat.shape[:-1], bins + 1).index_add(-1, lower, flat - upper_part)
        sums.append(total.index_add(-1, lower + 1, upper_part))
    return torch.cat(sums, dim=-1) * (2 / size) ** 2 / width


def ray_phases(images: Tensor, size: float, directions: int = 12) -> Tensor:
    """Return k ∫ (√(1 + q) - 1) ds on each ray: the phase gained, and as Im the attenuation."""
    return size * ray_integrals((1 + images + 0j).sqrt() - 1, directions)


def disk_shares(size: int) -> np.ndarray:
    """Return ``(y, x)``: about what share of each pixel lies in the disk."""
    centres = pixel_centres(size)
    return np.clip(0.5 + (1 - np.hypot(centres, centres[:, None])) * size / 2, 0, 1)


def subdivision(image_size: int, least: float) -> int:
    """Return into how many parts to split a pixel's side so as to have `least` pixels across."""
    return math.ceil(least / image_size)


def pixel_averages(images: Tensor, factor: int) -> Tensor:
    """Undo a subdivision of ``(..., y, x)``."""
    return images.unflatten(-1, (-1, factor)).mean(-1).unflatten(-2, (-1, factor)).mean(-2)


def resampled(images: Tensor, pixels: int, zoom: float = 1.0) -> Tensor:
    """Interpolate ``(..., y, x)`` linearly to the pixels of a disk `zoom` times as wide."""
    if (pixels, zoom) == (images.shape[-1], 1):
        return images
    old = pixel_centres(images.shape[-1])
    offsets = (pixel_centres(pixels)[:, None] * zoom - old) * len(old) / 2
    width = max(1.0, zoom * len(old) / pixels)
    weights = images.new_tensor(np.maximum(1 - abs(offsets) / width, 0) / width)
    return weights @ images @ weights.T


def regridded(images: Tensor, pixels: int) -> Tensor:
    """Map real averages ``(..., y, x)`` to those on another number of pixels."""
    if images.shape[-1] % pixels == 0:
        return pixel_averages(images, images.shape[-1] // pixels)
    weights = images.new_tensor(averaging_matrix(pixels, images.shape[-1]))
    return weights @ images @ weights.T


def averaged(images: Tensor, pixels: int) -> Tensor:
    """Do the same for real or complex images, which need not be square."""
    if images.shape[-2:] == (pixels, pixels):
        return images
    rows, columns = (images.new_tensor(averaging_matrix(pixels, old)) for old in images.shape[-2:])
    return rows @ images @ columns.T


def spatial_frequencies(pixels: int) -> Tensor:
    """Return |ξ| on the grid of ``fft2``, in units of 1 / R."""
    waves = torch.fft.fftfreq(pixels, 1 / pixels, device="cpu") * math.pi
    return waves.unsqueeze(1).hypot(waves)


def gradient(images: Tensor) -> Tensor:
    """Return forward differences along y and x, on a new first axis. Outside is 0."""
    steps = torch.stack([images, images]).neg_()
    for axis, step in enumerate(steps.unbind(), -2):
        inner = images.shape[axis] - 1
        step.narrow(axis, 0, inner).add_(images.narrow(axis, 1, inner))
    return steps


def divergence(field: Tensor) -> Tensor:
    """Apply the negative adjoint of `gradient`."""
    result = field.sum(0)
    for axis, step in enumerate(field.unbind(), -2):
        inner = step.shape[axis] - 1
        result.narrow(axis, 1, inner).sub_(step.narrow(axis, 0, inner))
    return result


def spread_indices(count: int, most: int) -> np.ndarray:
    """Return at most so many of the indices below `count`, evenly from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).astype(int))
