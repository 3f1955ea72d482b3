"""Doubt an image if a very different one fits as well."""

import torch
from torch import Tensor

from ...findings import Finding, doubt, flag
from ...pixels import regridded, spatial_frequencies
from ..candidate import Candidate

APART = 0.3  # the error at which the benchmarks call an image wrong
CLEARLY = 0.7  # a freer model must cut the misfit to this share
# Ablation suite: strong.
_HIDES_A_TURN = 0.08  # a phase that is a turn off adds about 0.04, which is lost in this misfit
# A small body of a high index is imitated, to within 2%, by a weaker one in a negative halo.
_HIGH_CONTRAST, _HALO = 2.5, -0.15
_AS_GOOD = 1.15, 0.005  # the factor and the amount by which equally good fits differ in misfit
_LEAST_BAND = 4.0  # in units of 1 / R, so that a tiny disk still has a few frequencies


def band_distance(first: Tensor, other: Tensor, kr: float) -> float:
    """Return how far two images are apart within the band that the data see."""
    other = regridded(other, first.shape[-1])
    band = spatial_frequencies(first.shape[-1]) <= max(2 * kr, _LEAST_BAND)
    first, other = (torch.fft.fft2(parts.cpu()) * band for parts in (first, other))
    return float(
        (first - other).norm() / torch.maximum(first.norm(), other.norm()).clamp(min=1e-30)
    )


def as_good(misfit: float, best: float) -> bool:
    """Tell whether a misfit is too near the best one for the data to choose between the two."""
    return misfit < _AS_GOOD[0] * best + _AS_GOOD[1]


def is_haloed(parts: Tensor) -> bool:
    """Tell whether a high contrast lies beside a negative one."""
    least, most = parts[0].aminmax()
    return bool(most > _HIGH_CONTRAST and least < _HALO)


def check_ambiguity(candidate: Candidate) -> Finding | None:
    if (fit := candidate.fit) is None:
        return None
    haloed = not fit.is_swept and is_haloed(fit.parts)
    worst = max(agreement.misfit for agreement in fit.agreements)
    if haloed or (fit.may_wrap and worst > _HIDES_A_TURN):
        return doubt(
            "too_strong",
            "the image cannot be trusted: it is too strong for one frequency, as a body with a "
            "whole turn more of phase may fit equally well. Add a lower frequency.",
        )
    for rival in fit.rivals:
        if (distance := band_distance(fit.parts, rival.parts, candidate.kr)) <= APART:
            continue
        if rival.other_gain:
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
