"""Trigonometric interpolation of data from one set of directions to another."""

import numpy as np
import torch
from torch import Tensor

from .. import _arguments
from ..prolate.quadrature import equispaced


def trigonometric(angles: np.ndarray, highest: int) -> np.ndarray:
    """Evaluate 1, √2 cos and √2 sin up to an order, as ``(angles, 2 highest + 1)``."""
    phase = np.outer(angles, np.arange(1, highest + 1))
    return np.hstack([np.ones((len(angles), 1)), 2**0.5 * np.cos(phase), 2**0.5 * np.sin(phase)])


def fourier_interpolate(far_field: Tensor, directions: int | tuple[int, int]) -> Tensor:
    """Interpolate a small equispaced data set to more directions, as the paper does.

    Args:
        far_field: Complex, ``(..., observation, incidence)``.
        directions: The new count for both axes, or one for each. The start angles stay.
    """
    far_field = torch.as_tensor(far_field)
    if far_field.ndim < 2 or not far_field.is_complex():
        raise ValueError(
            f"far_field has shape {tuple(far_field.shape)} and type {far_field.dtype}, "
            "but it must be complex, (..., observation, incidence)."
        )
    counts = directions if isinstance(directions, tuple) else (directions, directions)
    matrices = []
    for old, new in zip(far_field.shape[-2:], counts, strict=True):
        new = _arguments.count("directions", new, _arguments.MAX_DIRECTIONS, least=old)
        analysis = np.linalg.pinv(trigonometric(equispaced(old), old // 2), rcond=1e-8)
        matrix = trigonometric(equispaced(new), old // 2) @ analysis
        matrices.append(torch.as_tensor(matrix).to(far_field))
    return matrices[0] @ far_field @ matrices[1].T
