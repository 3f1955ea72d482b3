"""Finite differences for the total variation, and the grid on which it is minimised."""

import math

import torch
from torch import Tensor
from torch.nn import functional


def gradient(images: Tensor) -> Tensor:
    """Return forward differences of ``(..., y, x)`` on a new first axis; beyond the edge is 0."""
    padded = functional.pad(images, (0, 1, 0, 1))
    return torch.stack([padded[..., 1:, :-1] - images, padded[..., :-1, 1:] - images])


def divergence(field: Tensor) -> Tensor:
    """Apply the negative adjoint of `gradient`."""
    result = field[0] + field[1]
    result[..., 1:, :] -= field[0, ..., :-1, :]
    result[..., :, 1:] -= field[1, ..., :, :-1]
    return result


def subdivision(image_size: int, least: float) -> int:
    """Return into how many parts to split a pixel's side so as to have `least` pixels across."""
    return math.ceil(least / image_size)


def pixel_averages(images: Tensor, factor: int) -> Tensor:
    """Undo a subdivision of ``(..., y, x)``."""
    return images.unflatten(-1, (-1, factor)).mean(-1).unflatten(-2, (-1, factor)).mean(-2)
