"""Obstacles where a sampling method finds the scatterer. benchmarks/waves.py checks them."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ...inverse.sampling import Sampling, outline
from ..grid import ROUGH, Grid

# A low level gives a solid body. A high one gives only the ridges, and leaves a cavity empty.
_LEVELS, _RAMP, _SHARE = (0.3, 0.6, 0.8), 0.2, 0.6
_ECHO_LEVEL = 0.45


def obstacle_starts(grid: Grid, data: Sequence[np.ndarray], with_echoes: bool) -> dict[str, Tensor]:
    """Return named parts with no contrast, and an obstacle where the indicator passes a level."""
    pixels = grid.pixels(ROUGH)
    samplings = [Sampling(k, rig, grid.disk.radius, pixels) for k, rig in grid.rigs]
    indicator = torch.from_numpy(outline(samplings, [scan[None] for scan in data], pixels)[0])
    drawn = {f"the outline above {level}": (indicator, level) for level in _LEVELS}
    # A sweep places each echo in depth, and so shows a thin wall on both sides.
    if with_echoes and len(data) > 1:
        pairs = zip(samplings, data, strict=True)
        echoes = abs(np.sum([sampling.echoes(scan) for sampling, scan in pairs], axis=0))
        drawn["the echoes"] = torch.from_numpy(echoes / echoes.max()), _ECHO_LEVEL
    shares = {
        name: _SHARE * ((image - level) / _RAMP).clamp(0, 1).to(grid.dtype).to(grid.device)
        for name, (image, level) in drawn.items()
    }
    return {name: torch.stack([0 * share, 0 * share, share]) for name, share in shares.items()}
