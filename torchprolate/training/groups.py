"""The examples of one wavenumber. A run over a range of kR has a group for each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..acquisition import fingerprint
from ..inverse.layer import LowRankInverse
from ..prolate.basis import ProlateBasis
from .batches import Batch, Noise, unpacked
from .cache import ExampleCache, ExamplesOnDisk

# A scene costs the corrector about (kR + 16)²; the constant stands for the work that every scene
# needs, however small. Steps of equal cost take scenes in inverse proportion to that.
_FIXED_COST_KR = 16

Shard = tuple[str, Callable[[], Tensor]]  # a name for its file, and what makes its examples


@dataclass(eq=False)
class Group:
    """The examples of one wavenumber, in either form of batches.py.

    Attributes:
        layers: The fixed layer of each acquisition, at the smallest cutoff.
        cutoffs: Those to train on. A larger one keeps a subset of the layers' modes.
        place: Its place among the groups.
        train: This process's share of the training examples.
        validation: All the validation examples.
        test: All those for a test.
    """

    layers: list[LowRankInverse]
    cutoffs: Sequence[float]
    place: int
    train: Tensor | ExamplesOnDisk = field(init=False)
    validation: Tensor = field(init=False)
    test: Tensor = field(init=False)

    @property
    def kr(self) -> float:
        return self.layers[0].basis.bandwidth / 2

    @property
    def weight(self) -> float:
        """The share of the scenes, and of the batch size, up to a factor common to all groups."""
        return (self.kr + _FIXED_COST_KR) ** -2

    def example_bytes(self, whole: bool) -> int:
        layer, modes = self.layers[0], len(self.layers[0].basis)
        entries = (
            modes + math.prod(layer.acquisition.shape) + layer.image_size**2 if whole else 4 * modes
        )
        return entries * torch.complex64.itemsize

    @cached_property
    def bases(self) -> list[ProlateBasis]:
        """The basis of each cutoff. Equal cutoffs share one."""
        layer = self.layers[0]
        others = set(self.cutoffs) - {layer.cutoff}
        bases = {cutoff: ProlateBasis(2 * self.kr, cutoff) for cutoff in others}
        return [bases.get(cutoff, layer.basis) for cutoff in self.cutoffs]

    @cached_property
    @torch.inference_mode(False)  # validation may come before the first step
    def kept_modes(self) -> list[Tensor]:
        """For each cutoff, the places of its modes among those of the examples."""
        places = {tuple(mode): place for place, mode in enumerate(self.layers[0].basis.modes)}
        return [torch.tensor([places[tuple(mode)] for mode in basis.modes]) for basis in self.bases]

    @property
    def geometry(self) -> dict[str, Any]:
        """The settings of the layers, in the form that caches and checkpoints store."""
        first = self.layers[0]
        names = "wavenumber", "radius", "cutoff", "damping"
        geometry = {name: getattr(first, name) for name in names}
        if first.wavenumber.imag:
            geometry["wavenumber"] = str(first.wavenumber)  # JSON has no complex numbers
        geometry["acquisitions"] = [fingerprint(layer.acquisition) for layer in self.layers]
        if first.equation != "scalar":  # what was stored before there were others has no entry
            geometry["equation"] = first.equation
        return geometry

    def batch(self, examples: Tensor, cutoff: int, noise: Noise | None) -> Batch:
        """Return the batch of these examples, on the modes of the cutoff at the place `cutoff`."""
        batch, kept = unpacked(examples, self.layers[0], noise), self.kept_modes[cutoff]
        return replace(
            batch,
            inputs=batch.inputs[:, kept],
            coefficients=batch.coefficients[:, kept],
            basis=self.place * len(self.cutoffs) + cutoff,
        )

    def images(self, coefficients: Tensor, cutoff: int) -> Tensor:
        """Return the images of coefficients on those modes, on the coefficients' device."""
        with torch.inference_mode(False):
            layer = self.layers[0].to(coefficients.device)
        padded = coefficients.new_zeros(len(coefficients), len(layer.basis))
        return layer.synthesize(
            padded.index_copy(1, self.kept_modes[cutoff].to(layer.device), coefficients)
        )

    def draw(self, number: int, size: int, seed: tuple[int, ...]) -> Tensor:
        """Return the examples of this group's `number`-th batch. Each pass shuffles them anew."""
        size = min(size, len(self.train))
        sweep, place = divmod(number, len(self.train) // size)
        order = _permutation((*seed, sweep), len(self.train))
        return self.train[order[place * size : (place + 1) * size]]


@lru_cache(maxsize=64)
def _permutation(seed: tuple[int, ...], count: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(count)


def in_memory(shards: Sequence[Shard], cache: ExampleCache | None, tick: Callable) -> Tensor:
    """Make or load shards, and join them. `tick` is told the number of examples in each."""
    loaded = []
    for name, make in shards:
        loaded.append(make() if cache is None else cache.shard(name, make))
        tick(len(loaded[-1]))
    return torch.cat(loaded)


def on_disk(shards: Sequence[Shard], cache: ExampleCache, tick: Callable) -> ExamplesOnDisk:
    """Make or check shards one at a time, and leave them in the cache."""
    for name, make in shards:
        tick(len(cache.shard(name, make)))
    return ExamplesOnDisk([cache.path(name) for name, _ in shards])
