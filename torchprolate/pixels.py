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
    return np.diff(spline(np.linspace(0, 1, new + 1)), axis=0) * new


def ray_integrals(images: Tensor, directions: int = 12) -> Tensor:
    """Integrate ``(..., y, x)`` along straight rays, two pixels wide: ``(..., rays)``."""
    size = images.shape[-1]
    centres, width = pixel_centres(size), max(4 / size, 1 / 24)
    bins, sums = math.ceil(3 / width) + 1, []
    for angle in np.pi * (np.arange(directions) + 0.5) / directions:
        place = ((centres * np.cos(angle) + centres[:, None] * np.sin(angle) + 1.5) / width).ravel()
        lower = torch.as_tensor(np.floor(place).astype(int), device=images.device)
        share, flat = images.real.new_tensor(place % 1), images.flatten(-2)
        total = flat.new_zeros(*flat.shape[:-1], bins + 1).index_add(-1, lower, flat * (1 - share))
        sums.append(total.index_add(-1, lower + 1, flat * share))
    return torch.cat(sums, dim=-1) * (2 / size) ** 2 / width


def ray_phases(images: Tensor, size: float, directions: int = 12) -> Tensor:
    """Return k ∫ (√(1 + q) - 1) ds on each ray: the phase gained, and as Im the attenuation."""
    return size * ray_integrals((1 + images + 0j).sqrt() - 1, directions)
