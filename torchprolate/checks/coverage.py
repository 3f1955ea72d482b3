"""Doubt any image from a rig that cannot determine one."""

import numpy as np
import torch

from ..acquisition import Acquisition
from ..pixels import spatial_frequencies
from .evidence import Evidence
from .noise import reciprocal_block

_LEAST_ENTRIES = 0.3  # times (kR)², which is about the number of modes that the disk holds
_SEEN = 3e-4  # of the strongest spatial frequency
_MOST_UNSEEN = 0.3  # of the spatial frequencies below k, which carry the contrast's values


def independent_entries(rig: Acquisition) -> float:
    """Return how many entries a rig measures, with a reciprocal pair as one."""
    block = rig.measured[np.ix_(*reciprocal_block(rig))]
    return float(rig.measured.sum() - np.triu(block & block.T, 1).sum())


def coverage_doubt(evidence: Evidence) -> str | None:
    kr, entries = evidence.kr, sum(independent_entries(rig) for _, rig in evidence.rigs)
    seen = torch.stack([one > _SEEN * one.max() for one in evidence.transfers]).any(dim=0)
    low = spatial_frequencies(len(seen))[:, : seen.shape[1]] <= kr
    unseen = 1 - float(seen[low].float().mean())
    if entries < _LEAST_ENTRIES * kr**2:
        cause = f"{entries:.0f} independent measurements are too few for kR = {kr:.3g}"
    elif unseen > _MOST_UNSEEN:
        cause = f"the rig does not see {unseen:.0%} of the low spatial frequencies"
    else:
        return None
    return (
        f"the image cannot be trusted: {cause}, so many images fit. Measure from more directions."
    )
