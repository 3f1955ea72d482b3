"""The complete far field of a scan on any rig, for the starts that need one."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..._tables import moved_to
from ...harmonics import needed_directions
from ...inverse.layer import LowRankInverse
from ...measurement.transition import data_of

_CUTOFF = 0.3  # whatever the user's cutoff, a start keeps only the modes that the data show well


class FarFieldLayer:
    """A fixed layer for complete far fields, built when a start first needs it."""

    def __init__(self, kr: float, pixels: int, device: torch.device) -> None:
        self.kr, self.pixels, self.device = kr, pixels, device

    @cached_property
    def layer(self) -> LowRankInverse:
        """Its lengths are in units of the radius."""
        directions, placement = needed_directions(self.kr) + 3, (torch.float32, self.device)
        return LowRankInverse(self.kr, directions, 1.0, _CUTOFF, self.pixels, "auto", *placement)


def far_fields(layer: LowRankInverse, matrices: list[np.ndarray]) -> Tensor:
    """Return what a layer's rig would measure of scatterers with these transition matrices."""
    data = data_of(np.stack(matrices), layer.wavenumber, layer.acquisition)
    return moved_to(layer, torch.from_numpy(data))
