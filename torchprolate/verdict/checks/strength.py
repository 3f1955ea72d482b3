"""Doubt a linear image that is itself too strong for its approximation."""

from ...findings import Finding, doubt, flag
from ...pixels import ray_integrals
from ..candidate import Candidate

_STRONG = 0.7  # the forward field's relative change, at which Born's image is a third wrong
# Multiple scattering takes energy from the forward wave, which a linear image shows as a loss. On
# the strongest rays it is near half the squared change, and at least this share of that square.
_SHADOW, _STRONGEST = 0.12, 0.7
_STEEP = 2.5  # |q| times the phase: Rytov's phase may be large, as long as index steps are small


def check_strength(candidate: Candidate) -> Finding | None:
    if candidate.method not in ("born", "rytov"):
        return None
    image = candidate.image
    if image.ndim == 3:  # take the slice along the beam that holds the most contrast
        image = image[:, int(image.abs().sum(dim=(0, 2)).argmax())]
    change = 0.5j * candidate.kr * ray_integrals(image)
    peak = float(change.abs().max())
    if candidate.method == "rytov":
        strong = float(image.abs().max()) * peak > _STEEP
        cause = "the contrast is too high for Rytov's approximation"
    else:
        shadow = -float(change[change.abs() >= _STRONGEST * peak].real.mean())
        strong = peak > _STRONG and shadow >= _SHADOW * min(peak, 1) * peak
        cause = "the scattering is too strong for the fixed layer"
    if not strong:
        return None
    advice = f" Use {flag('auto', True)}." * candidate.can_fit
    return doubt("not_weak", f"{cause}, so this image is probably wrong.{advice}")
