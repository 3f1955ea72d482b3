"""The pixel grid on the square around the imaging disk, in units of its radius."""

import numpy as np
import torch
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
