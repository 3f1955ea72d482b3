"""Training the sharpener. It needs no solver: its examples are projections of random scenes."""

from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..inverse.synthesis import Synthesis
from ..metrics import relative_error
from ..pixels import pixel_averages, pixel_centres
from ..prolate.basis import ProlateBasis
from ..scattering.scenes import SceneFamily
from ..sharpening.network import Sharpener, SharpenerGrids, read_sharpener, write_sharpener
from .runs import DrawnData, NetworkTraining, network_sizes
from .soft_scenes import softened

Projections = tuple[int, Tensor, Tensor]  # which layer, noisy coefficients, true pixel averages


class SharpenerData(DrawnData):
    """Fresh scenes at every step, with their coefficients on one of several layers.

    Args:
        layers: Pairs of kR and cutoff, which the steps take in turn.
        family: The distribution of scenes.
        noise: The largest relative error of the coefficients. Most examples get far less.
        batch_size: Examples in a step, for each process.
        steps_per_epoch: Steps between validations and checkpoints.
        validation_steps: Projectionses for validation.
        seed: Fixes the scenes and the noise.
        soft_share: Of scenes with no edges at all.
    """

    def __init__(
        self,
        layers: list[list[float]] | None = None,
        family: SceneFamily = SceneFamily(),  # noqa: B008
        noise: float = 0.05,
        batch_size: int = 16,
        steps_per_epoch: int = 500,
        validation_steps: int = 8,
        seed: int = 0,
        soft_share: float = 0.0,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, validation_steps, seed)
        self.layers, self.family = layers or [[16.0, 0.1]], family
        self.noise, self.soft_share = noise, soft_share

    @property
    def description(self) -> dict[str, Any]:
        """Everything that determines the batches."""
        names = "layers", "noise", "batch_size", "seed", "soft_share"
        return {name: getattr(self, name) for name in names} | asdict(self.family)

    @cached_property
    def bases(self) -> list[ProlateBasis]:
        return [ProlateBasis(2 * size, cutoff) for size, cutoff in self.layers]

    @cached_property
    def _samplers(self) -> list[Synthesis]:
        """Each basis on twice the pixels of the network's output."""
        sizes = (2 * SharpenerGrids(basis).image_size for basis in self.bases)
        return [Synthesis(*pair, None, None) for pair in zip(self.bases, sizes, strict=True)]

    def draw(self, random: np.random.Generator, step: int, validates: bool) -> Projections:
        which = step % len(self.bases)
        sampler, count = self._samplers[which], self.batch_size
        x, y = np.meshgrid(*2 * [pixel_centres(sampler.size).astype(np.float32)])
        scenes = (self.family.draw(random, self.layers[which][0]) for _ in range(count))
        samples = np.stack([scene.evaluate(x, y, 2 / sampler.size) for scene in scenes])
        samples, softness = samples.astype(np.complex64), random.spawn(1)[0]
        for index in np.flatnonzero(softness.random(count) < self.soft_share):
            samples[index] = softened(softness, samples[index], self.layers[which][0])
        images = torch.from_numpy(samples)
        clean = sampler.analyse(images)

        # From white to that of the fixed layer, which is largest in the modes of small |α|.
        colour = abs(sampler.basis.eigenvalues) ** -random.random((count, 1))
        white = random.standard_normal((count, clean.shape[1], 2)).view(complex)[..., 0]
        noise = torch.from_numpy(colour * white).to(clean.dtype)
        level = self.noise * torch.from_numpy(random.random((count, 1)) ** 2).float()
        noise *= level * clean.norm(dim=1, keepdim=True) / noise.norm(dim=1, keepdim=True)
        return which, clean + noise, pixel_averages(images, 2)


class SharpenerTraining(NetworkTraining):
    """Train a sharpener on the contrast error.

    Args:
        architecture: Keywords of the network: channels and blocks.
        learning_rate: The peak rate, after a short warm-up and before a linear decay to zero.
        weight_decay: Of the matrices that Muon trains.
        pretrained: A sharpener's weights to start from; they set the architecture.
    """

    def __init__(
        self,
        architecture: dict[str, int] | None = None,
        learning_rate: float = 5e-3,
        weight_decay: float = 0.0,
        pretrained: str | None = None,
    ) -> None:
        super().__init__(learning_rate, weight_decay)
        self.network = Sharpener(**network_sizes(architecture))
        if pretrained is not None:
            self.network = read_sharpener(Path(pretrained)).requires_grad_().train()

    def setup(self, stage: str) -> None:
        self.grids = nn.ModuleList(SharpenerGrids(basis) for basis in self.data.bases)

    def error(self, batch: Projections) -> Tensor:
        which, coefficients, truth = batch
        return relative_error(self.grids[which](self.network, coefficients), truth, 2).mean()

    def examples(self) -> tuple[dict[str, Tensor], float]:
        """Return named rows of validation images, and their radius."""
        _, coefficients, truth = self.data.batch(0, True)
        grids, coefficients = self.grids[0], coefficients[:5].to(self.device)
        assert isinstance(grids, SharpenerGrids)
        smooth, sharp = grids.fine(coefficients), grids(self.network, coefficients)
        return {"truth": truth[:5], "band-limited": smooth, "sharpened": sharp}, 1.0

    def write(self, folder: Path, training: dict[str, Any]) -> Path:
        return write_sharpener(folder, self.network, training)
