"""The trained prior: a small denoiser that knows nothing of the wavenumber or the rig."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from ... import _arguments
from ..._files import StrPath
from ..._weights import find_weights, frozen, in_half, opened, write_tensors
from ...findings import flag
from ...sharpening.network import Convolution, residual_blocks

FORMAT_VERSION = 1
FILE_NAME = "prior.safetensors"


class LearnedPrior(nn.Module):
    """A `Denoiser` that predicts the noise, in units of its level σ.

    Args:
        channels: Of the convolutions.
        blocks: Each is two of them.
        pixels: Across the disk, in the images that it was trained on; None if any will do.
    """

    def __init__(self, channels: int = 32, blocks: int = 3, pixels: int | None = None) -> None:
        super().__init__()
        self.architecture = {
            "channels": _arguments.count("channels", channels, 4096),
            "blocks": _arguments.count("blocks", blocks, 256),
        }
        self.pixels, self.entry = pixels, Convolution(4, channels, 1.0)
        self.blocks = residual_blocks(channels, blocks)
        self.exit = Convolution(channels, 1, 0.0)

    def noise(self, images: Tensor, sigma: Tensor) -> Tensor:
        """Return the noise of ``(batch, 1, y, x)`` over σ, which broadcasts with them."""
        # The last two inputs keep the noise near 1 at any σ. Without them the fit diverges.
        smooth = functional.avg_pool2d(images, 3, 1, 1, count_include_pad=False)
        level, detail = (1 + sigma.log() / 3).expand_as(images), (images - smooth) / sigma
        inputs = torch.cat([2 * images, level, (images / (4 * sigma)).tanh(), detail.asinh()], 1)
        state = self.entry(inputs.contiguous(memory_format=torch.channels_last))
        for block in self.blocks:
            state = state + block(state)
        return self.exit(state).to(images.dtype)

    def forward(self, images: Tensor, sigma: float) -> Tensor:
        return images - sigma * self.noise(images, images.new_tensor(sigma))


def write_prior(folder: Path, network: LearnedPrior, training: dict[str, Any]) -> Path:
    """Write the weights into a folder, in float16, and return the file."""
    description = {"format_version": FORMAT_VERSION, "network": "prior", "training": training}
    description |= {"architecture": network.architecture, "pixels": network.pixels}
    return write_tensors(folder / FILE_NAME, in_half(network), description)


def read_prior(name: StrPath) -> LearnedPrior:
    """Return the frozen network of a file, of a run's folder, or of a shipped prior's name."""
    if (path := find_weights(name, FILE_NAME)) is None:
        raise FileNotFoundError(
            f"there is no prior {str(name)!r}. Give tv, or the folder that "
            "`torchprolate train --config prior` wrote."
        )
    complaint = (
        "is damaged, or holds no prior. Give what `torchprolate train --config prior` wrote; a "
        f"corrector goes with {flag('model')}."
    )
    with opened(path, FORMAT_VERSION, complaint) as (stored, state):
        return frozen(
            lambda: LearnedPrior(**stored["architecture"], pixels=stored["pixels"]), state
        )
