"""Doubt a linear image that is itself too strong for its approximation."""

import math

from torch import Tensor

from ...findings import Finding, doubt, flag
from ...pixels import ray_integrals
from ..candidate import Candidate
from ..likeness import WEAK_PHASE

# Multiple scattering takes energy from the forward wave, which a linear image shows as a loss. On
# the strongest rays it is near half the squared change, and at least this share of that square.
_SHADOW, _STRONGEST = 0.12, 0.7
_STEEP = 2.5  # |q| times the phase: Rytov's phase may be large, as long as index steps are small


def may_be_strong(norms: Tensor, kr: float) -> Tensor:
    """Tell from the norms of their coefficients which linear images could be too strong at all.

    The projections of an image with the band 2kR are at most √(4kR / π) times its norm.
    """
    return 0.5 * kr * math.sqrt(4 * kr / math.pi) * norms > WEAK_PHASE


def are_too_strong(images: Tensor, kr: float, is_rytov: bool) -> Tensor:
    """Test the linear images ``(scans, y, x)``, by the relative change of the forward field."""
    changes = 0.5j * kr * ray_integrals(images)
    peaks = changes.abs().amax(dim=1)
    if is_rytov:
        return images.abs().amax(dim=(1, 2)) * peaks > _STEEP
    strongest = changes.abs() >= _STRONGEST * peaks.unsqueeze(1)
    shadows = -(changes.real * strongest).sum(dim=1) / strongest.sum(dim=1)
    return (peaks > WEAK_PHASE) & (shadows >= _SHADOW * peaks.clamp(max=1) * peaks)


def check_strength(candidate: Candidate) -> Finding | None:
    if candidate.method not in ("born", "rytov"):
        return None
    image, is_rytov = candidate.image, candidate.method == "rytov"
    if image.ndim == 3:  # take the slice along the beam that holds the most contrast
        image = image[:, int(image.abs().sum(dim=(0, 2)).argmax())]
    if not are_too_strong(image[None], candidate.kr, is_rytov):
        return None
    cause = "the scattering is too strong for the fixed layer"
    if is_rytov:
        cause = "the contrast is too high for Rytov's approximation"
    advice = f" Use {flag('auto', True)}." if candidate.can_fit else ""
    return doubt("not_weak", f"{cause}, so this image is probably wrong.{advice}")
