"""How far two images are apart, and what the image of a false minimum looks like."""

import torch
from torch import Tensor

from ..pixels import ray_phases, regridded, spatial_frequencies

APART = 0.3  # the error at which the benchmarks call an image wrong
WEAK_PHASE = 0.7  # below it the data are nearly linear in q; at it, Born's image is a third wrong
# A small body of a high index is imitated, to within 2%, by a weaker one in a negative halo.
# Ablation suite: strong.
HIGH_CONTRAST, _HALO = 2.5, -0.15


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


def is_haloed(parts: Tensor) -> bool:
    """Tell whether a high contrast lies beside a negative one."""
    positive = parts[0].clamp(min=0)
    # Unlike the peak, this mean over the body is not raised by the ringing of a blurred image.
    height = positive.pow(3).sum() / positive.square().sum().clamp(min=1e-30)
    return bool(height > HIGH_CONTRAST and parts[0].min() < _HALO)
