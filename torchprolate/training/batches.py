"""A step's examples, in the two forms in which they are kept.

*Projected* examples are ``(scenes, 4, modes)``: the fixed layer's coefficients, the true ones, and
the coefficients of multiplicative and of additive noise at level 1. The layer is linear, so noise
of any level can be added later without the data.

*Whole* examples serve a loss that needs more. They are ``(scenes, entries)``: the true
coefficients, the data and the contrast, each flattened.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..inverse.layer import LowRankInverse
from ..scattering.noise import add_noise

_NOISE_KINDS = "uniform", "additive"


@dataclass
class Batch:
    """The examples of one step. It unpacks as the pair ``inputs, coefficients``.

    Attributes:
        inputs: The fixed layer's coefficients, complex ``(batch, modes)``.
        coefficients: The true ones.
        basis: The place of their basis in `ScatteringData.bases`.
        far_field: The data behind `inputs`, with their noise; NaN where the rig has a mask. It is
            there only if the module has a `loss`.
        contrast: Likewise the true contrast, complex ``(batch, y, x)``.
    """

    inputs: Tensor
    coefficients: Tensor
    basis: int = 0
    far_field: Tensor | None = None
    contrast: Tensor | None = None

    def __iter__(self) -> Iterator[Tensor]:
        return iter((self.inputs, self.coefficients))

    def __getitem__(self, place: int) -> Tensor:
        return tuple(self)[place]


class Noise(NamedTuple):
    """Each scene's error of gain and its levels of both kinds of noise, ``(3, scenes)``."""

    levels: np.ndarray
    seed: Sequence[int]

    def added(self, clean: Tensor, scaled: Tensor, white: Tensor) -> Tensor:
        """Return `clean` with these levels of two noises that have the level 1."""
        levels = torch.from_numpy(self.levels).to(clean.dtype).to(clean.device)
        gain, first, second = levels.view(3, -1, *(clean.ndim - 1) * [1])
        return (1 + gain) * (clean + first * scaled + second * white)


def _unit_noises(data: Tensor, seed: Sequence[int]) -> list[Tensor]:
    """Return the data with each kind of noise at level 1."""
    return [
        add_noise(data, 1.0, kind, seed=[*seed, place]) for place, kind in enumerate(_NOISE_KINDS)
    ]


def projected_examples(
    layer: LowRankInverse, data: Tensor, truth: Tensor, seed: Sequence[int]
) -> Tensor:
    """Return the projected examples of these data and their true coefficients."""
    clean = layer.project(data)
    noises = [layer.project(noisy) - clean for noisy in _unit_noises(data, seed)]
    return torch.stack([clean, truth, *noises], dim=1)


def whole_examples(data: Tensor, truth: Tensor, contrast: Tensor) -> Tensor:
    """Return whole examples."""
    return torch.cat(
        [part.flatten(1).to(truth.dtype).to(truth.device) for part in (truth, data, contrast)],
        dim=1,
    )


def unpacked(examples: Tensor, layer: LowRankInverse, noise: Noise | None) -> Batch:
    """Return the batch of either form of examples, on the CPU and on the layer's own modes."""
    if examples.ndim == 3:
        clean, truth, scaled, white = examples.unbind(1)
        return Batch(clean if noise is None else noise.added(clean, scaled, white), truth)
    shape, size = layer.acquisition.shape, layer.image_size
    truth, data, contrast = examples.split([len(layer.basis), math.prod(shape), size**2], dim=1)
    data = data.unflatten(1, shape)
    if noise is not None:
        data = noise.added(data, *(noisy - data for noisy in _unit_noises(data, noise.seed)))
    inputs = layer.project(data.to(layer.device)).cpu()
    return Batch(inputs, truth, 0, data, contrast.unflatten(1, (size, size)))
