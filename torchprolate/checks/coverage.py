"""Doubt any image from a rig that cannot determine one."""

import numpy as np
import torch
from torch import Tensor

from ..acquisition import Acquisition
from ..pixels import spatial_frequencies
from .evidence import Evidence
from .noise import reciprocal_block

_LEAST_ENTRIES = 0.3  # times (kR)², which is about the number of modes that the disk holds
_SEEN = 3e-4  # of the strongest spatial frequency
_MOST_UNSEEN = 0.3  # of the spatial frequencies below k, which carry the contrast's values
_LEAST_OF_A_VOLUME = 0.3  # tilted beams leave a cone unseen, which the prior fills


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


def volume_coverage_doubt(
    coverage: Tensor, shape: tuple[int, ...], wavenumber: float
) -> str | None:
    """Judge a rig by its `coverage` of the grid of ``rfftn``; `wavenumber` is in 1 / voxel."""
    z, y, x = (
        2 * np.pi * np.fft.fftfreq(n)[:kept] for n, kept in zip(shape, coverage.shape, strict=True)
    )
    low = z[:, None, None] ** 2 + y[:, None] ** 2 + x**2 <= (wavenumber / 2) ** 2
    if (seen := coverage.numpy(force=True)[low].clip(0, 1).mean()) >= _LEAST_OF_A_VOLUME:
        return None
    return (
        f"the volume cannot be trusted: the views see only {seen:.0%} of the low spatial "
        "frequencies, so many volumes fit. Measure more views, over wider angles."
    )
