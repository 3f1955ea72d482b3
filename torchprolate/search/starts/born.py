"""The linear image."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..._tables import moved_to
from ...harmonics import needed_directions
from ...inverse.layer import LowRankInverse
from ...measurement.transition import data_of
from .sample import Sample

_CUTOFF = 0.3  # whatever the user's cutoff, a start keeps only the modes that the data show well


class BornStart:
    """The fixed layer's image. Other starts borrow its layer and its pixels."""

    name = "Born"

    def __init__(self, kr: float, pixels: int, device: torch.device) -> None:
        self.kr, self.pixels, self.device = kr, pixels, device

    @cached_property
    def layer(self) -> LowRankInverse:
        """The fixed layer for complete far fields, with lengths in units of the radius."""
        directions, placement = needed_directions(self.kr) + 3, (torch.float32, self.device)
        return LowRankInverse(self.kr, directions, 1.0, _CUTOFF, self.pixels, "auto", *placement)

    def __call__(self, samples: list[Sample]) -> list[Tensor]:
        return self.of_matrices([sample.matrix for sample in samples])

    def of_matrices(self, matrices: list[np.ndarray]) -> list[Tensor]:
        """Return the images of scatterers with these transition matrices."""
        return list(self.layer(far_fields(self.layer, matrices)).image)


def far_fields(layer: LowRankInverse, matrices: list[np.ndarray]) -> Tensor:
    """Return what a layer's rig would measure of scatterers with these transition matrices."""
    data = data_of(np.stack(matrices), layer.wavenumber, layer.acquisition)
    return moved_to(layer, torch.from_numpy(data))
