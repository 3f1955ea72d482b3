"""Rytov's image, which is right for smooth media even where their phase is large."""

from functools import cached_property

import torch
from torch import Tensor

from ..._tables import moved_to
from ...acquisition import Acquisition
from ...inverse.backpropagation import backpropagate
from ...inverse.rytov import RytovTransform, sees_forward
from ...scattering.iterative import points_across
from .far_field import FarFieldLayer, far_fields
from .sample import Sample


class RytovStart:
    """Uses the forward half of the far field."""

    name = "Rytov"

    def __init__(self, linear: FarFieldLayer) -> None:
        self._linear = linear

    @cached_property
    def _transform(self) -> RytovTransform:
        linear = self._linear
        return RytovTransform(linear.kr, linear.layer.acquisition, torch.float32, linear.device)

    def __call__(self, samples: list[Sample]) -> list[Tensor]:
        layer, matrices = self._linear.layer, [sample.matrix for sample in samples]
        images = layer(self._transform(far_fields(layer, matrices), backward=False)).image
        return list(images + images * images / 4)  # Rytov's image is 2(n - 1), and q = n² - 1


def can_backpropagate(wavenumber: complex, rig: Acquisition, kr: float) -> bool:
    """Tell whether `BackpropagatedStart` serves a rig."""
    return not wavenumber.imag and sees_forward(rig, kr)


class BackpropagatedStart:
    """Rytov's image with no fixed layer, for a large scatterer."""

    name = "Rytov"

    def __call__(self, samples: list[Sample]) -> list[Tensor]:
        return [self._image(sample) for sample in samples]

    def _image(self, sample: Sample) -> Tensor:
        rig, kr = sample.grid.rigs[sample.index][1], sample.grid.kr(sample.index)
        transform = RytovTransform(kr, rig, torch.float32, torch.device("cpu"))
        lines = transform.logarithms(moved_to(transform, torch.from_numpy(sample.data)[None]))[0]
        return backpropagate(lines, transform.step, transform.size, rig, points_across(kr))
