"""The start that the shipped unrolled model makes, from one wavenumber or from a whole sweep."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..._tables import moved_to
from ...equations.equation import contrast_of
from ...measurement.transition import data_of
from ...unrolled.pipeline import last_estimate, scans_at_once
from ...unrolled.self_test import shipped_networks
from ...unrolled.weights import SHIPPED_MODEL
from ..models import Models
from .sample import Sample

_PASSES = 2  # the descent that follows does as much as further ones would


@dataclass(frozen=True)
class UnrolledStart:
    """Climbs the wavenumbers that have the indices `rungs`."""

    models: Models
    rungs: tuple[int, ...]
    name: str = SHIPPED_MODEL

    def __call__(self, samples: list[Sample]) -> list[Tensor]:
        geometry, images = self.models.unrolled(self.rungs), list[Tensor]()
        networks, step = (
            shipped_networks(geometry.device, geometry.dtype),
            scans_at_once(geometry.top),
        )
        # The passes know no density. They would draw details that a fit with one cannot undo.
        passes = 0 if self.models.material.extras else _PASSES
        for first in range(0, len(samples), step):
            some = samples[first : first + step]
            data = [
                np.stack([_without_gaps(replace(sample, index=index)) for sample in some])
                for index in self.rungs
            ]
            scans = [moved_to(geometry, torch.from_numpy(rung)) for rung in data]
            images += contrast_of(last_estimate(geometry, networks, scans, passes)[1].parts)
        return images


def _without_gaps(sample: Sample) -> np.ndarray:
    """Return a scan, in which reciprocity fills any entry that its rig has and it lacks."""
    wavenumber, rig = sample.grid.rigs[sample.index]
    is_missing = np.isnan(sample.data) & rig.measured
    if not is_missing.any():
        return sample.data
    return np.where(is_missing, data_of(sample.matrix, wavenumber, rig), sample.data)
