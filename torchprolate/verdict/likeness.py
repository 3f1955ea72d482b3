"""How far two images are apart, and what the image of a false minimum looks like."""

import torch
from torch import Tensor

from ..pixels import regridded, spatial_frequencies

APART = 0.3  # the error at which the benchmarks call an image wrong
# A small body of a high index is imitated, to within 2%, by a weaker one in a negative halo.
# Ablation suite: strong.
_HIGH_CONTRAST = 2.5
_RIPPLE = 0.15  # of Re q: more than noise leaves


def band_distance(first: Tensor, other: Tensor, kr: float) -> float:
    """Return how far two images are apart within the band that the data see."""
    other = regridded(other, first.shape[-1])
    frequencies = spatial_frequencies(first.shape[-1])
    band = frequencies <= max(2 * kr, float(frequencies[0, 1]))  # a tiny disk keeps its lowest
    first, other = (torch.fft.fft2(parts.cpu()) * band for parts in (first, other))
    return float(
        (first - other).norm() / torch.maximum(first.norm(), other.norm()).clamp(min=1e-30)
    )


def has_both_signs(parts: Tensor) -> bool:
    """Tell whether Re q is clearly positive in one place, and clearly negative in another."""
    least, most = parts[0].aminmax()
    return min(-float(least), float(most)) > _RIPPLE


def is_haloed(parts: Tensor) -> bool:
    """Tell whether a high contrast lies beside a negative one."""
    return has_both_signs(parts) and float(parts[0].max()) > _HIGH_CONTRAST
