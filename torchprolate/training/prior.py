"""Training a prior: a denoiser of the user's own images. It needs no solver, wavenumber or rig."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import _arguments
from ..fitting.priors.learned import LearnedPrior, write_prior
from ..io.contrasts import ImageStack
from .runs import DrawnData, NetworkTraining, network_sizes

_VALIDATION_STEPS = 8
_LEAST_IMAGES, _CROPS_OF_AN_IMAGE = 10, 4
_SIGMAS = 0.008, 0.4  # relative to the image's peak
_SCALES = 0.7, 1.15  # of that peak, which a fit knows only roughly
_ANYWHERE = 0.15  # the share of crops that need not hold an edge
Crops = tuple[Tensor, Tensor, Tensor]  # clean crops, their levels σ, and noise of level 1


class PriorData(DrawnData):
    """Small crops of images, with fresh noise at every step.

    Args:
        images: A file with `contrast`, real or complex ``(images, y, x)``, each spanning the disk.
            HDF5 is streamed. The last twentieth serves for validation.
        any_scale: Whether they show things of all sizes, so that a fit may use its own pixels.
        crop: Pixels across a crop.
        batch_size: Crops in a step, for each process.
        steps_per_epoch: Steps between validations and checkpoints.
        seed: Fixes the crops and the noise.
    """

    def __init__(
        self,
        images: str | None = None,
        any_scale: bool = False,
        crop: int = 24,
        batch_size: int = 32,
        steps_per_epoch: int = 500,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, _VALIDATION_STEPS, seed)
        if images is None:
            raise ValueError("there are no images to learn from. Give --data.images FILE.")
        self.stack, self.any_scale = ImageStack(images), any_scale
        self.pixels = _arguments.count(
            "the number of pixels across", self.stack.shape[0], _arguments.MAX_IMAGE_SIZE, 8
        )
        if self.stack.shape[1] != self.pixels:
            raise ValueError(
                f"{images}: its images have the shape {self.stack.shape}, but a prior needs square "
                "images that each span the imaging disk."
            )
        self.crop = min(
            _arguments.count("data.crop", crop, _arguments.MAX_IMAGE_SIZE, 8), self.pixels
        )
        self._usable, self._checksum = self.stack.overview()
        if len(self._usable) < _LEAST_IMAGES:
            raise ValueError(
                f"{images} has {len(self._usable)} images that are not empty, which is too few. "
                f"Give at least {_LEAST_IMAGES}, and better some hundreds."
            )

    @cached_property
    def description(self) -> dict[str, Any]:
        """Everything that determines the batches."""
        settings = {
            name: getattr(self, name) for name in ("any_scale", "crop", "batch_size", "seed")
        }
        return settings | {"images": self.stack.count, "checksum": self._checksum}

    def _crops(self, random: np.random.Generator, number: int) -> list[np.ndarray]:
        """Return crops of one image's real or imaginary part, most of them across an edge."""
        image = self.stack.read(number, number + 1)[0].astype(complex)
        parts = np.stack([image.real, image.imag]) / abs(image).max()
        parts = np.pad(parts, ((0, 0), *2 * [(self.crop // 4,) * 2])).astype(np.float32)
        edges = np.hypot(*np.gradient(parts, axis=(1, 2)))
        chances = edges + _ANYWHERE * edges.mean(axis=(1, 2), keepdims=True)
        places = np.cumsum(chances, dtype=float).searchsorted(
            random.random(_CROPS_OF_AN_IMAGE) * chances.sum(dtype=float)
        )
        crops = []
        for part, *place in zip(
            *np.unravel_index(places.clip(max=edges.size - 1), edges.shape), strict=True
        ):
            corner = place - random.integers(self.crop // 4, 3 * self.crop // 4, 2)
            top, left = corner.clip(0, parts.shape[1] - self.crop)
            crops.append(parts[part, top : top + self.crop, left : left + self.crop])
        return crops

    def draw(self, random: np.random.Generator, step: int, validates: bool) -> Crops:
        count = self.batch_size
        pool = np.split(self._usable, [-max(1, len(self._usable) // 20)])[validates]
        numbers = random.choice(pool, -(-count // _CROPS_OF_AN_IMAGE)).tolist()
        crops = np.stack([crop for number in numbers for crop in self._crops(random, number)])
        clean = crops[:count, None] * random.uniform(*_SCALES, (count, 1, 1, 1))
        sigma = np.exp(random.uniform(np.log(_SIGMAS[0]), np.log(_SIGMAS[1]), (count, 1, 1, 1)))
        first, second, third = map(
            torch.from_numpy, (clean, sigma, random.standard_normal(clean.shape))
        )
        return first.float(), second.float(), third.float()


class PriorTraining(NetworkTraining):
    """Train a denoiser on the share of the noise that it leaves.

    Args:
        architecture: Keywords of the network: channels and blocks.
        learning_rate: The peak rate, after a short warm-up and before a linear decay to zero.
        weight_decay: Of the matrices that Muon trains.
    """

    def __init__(
        self,
        architecture: dict[str, int] | None = None,
        learning_rate: float = 5e-3,
        weight_decay: float = 0.0,
    ) -> None:
        super().__init__(learning_rate, weight_decay)
        self.network = LearnedPrior(**network_sizes(architecture))

    def error(self, batch: Crops) -> Tensor:
        clean, sigma, noise = batch
        return (self.network.noise(clean + sigma * noise, sigma) - noise).square().mean().sqrt()

    def examples(self) -> tuple[dict[str, Tensor], float]:
        """Return named rows of validation crops, and half their width in radii of the disk."""
        clean, _, noise = (
            tensor[::_CROPS_OF_AN_IMAGE][:5].to(self.device) for tensor in self.data.batch(0, True)
        )
        rows = {"truth": clean, "noisy": clean + 0.1 * noise}
        rows["denoised"] = self.network(rows["noisy"], 0.1)
        return {
            name: crops[:, 0] for name, crops in rows.items()
        }, self.data.crop / self.data.pixels

    def write(self, folder: Path, training: dict[str, Any]) -> Path:
        self.network.pixels = None if self.data.any_scale else self.data.pixels
        return write_prior(folder, self.network, training)
