"""Doubt the inside of a body that lets no wave through."""

from torch import Tensor

from ...findings import Finding, doubt
from ...pixels import ray_phases
from ..candidate import Candidate

# Ablation suite: materials.
_OPAQUE = 3.0  # nepers along a ray: a twentieth of the wave gets through, and tells of the inside
# Waves cannot enter where Re q is near -1 either, which is how a fit imitates a conductor. Such
# a region counts from an area of 1 / k².
_HOLLOW = -0.9


def looks_opaque(image: Tensor, kr: float) -> bool:
    """Tell whether a flat contrast absorbs a wave, or keeps it out."""
    hollow_area = float((image.real < _HOLLOW).float().mean()) * 4 * kr**2
    absorbs = image.imag.any() and float(ray_phases(image, kr).imag.max()) >= _OPAQUE
    return bool(absorbs) or hollow_area >= 1


def check_opacity(candidate: Candidate) -> Finding | None:
    fit = candidate.fit
    if fit is None or fit.has_obstacle or not looks_opaque(candidate.image, candidate.kr):
        return None
    return doubt(
        "opaque",
        "the image cannot be trusted: the scatterer seems to be opaque, as metal is, so the data "
        "say little of its inside. Read only the outline; lower frequencies may pass a lossy body.",
    )
