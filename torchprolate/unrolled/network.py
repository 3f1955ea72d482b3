"""The shipped image network of a pass: a small U-Net. `passes.py` says what it maps to what."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from .. import _arguments
from ..sharpening.network import Convolution

IMAGE_INPUTS, SCALAR_INPUTS = 12, 12
INPUTS = IMAGE_INPUTS + SCALAR_INPUTS
OUTPUTS = 15
_CONDITION_WIDTH = 96
_EXIT_GAIN = 0.2  # without it, one step of the optimiser can double the error bar


class _Block(nn.Module):
    """Two convolutions whose result is added to their input, with a gain and an offset between."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first = Convolution(channels, channels, 1.4)
        self.second = Convolution(channels, channels, 0.3)
        self.modulation = nn.Linear(_CONDITION_WIDTH, 2 * channels, bias=False)

    def forward(self, state: Tensor, condition: Tensor) -> Tensor:
        gain, offset = self.modulation(condition).unsqueeze(2).unsqueeze(3).chunk(2, dim=1)
        return state + self.second(
            functional.silu(torch.addcmul(offset, self.first(state), 1 + gain))
        )


class _Level(nn.Module):
    """The blocks at one resolution, around the levels of half that resolution and less."""

    def __init__(self, widths: Sequence[int], blocks: int) -> None:
        super().__init__()
        channels, *deeper = widths
        self.blocks = nn.ModuleList(_Block(channels) for _ in range(blocks))
        self.inner = _Level(deeper, blocks) if deeper else None
        if deeper:
            self.down = nn.Conv2d(channels, deeper[0], 2, stride=2)
            self.up = nn.ConvTranspose2d(deeper[0], channels, 2, stride=2)

    def forward(self, state: Tensor, condition: Tensor) -> Tensor:
        for place, block in enumerate(self.blocks):
            if self.inner is not None and place == len(self.blocks) // 2:
                state = state + self.up(self.inner(self.down(state), condition))
            state = block(state, condition)
        return state


class PassNetwork(nn.Module):
    """Map ``(batch, INPUTS, y, x)`` to ``(batch, OUTPUTS, y, x)``, which is zero before training.

    It works at a half, a quarter and an eighth of the pixels across. The inputs that are the same
    in every pixel set the gains and offsets of its blocks.

    Args:
        channels: The width at the finest level. The others have 4/3 and twice as many.
        blocks: How many residual blocks each level has.
    """

    def __init__(self, channels: int = 48, blocks: int = 3) -> None:
        super().__init__()
        self.architecture = {
            "channels": _arguments.count("channels", channels, 1024),
            "blocks": _arguments.count("blocks", blocks, 64),
        }
        self.condition = nn.Sequential(
            nn.Linear(SCALAR_INPUTS, _CONDITION_WIDTH),
            nn.SiLU(),
            nn.Linear(_CONDITION_WIDTH, _CONDITION_WIDTH),
            nn.SiLU(),
        )
        self.entry = Convolution(4 * IMAGE_INPUTS, channels, 1.0)
        self.levels = _Level([channels, 4 * channels // 3, 2 * channels], blocks)
        self.exit = Convolution(channels, 4 * OUTPUTS, 0.0)

    def forward(self, inputs: Tensor) -> Tensor:
        images, scalars = inputs.split([IMAGE_INPUTS, SCALAR_INPUTS], dim=1)
        condition = self.condition(scalars.select(3, 0).select(2, 0))
        cells = functional.pixel_unshuffle(images, 2).clone(memory_format=torch.channels_last)
        state = self.levels(self.entry(cells), condition)
        return functional.pixel_shuffle(self.exit(_EXIT_GAIN * state), 2)
