"""Frames on other pixels: binned, shifted or turned."""

import math

import numpy as np
import torch
from scipy.ndimage import rotate
from torch import Tensor


def resampled_frames(frames: Tensor, factor: float = 1.0, shift: float = 0.0) -> Tensor:
    """Return ``(views, rows, pixels)`` on pixels `factor` times as large, cut to their band.

    The new middle lies `shift` old pixels further along the last axis. Outside, frames are 0.
    """
    if factor == 1 and not shift:
        return frames
    matrices = []
    for count, offset in zip(frames.shape[1:], (0.0, shift), strict=True):
        kept, width = binned_count(count, factor), max(1.0, factor)
        places = (np.arange(kept) - (kept - 1) / 2) * factor + offset + (count - 1) / 2
        matrix = np.sinc((places[:, None] - np.arange(count)) / width) / width
        matrices.append(frames.new_tensor(matrix if count > 1 else np.ones((1, 1))))
    return matrices[0] @ frames @ matrices[1].T


def binned_count(count: int, factor: float) -> int:
    """Return how many pixels `factor` times as large fit into `count`."""
    return max(1, math.floor(count / factor + 1e-6))


def rolled_frames(frames: Tensor, angle: float) -> Tensor:
    """Turn ``(views, rows, pixels)`` so that a direction becomes the one in which the rows count.

    That direction is (sin, cos) of `angle`, along the pixels and the rows. A quarter turn exchanges
    the two axes.
    """
    quarters = round(angle / (math.pi / 2))
    frames, rest = frames.rot90(-quarters, (1, 2)), angle - quarters * math.pi / 2
    if not rest:
        return frames.contiguous()
    turned = rotate(frames.numpy(force=True), -math.degrees(rest), (1, 2), reshape=False)
    return torch.from_numpy(turned).to(frames.device)
