"""How far two images are apart, and what the image of a false minimum looks like."""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ..pixels import ray_phases, regridded, spatial_frequencies

APART = 0.3  # the error at which the benchmarks call an image wrong
WEAK_PHASE = 0.7  # below it the data are nearly linear in q; at it, Born's image is a third wrong
# A small body of a high index is imitated, to within 2%, by a weaker one in a negative halo.
# Ablation suite: strong.
_CORE, _HALO = 1.0, -0.15
HIGH_CONTRAST = 2.5  # from which a body reflects enough to imitate metal, and any halo is suspect
_RINGING = 0.125  # of the largest phase: a blurred edge undershoots by less, as Gibbs's share is 9%


def band_distance(first: Tensor, other: Tensor, kr: float) -> float:
    """Return how far two images are apart within the band that the data see."""
    other = regridded(other, first.shape[-1])
    frequencies = spatial_frequencies(first.shape[-1])
    band = frequencies <= max(2 * kr, float(frequencies[0, 1]))  # a tiny disk keeps its lowest
    first, other = (torch.fft.fft2(parts.cpu()) * band for parts in (first, other))
    return float(
        (first - other).norm() / torch.maximum(first.norm(), other.norm()).clamp(min=1e-30)
    )


def looks_wrapped(parts: Tensor, kr: float) -> bool:
    """Tell whether an image looks like one whose phase is a whole turn off.

    Such an image fits almost as well as the truth. It needs strong contrast of both signs for that.
    """
    signs = torch.stack([parts[0], -parts[0]]).clamp(min=0).cpu()
    return bool(ray_phases(signs, kr).real.amax(dim=1).min() > WEAK_PHASE)


def _negative_part(contrast: Tensor) -> np.ndarray:
    """Return that part smoothed, which fades noise and the ringing beside an edge."""
    return gaussian_filter(contrast.clamp(max=0).cpu().numpy(), 1)


def walled_in(contrast: Tensor) -> Tensor:
    """Return a mask of the convex hull of a real image's *negative wall*.

    That is where its negative part is at least half as deep as at its deepest.
    """
    smooth = _negative_part(contrast)
    wall, (rows, columns), hull = smooth <= smooth.min() / 2, np.indices(smooth.shape), True
    for turn in np.linspace(0, 2 * np.pi, len(smooth), endpoint=False):
        heights = rows * np.sin(turn) + columns * np.cos(turn)
        hull = hull & (heights <= heights[wall].max())
    return torch.as_tensor(hull, device=contrast.device)


def is_haloed(parts: Tensor, is_blurred: bool = False) -> bool:
    """Tell whether a high contrast lies beside a negative one, or a lesser one within a wall.

    Ringing raises the peak of an image that `is_blurred`, so only its mean over the body counts.
    """
    positive = parts[0].clamp(min=0)
    squares = positive.square()
    height = (positive * squares).sum() / squares.sum().clamp(min=1e-30)
    if not (height > _CORE and _negative_part(parts[0]).min() < _HALO):
        return False
    if (height if is_blurred else positive.max()) > HIGH_CONTRAST:
        return True
    least, most = ray_phases(parts[0], 1.0).real.aminmax()
    if -least <= _RINGING * most:
        return False
    return bool((squares * walled_in(parts[0])).sum() > squares.sum() / 2)
