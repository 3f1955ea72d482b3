"""Doubt any image from a rig that cannot determine one."""

import numpy as np
import torch

from ...acquisition import Acquisition
from ...findings import Finding, doubt
from ...measurement.noise import reciprocal_block
from ...pixels import spatial_frequencies
from ..candidate import Candidate

_LEAST_ENTRIES = 0.3  # times (kR)², which is about the number of modes that the disk holds
_BACKWARD = -0.9  # the cosine of the scattering angle
_SEEN = 3e-4  # of the strongest spatial frequency
_MOST_UNSEEN = 0.3  # of the spatial frequencies below k, which carry the contrast's values
_MOST_UNSEEN_OF_A_VOLUME = 0.7  # tilted beams leave a cone unseen, which the prior fills


def check_coverage(candidate: Candidate) -> Finding | None:
    kr, cause = candidate.kr, None
    if candidate.coverage is not None and not 1 - candidate.coverage <= _MOST_UNSEEN_OF_A_VOLUME:
        cause = f"the views see only {candidate.coverage:.0%} of the low spatial frequencies"
    elif (fit := candidate.fit) is not None:
        entries = sum(_independent_entries(agreement.rig) for agreement in fit.agreements)
        seen = torch.stack([power > _SEEN * power.max() for power in fit.transfers]).any(dim=0)
        low = spatial_frequencies(len(seen))[:, : seen.shape[1]] <= kr
        if all(hears_only_echoes(agreement.rig) for agreement in fit.agreements):
            cause = "the rig hears only what is thrown straight back, which shows edges, not values"
        elif entries < _LEAST_ENTRIES * kr**2:
            cause = f"{entries:.0f} independent measurements are too few for kR = {kr:.3g}"
        elif (unseen := 1 - float(seen[low].float().mean())) > _MOST_UNSEEN:
            cause = f"the rig does not see {unseen:.0%} of the low spatial frequencies"
    if cause is None:
        return None
    return doubt(
        "poor_coverage",
        f"the image cannot be trusted: {cause}, so many images fit. Measure from more directions.",
    )


def hears_only_echoes(rig: Acquisition) -> bool:
    """Tell whether every receiver stands beside its source, as when each antenna hears itself."""
    return bool(np.cos(rig.observation[:, None] - rig.incidence)[rig.measured].max() < _BACKWARD)


def _independent_entries(rig: Acquisition) -> float:
    """Return how many entries a rig measures, with a reciprocal pair as one."""
    block = rig.measured[np.ix_(*reciprocal_block(rig))]
    return float(rig.measured.sum() - np.triu(block & block.T, 1).sum())
