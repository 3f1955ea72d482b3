"""Rytov's image, which is right for smooth media even where their phase is large."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...inverse.rytov import RytovTransform
from .born import BornStart, far_fields


class RytovStart:
    """Uses the forward half of the far field."""

    name = "Rytov"

    def __init__(self, born: BornStart) -> None:
        self._born = born

    @cached_property
    def _transform(self) -> RytovTransform:
        born, rig = self._born, self._born.layer.acquisition
        return RytovTransform(born.kr, rig, torch.float32, born.device)

    def __call__(self, matrices: list[np.ndarray]) -> list[Tensor]:
        layer = self._born.layer
        images = layer(self._transform(far_fields(layer, matrices), backward=False)).image
        return list(images + images * images / 4)  # Rytov's image is 2(n - 1), and q = n² - 1
