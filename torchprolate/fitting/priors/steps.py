"""Ramps redrawn as steps, for an equation whose data hardly tell the two apart."""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter, maximum_filter
from torch import Tensor

_REACH = 1.5  # in radians of the wave: a ramp is no wider than this
_STEP = 0.15  # of the plateau: what is left of the ramp's height, so that an edge spans a pixel


def stepped(parts: Tensor, kr: float, level: float) -> Tensor:
    """Put a step where each ramp of ``(2, y, x)`` passes this share of the plateau beside it.

    The contrast's integral over each neighbourhood stays as it is.
    """
    size, pixels = parts.square().sum(0).sqrt().numpy(force=True), _REACH / kr * parts.shape[-1] / 2
    plateau = maximum_filter(size, 2 * round(pixels) + 1)
    drawn = plateau * np.clip(0.5 + (size / np.maximum(plateau, 1e-12) - level) / _STEP, 0, 1)
    drawn *= gaussian_filter(size, pixels) / np.maximum(gaussian_filter(drawn, pixels), 1e-12)
    return parts * torch.from_numpy(drawn / np.maximum(size, 1e-12)).to(parts)
