"""Doubt a linear image that is itself too strong for its approximation."""

from torch import Tensor

from .._checks import flag
from ..pixels import ray_integrals

_STRONG = 0.7  # the forward field's relative change, at which Born's image is a third wrong
# Multiple scattering takes energy from the forward wave, which a linear image shows as a loss. On
# the strongest rays it is near half the squared change, and at least this share of that square.
_SHADOW, _STRONGEST = 0.12, 0.7
_STEEP = 2.5  # |q| times the phase: Rytov's phase may be large, as long as index steps are small


def strength_doubt(image: Tensor, kr: float, rytov: bool, can_fit: bool = True) -> str | None:
    """Judge the fixed layer's image of Born's or Rytov's data, and advise a fit if one exists."""
    change = 0.5j * kr * ray_integrals(image)
    peak = float(change.abs().max())
    if rytov:
        strong = float(image.abs().max()) * peak > _STEEP
        cause = "the contrast is too high for Rytov's approximation"
    else:
        shadow = -float(change[change.abs() >= _STRONGEST * peak].real.mean())
        strong = peak > _STRONG and shadow >= _SHADOW * min(peak, 1) * peak
        cause = "the scattering is too strong for the fixed layer"
    advice = f" Use {flag('auto', True)}." * can_fit
    return f"{cause}, so this image is probably wrong.{advice}" if strong else None
