"""Doubt an image if a very different one fits as well."""

from ...findings import Finding, doubt, flag
from ..candidate import Candidate
from ..likeness import APART, band_distance, is_haloed

# A phase that is a turn off adds about 0.04, which is lost in this misfit. Ablation suite: strong.
_HIDES_A_TURN = 0.08


def check_ambiguity(candidate: Candidate) -> Finding | None:
    if (fit := candidate.fit) is None:
        return None
    haloed = not fit.is_swept and is_haloed(fit.parts, is_blurred=candidate.method == "model")
    worst = max(agreement.misfit for agreement in fit.agreements)
    if haloed or (candidate.may_wrap and worst > _HIDES_A_TURN):
        return doubt(
            "too_strong",
            "the image cannot be trusted: it is too strong for one frequency, as a body with a "
            "whole turn more of phase may fit equally well. Add a lower frequency.",
        )
    for other in fit.equals:
        if (distance := band_distance(fit.parts, other.parts, candidate.kr)) <= APART:
            continue
        if other.has_other_gain:
            return doubt(
                "gain_or_contrast",
                "the image cannot be trusted: a lossy scatterer and a lossless one with another "
                f"gain fit equally well, but are {distance:.0%} apart. Calibrate the data or, if "
                f"the scatterer has no loss, give {flag('lossless', True)}.",
            )
        return doubt(
            "ambiguous",
            "the image cannot be trusted: different starts fit the data equally well, but end "
            f"{distance:.0%} apart. Measure with more sensors or frequencies.",
        )
    return None
