"""The start that gives a false minimum the whole turn of phase that it lacks.

A body that delays a wave by more than a turn is nearly imitated by one that delays it by a turn
less. Rays near its edge then seem to lead, so the false image has a wall of negative contrast
where the body's edge is. Ablation suite: strong.
"""

import math

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ...pixels import ray_integrals


def with_another_turn(parts: Tensor, kr: float) -> Tensor | None:
    """Fill an image's negative wall with a body whose longest ray gains one turn.

    The wall is where the image, less the noise of single pixels, is at least half as deep as at its
    deepest. Return None if it spans less than a wavelength, as rays say nothing of such a speck.
    """
    smooth = gaussian_filter(parts[0].clamp(max=0).cpu().numpy(), 1)
    body = torch.from_numpy(_convex_hull(smooth <= smooth.min() / 2)).to(parts)
    wavelengths = kr * float(ray_integrals(body).max()) / math.tau
    if wavelengths < 1:
        return None
    index = (1 + parts[0].clamp(min=0)).sqrt() + body / wavelengths
    return torch.cat([index[None] ** 2 - 1, 0 * parts[1:]])


def _convex_hull(mask: np.ndarray) -> np.ndarray:
    """Return the pixels that lie within the mask's shadow from every direction."""
    rows, columns = np.indices(mask.shape)
    turns = np.linspace(0, math.tau, len(mask), endpoint=False)[:, None, None]
    heights = rows * np.sin(turns) + columns * np.cos(turns)
    return (heights <= heights[:, mask].max(axis=1)[:, None, None]).all(axis=0)
