"""An obstacle where a sampling method finds the scatterer."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...checks.transition import data_of
from ...inverse.sampling import Sampling, outline
from .born import BornStart


class OutlineStart:
    """Draws the indicator's ridges as a negative contrast, and leaves any cavity empty."""

    def __init__(self, name: str, born: BornStart, strength: float) -> None:
        self.name, self._born, self._strength = name, born, strength

    @cached_property
    def _sampling(self) -> Sampling:
        return Sampling(self._born.kr, self._born.layer.acquisition, 1.0, self._born.pixels)

    def __call__(self, matrices: list[np.ndarray]) -> list[Tensor]:
        data = data_of(np.stack(matrices), self._born.kr, self._born.layer.acquisition)
        image = -self._strength * outline([self._sampling], [data]) ** 2
        return list(torch.from_numpy(image.astype(np.complex64)).to(self._born.device))
