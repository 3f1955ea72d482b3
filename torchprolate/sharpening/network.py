"""The learned sharpener: a small convolutional network that adds what lies outside the modes.

Residual convolutions see the band-limited image at 2π pixels to the wavelength, whatever kR is,
scaled and turned in phase to a peak of 1. A pixel shuffle triples the resolution, and the part
within the kept modes is replaced by the given coefficients.
"""

import math
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from .. import _arguments
from .._files import shipped
from .._precision import full_precision
from .._tables import TableModule
from .._weights import frozen, in_half, opened, write_tensors
from ..inverse.synthesis import Synthesis
from ..pixels import averaging_matrix, inside_disk
from ..prolate.basis import ProlateBasis

FORMAT_VERSION = 1
FILE_NAME = "sharpener.safetensors"
ZOOM = 3  # output pixels across one input pixel


class Convolution(nn.Module):
    """A 3 × 3 convolution whose weight is a plain matrix, as Muon needs it."""

    def __init__(self, inputs: int, outputs: int, gain: float, dilation: int = 1) -> None:
        super().__init__()
        self.weight = nn.Parameter(gain * torch.randn(outputs, 9 * inputs) / math.sqrt(9 * inputs))
        self.bias, self.dilation = nn.Parameter(torch.zeros(outputs)), dilation

    def forward(self, state: Tensor) -> Tensor:
        kernel = self.weight.unflatten(1, (3, 3, -1)).permute(0, 3, 1, 2)
        return functional.conv2d(state, kernel, self.bias, 1, self.dilation, self.dilation)


def residual_blocks(channels: int, count: int) -> nn.ModuleList:
    """Return pairs of convolutions, each of whose results is to be added to its input."""
    return nn.ModuleList(
        nn.Sequential(
            Convolution(channels, channels, 1.4, 1 + index % 2),
            nn.SiLU(),
            Convolution(channels, channels, 0.3),
        )
        for index in range(count)
    )


class Sharpener(nn.Module):
    """Map band-limited ``(batch, 3, y, x)`` to two sharp parts on `ZOOM` times as many pixels.

    The inputs are the image's two parts and the disk's mask, at 2π pixels to the wavelength.
    """

    def __init__(self, channels: int = 48, blocks: int = 5) -> None:
        super().__init__()
        self.architecture = {
            "channels": _arguments.count("channels", channels, 4096),
            "blocks": _arguments.count("blocks", blocks, 256),
        }
        self.entry = Convolution(3, channels, 2.0)
        self.blocks = residual_blocks(channels, blocks)
        self.exit = Convolution(channels, 2 * ZOOM**2, 0.0)

    def forward(self, inputs: Tensor) -> Tensor:
        state = self.entry(inputs.clone(memory_format=torch.channels_last))
        for block in self.blocks:
            state = state + block(state)
        return functional.pixel_shuffle(0.1 * self.exit(state), ZOOM)


class SharpenerGrids(TableModule):
    """The fixed steps around the network, for one basis and one size of image."""

    mask: Tensor
    support: Tensor
    averaging: Tensor
    inside: Tensor

    def __init__(
        self,
        basis: ProlateBasis,
        image_size: int | None = None,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        across = math.ceil(basis.bandwidth - 1e-6)
        self.coarse = Synthesis(basis, across, dtype, device)
        self.fine = Synthesis(basis, ZOOM * across, dtype, device)
        self.image_size = image_size or self.fine.size
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        return {
            "mask": inside_disk(self.coarse.size).astype(float),
            "support": inside_disk(self.fine.size).astype(float),
            "averaging": averaging_matrix(self.image_size, self.fine.size),
            "inside": inside_disk(self.image_size).astype(float),
        }

    def forward(self, network: Sharpener, coefficients: Tensor) -> Tensor:
        """Map complex ``(batch, modes)`` to complex ``(batch, y, x)``."""
        # Turned so that the real part holds the most and is mostly positive, and scaled to a
        # peak of 1: the result is then proportional to any complex factor on the input.
        with full_precision(self.device):
            image = self.coarse(coefficients).flatten(1)
            peak = image.abs().amax(dim=1, keepdim=True).clamp(min=1e-30)
            image = image / peak
            turn = (image.square().sum(dim=1, keepdim=True) + 1e-12).sqrt().sgn()
            image = image * turn.conj()
            sign = 1 - 2 * (image.real.pow(3).sum(dim=1, keepdim=True) < 0).to(peak.dtype)
            image = (image * sign).unflatten(1, self.mask.shape)
        inputs = torch.stack([image.real, image.imag, self.mask.expand(image.shape)], dim=1)
        parts = network(inputs).to(self.dtype) * self.support
        with full_precision(self.device):
            added = torch.complex(*parts.unbind(1)) * (peak * turn * sign).unsqueeze(2)
            sharp = added + self.fine(coefficients - self.fine.analyse(added))
            if self.image_size == self.fine.size:
                return sharp
            parts = self.averaging @ torch.stack([sharp.real, sharp.imag]) @ self.averaging.T
            return torch.complex(*(parts * self.inside).unbind(0))


def write_sharpener(folder: Path, network: Sharpener, training: dict[str, object]) -> Path:
    """Write the weights into a folder, in float16, and return the file."""
    description = {
        "format_version": FORMAT_VERSION,
        "architecture": network.architecture,
        "training": training,
    }
    return write_tensors(folder / FILE_NAME, in_half(network), description)


def read_sharpener(path: Path) -> Sharpener:
    """Return the network in a weights file, frozen."""
    complaint = "is damaged, or holds no sharpener. Install torchprolate again, or train one."
    with opened(path, FORMAT_VERSION, complaint) as (description, state):
        return frozen(lambda: Sharpener(**description["architecture"]), state)


@lru_cache(maxsize=2)
def shipped_sharpener(dtype: torch.dtype, device: torch.device) -> Sharpener:
    """Return the network that ships with the package."""
    return read_sharpener(shipped("checkpoints") / "sharpener" / FILE_NAME).to(device, dtype)
