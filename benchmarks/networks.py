"""The baselines: a plain MLP on the coefficients, and a U-Net on the Born image."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional


class MLP(nn.Module):
    """A residual MLP from complex ``(batch, modes)`` to the same."""

    def __init__(self, modes: int, width: int = 512, blocks: int = 4) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(2 * modes, width), nn.Linear(width, 2 * modes)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.LayerNorm(width),
                nn.Linear(width, 2 * width),
                nn.GELU(),
                nn.Linear(2 * width, width),
            )
            for _ in range(blocks)
        )
        for weight in self.last.parameters():
            nn.init.zeros_(weight)

    def forward(self, coefficients: Tensor) -> Tensor:
        state = self.first(100 * torch.view_as_real(coefficients).flatten(1)).float()
        for block in self.blocks:
            state = state + block(state)
        return coefficients + 0.01 * torch.complex(*self.last(state).float().chunk(2, dim=1))


def _convolutions(before: int, after: int) -> nn.Module:
    layers = [
        layer
        for width in (before, after)
        for layer in (
            nn.Conv2d(width, after, 3, padding=1, bias=False),
            nn.BatchNorm2d(after),
            nn.ReLU(True),
        )
    ]
    return nn.Sequential(*layers)


class UNet(nn.Module):
    """A U-Net of 0.8 million weights from complex ``(batch, y, x)`` to the same."""

    def __init__(self, widths: tuple[int, ...] = (24, 48, 96, 128)) -> None:
        super().__init__()
        self.down = nn.ModuleList(_convolutions(a, b) for a, b in pairwise((2, *widths)))
        self.up = nn.ModuleList(_convolutions(a + b, b) for a, b in pairwise(widths[::-1]))
        self.last = nn.Conv2d(widths[0], 2, 1)
        for weight in self.last.parameters():
            nn.init.zeros_(weight)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, image: Tensor) -> Tensor:
        state, skips = torch.view_as_real(image).permute(0, 3, 1, 2), list[Tensor]()
        for level in self.down:
            state = level(functional.max_pool2d(state, 2) if skips else state)
            skips.append(state)
        for level, skip in zip(self.up, skips[-2::-1], strict=True):
            state = level(torch.cat([functional.interpolate(state, scale_factor=2), skip], dim=1))
        return torch.complex(*self.last(state).float().unbind(1))
