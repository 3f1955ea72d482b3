"""Training examples: the fixed layer's coefficients, their noise, and the true coefficients."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..equations import equation_named
from ..inverse.layer import LowRankInverse
from ..scattering.analysis import Analysis
from ..scattering.noise import add_noise
from ..scattering.scenes import SceneFamily
from ..scattering.solver import Scattering

_BATCH = 25


def make_examples(
    layer: LowRankInverse, data: Tensor, truth: Tensor, seed: Sequence[int]
) -> Tensor:
    """Return ``(scenes, 4, modes)``: clean, true, and multiplicative and additive noise of level 1.

    The layer is linear, so noise of any level can be added later without the data.
    """
    clean = layer.project(data)
    noises = [
        layer.project(add_noise(data, 1.0, kind, seed=[*seed, number])) - clean
        for number, kind in enumerate(("uniform", "additive"))
    ]
    return torch.stack([clean, truth, *noises], dim=1)


def _densities(contrasts: Tensor, seed: Sequence[int]) -> Tensor:
    """Return densities that follow the contrasts, each to a power of its own."""
    powers = np.random.default_rng([*seed, 2]).uniform(-0.5, 0.5, (len(contrasts), 1, 1))
    return (1 + contrasts.real).clamp(min=0.1) ** contrasts.real.new_tensor(powers)


class Simulator:
    """Simulate examples for one layer, on its device."""

    def __init__(self, layer: LowRankInverse, family: SceneFamily, resolution: float) -> None:
        self.layer, self.family = layer, family
        self.solver = Scattering(
            layer.wavenumber,
            layer.acquisition,
            layer.radius,
            resolution=resolution,
            device=layer.device,
            equation=layer.equation,
        )
        self.analysis = Analysis(layer.basis, self.solver.sampler)

    @torch.no_grad()
    def __call__(self, seed: Sequence[int], indices: range) -> Tensor:
        """Return the examples of these scenes. A scene depends only on `seed` and its index."""
        layer, solver, batches = self.layer, self.solver, []
        for start in range(0, len(indices), _BATCH):
            scenes = (
                self.family.draw(
                    np.random.default_rng([*seed, index]), layer.wavenumber.real, layer.radius
                )
                for index in indices[start : start + _BATCH]
            )
            samples = torch.stack([solver.sampler(scene) for scene in scenes])
            media = equation_named(layer.equation).components(
                samples, _densities(samples, [*seed, indices[start]])
            )
            data = solver.shells(media).masked_fill(solver.shells.unmeasured, torch.nan)
            truth = self.analysis.of_samples(samples)
            batches.append(make_examples(layer, data, truth, [*seed, indices[start], 1]))
        return torch.cat(batches).cpu()
