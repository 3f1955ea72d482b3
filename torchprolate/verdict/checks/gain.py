"""Doubt the scale of an image whose gain was fitted to nearly linear data, or beside loss."""

from ...findings import Finding, doubt
from ...pixels import ray_phases
from ..candidate import Candidate
from ..likeness import WEAK_PHASE

# Ablation suite: gains.
# With a loss of this many nepers along a ray, the conservation of energy no longer fixes a gain.
# Discs were then 30% off at a phase of 3, and right at 7.
_LOSSY, _LOSSY_PHASE = 0.15, 4.5
# Below this phase the gain takes up as much as four fifths of a loss, so even a small one is
# suspect. Images whose loss was under this share of the phase were right; wrong ones showed 0.09.
_HIDDEN_LOSS_PHASE, _HIDDEN_LOSS_SHARE = 2.5, 0.03
_UNSEEN = 0.5  # of the misfit: a loss that leaves less raises it by only a tenth
_ALWAYS_SEEN = 0.05  # more than this shows even beside a laboratory's errors


def check_gain(candidate: Candidate) -> Finding | None:
    if candidate.fit is None or "fit_gain" not in candidate.options:
        return None
    phases = ray_phases(candidate.image, candidate.kr)
    phase, loss = float(phases.abs().max()), float(phases.imag.max())
    if phase < WEAK_PHASE:  # a gain then looks like a contrast
        cause = f"the scattering is weak (a phase of {phase:.2g})"
    elif phase < _LOSSY_PHASE and loss > _LOSSY:
        cause = f"the scatterer is lossy and small (a phase of {phase:.2g})"
    elif phase < _HIDDEN_LOSS_PHASE and loss > _HIDDEN_LOSS_SHARE * phase:
        cause = f"the scatterer is small (a phase of {phase:.2g}) and may be lossy"
    elif candidate.fit.hidden_loss < min(_UNSEEN * (candidate.misfit or 0), _ALWAYS_SEEN):
        cause = "a lossy scatterer with another gain would fit as well"
    else:
        return None
    return doubt(
        "gain_or_contrast",
        f"{cause}, so gain and contrast are inseparable: the shape holds, but the values of q "
        "cannot be trusted. Calibrate the data, or add higher frequencies.",
    )
