"""Doubt an image if a very different one fits as well."""

import torch
from torch import Tensor

from .._checks import flag
from ..pixels import regridded, spatial_frequencies
from .evidence import Evidence

APART = 0.3  # the error at which the benchmarks call an image wrong
CLEARLY = 0.7  # a freer model must cut the misfit to this share
# Ablation suite: strong.
_HIDES_A_TURN = 0.08  # a phase that is a turn off adds about 0.04, which is lost in this misfit
# A small body of a high index is imitated, to within 2%, by a weaker one in a negative halo.
_HIGH_CONTRAST, _HALO = 2.5, -0.15
_LEAST_BAND = 4.0  # in units of 1 / R, so that a tiny disk still has a few frequencies


def band_distance(one: Tensor, other: Tensor, kr: float) -> float:
    """Return how far two images are apart within the band that the data see."""
    other = regridded(other, one.shape[-1])
    band = spatial_frequencies(one.shape[-1]) <= max(2 * kr, _LEAST_BAND)
    one, other = (torch.fft.fft2(parts.cpu()) * band for parts in (one, other))
    return float((one - other).norm() / torch.maximum(one.norm(), other.norm()).clamp(min=1e-30))


def as_good(misfit: float, best: float) -> bool:
    """Tell whether a misfit is too near the best one for the data to choose between the two."""
    return misfit < 1.15 * best + 0.005


def is_haloed(parts: Tensor) -> bool:
    """Tell whether a high contrast lies beside a negative one."""
    least, most = parts[0].aminmax()
    return bool(most > _HIGH_CONTRAST and least < _HALO)


def ambiguity_doubt(evidence: Evidence) -> str | None:
    haloed = len(evidence.rigs) == 1 and is_haloed(evidence.parts)
    if haloed or (evidence.may_wrap and evidence.misfits.max() > _HIDES_A_TURN):
        return (
            "the image cannot be trusted: it is too strong for one frequency, as a body with a "
            "whole turn more of phase may fit equally well. Add a lower frequency."
        )
    for rival in evidence.rivals:
        if (distance := band_distance(evidence.parts, rival.parts, evidence.kr)) <= APART:
            continue
        if rival.other_gain:
            return (
                "the image cannot be trusted: a lossy scatterer and a lossless one with another "
                f"gain fit equally well, but are {distance:.0%} apart. Calibrate the data, add "
                f"frequencies, or give {flag('lossless', True)} if that holds."
            )
        return (
            "the image cannot be trusted: different starts fit the data equally well, but end "
            f"{distance:.0%} apart. Measure with more sensors or frequencies."
        )
    return None
