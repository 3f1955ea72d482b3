"""The grid that a volume is computed on, and whether the memory holds it."""

import math

import torch

from ... import _arguments
from ..._memory import available_bytes
from ...findings import flag
from ...search.engines.split_steps import BYTES_PER_VOXEL
from ...volumes.backprojection import frequency_cells
from ...volumes.views import Views
from ..settings import Settings

# Bytes at the peak, as benchmarks/volumes.py measures them.
_FOR_A_CELL, _LINEAR = 48, 24  # in the linear image: for each cell of frequencies, and each voxel
_FOR_A_PIXEL, _FIXED = 40, 2**29  # of the frames; and for the batches that are worked on at once
_LEAST_SIZE = 16


def needed_bytes(views: Views, binning: float, fits: bool) -> float:
    """Estimate the memory that the inversion of these views takes, once binned."""
    voxels = math.prod((binned := views.binned(binning)).volume_shape)
    linear = _FOR_A_CELL * frequency_cells(binned) + _LINEAR * voxels
    frames = _FOR_A_PIXEL * len(views) * math.prod(views.shape)
    return (
        max(linear, BYTES_PER_VOXEL * voxels if fits else 0) + frames + min(_FIXED, 2000 * voxels)
    )


def binning_for(views: Views, settings: Settings) -> float:
    """Return how many pixels go into a voxel. Refuse at once what the memory cannot hold."""
    pixels = views.shape[1]
    # `size` counts the voxels across the part that `radius` keeps.
    kept = min(pixels, 2 * (settings.radius or math.inf) / views.pixel_size)
    binning = min(
        max(1.0, kept / (settings.size or kept)), max(1.0, min(views.shape) / _LEAST_SIZE)
    )
    free = available_bytes(torch.device(settings.device))

    def fits(factor: float) -> bool:
        is_legal = math.prod(views.binned(factor).volume_shape) <= _arguments.MAX_VOXELS
        return is_legal and needed_bytes(views, factor, settings.auto) <= free

    # Pixels up to this size lose none of the waves. Larger ones are taken only to save memory.
    lossless = math.pi / (views.wavenumber * views.pixel_size * (1 + views.tilts.norm(dim=1).max()))
    if chosen := next(filter(fits, (min(binning, max(1.0, float(lossless))), binning)), None):
        return chosen
    shape, need = views.binned(binning).volume_shape, needed_bytes(views, binning, settings.auto)
    cause = f"needs about {need / 2**30:.3g} GiB of memory, but {free / 2**30:.3g} GiB are free"
    cause = "is above the limit of 512³" if math.prod(shape) > _arguments.MAX_VOXELS else cause
    sizes = range(int(kept / binning) // 8 * 8, _LEAST_SIZE - 1, -8)
    size = next((size for size in sizes if fits(kept / size / 1.02)), None)
    remedy = (
        f"Give {flag('size', size)}, which bins the frames"
        if size
        else "Keep fewer views, or crop them"
    )
    raise ValueError(f"a volume of {' × '.join(map(str, shape))} voxels {cause}. {remedy}.")
