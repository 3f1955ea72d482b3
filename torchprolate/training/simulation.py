"""Simulated examples, and the settings of the scene family that they come from."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..equations import equation_named
from ..inverse.layer import LowRankInverse
from ..pixels import pixel_centres
from ..scattering.analysis import Analysis
from ..scattering.phantoms import Phantom
from ..scattering.scenes import SceneFamily, VariedScenes
from ..scattering.solver import Scattering
from .batches import projected_examples, whole_examples

_BATCH = 25
_PROBE_SCENES, _PROBE_PIXELS = 32, 32


def drawn(family: SceneFamily, seed: Any, wavenumber: float, radius: float) -> Phantom:
    """Return the scene that a family draws from a seed or a generator, if it is a phantom."""
    scene = family.draw(np.random.default_rng(seed), wavenumber, radius)
    if not isinstance(scene, Phantom):
        raise TypeError(
            f"data.family drew a {type(scene).__name__}, but draw must return a Phantom. Wrap an "
            "image as torchprolate.scattering.PixelImage(image, radius)."
        )
    return scene


def family_settings(family: SceneFamily, wavenumber: float, radius: float) -> dict[str, Any]:
    """Return what identifies a family of scenes in a cache or a checkpoint.

    The code of a user's own family may change, so it is known by some scenes that it draws.
    """
    if type(family) in (SceneFamily, VariedScenes):
        return asdict(family)
    x, y = np.meshgrid(*2 * [radius * pixel_centres(_PROBE_PIXELS)])
    scenes = [
        drawn(family, [number], wavenumber, radius).evaluate(x, y)
        for number in range(_PROBE_SCENES)
    ]
    moments = [abs((scene * np.exp(x / radius + 1j * y / radius)).sum()) for scene in scenes]
    digest = hashlib.sha256(" ".join(f"{moment:.4g}" for moment in moments).encode()).hexdigest()
    limits = asdict(family) if isinstance(family, SceneFamily) else {}
    plain = {name: value for name, value in limits.items() if isinstance(value, int | float | str)}
    return plain | {"draws": f"{type(family).__name__} {digest[:8]}"}


def _densities(contrasts: Tensor, seed: Sequence[int]) -> Tensor:
    """Return densities that follow the contrasts, each to a power of its own."""
    powers = np.random.default_rng([*seed, 2]).uniform(-0.5, 0.5, (len(contrasts), 1, 1))
    return (1 + contrasts.real).clamp(min=0.1) ** contrasts.real.new_tensor(powers)


class Simulator:
    """Simulate projected or `whole` examples for one layer, on its device."""

    def __init__(
        self, layer: LowRankInverse, family: SceneFamily, resolution: float, whole: bool = False
    ) -> None:
        self.layer, self.family, self.whole = layer, family, whole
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
            scenes = [
                drawn(self.family, [*seed, index], layer.wavenumber.real, layer.radius)
                for index in indices[start : start + _BATCH]
            ]
            samples = torch.stack([solver.sampler(scene) for scene in scenes])
            media = equation_named(layer.equation).components(
                samples, _densities(samples, [*seed, indices[start]])
            )
            data = solver.shells(media).masked_fill(solver.shells.unmeasured, torch.nan)
            truth = self.analysis.of_samples(samples)
            if self.whole:
                images = np.stack([scene.image(layer.image_size, layer.radius) for scene in scenes])
                batches.append(whole_examples(data, truth, torch.from_numpy(images)))
            else:
                batches.append(projected_examples(layer, data, truth, [*seed, indices[start], 1]))
        return torch.cat(batches).cpu()
