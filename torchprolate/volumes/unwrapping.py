"""The complex logarithm of fields on a plane, with a phase that is continuous."""

import math

import torch
from torch import Tensor

_DARKEST = 0.05  # the logarithm of a darker pixel would outweigh all the others


def unwrapped_logarithm(fields: Tensor) -> Tensor:
    """Take the logarithm of ``(views, rows, pixels)``, with a phase near 0 at the borders."""
    phases = fields.angle()
    for phase in phases:
        steps = phase.diff(dim=0), phase.diff(dim=1)
        if max(step.abs().max() for step in steps if step.numel()) > math.pi:
            phase += 2 * math.pi * ((_smooth_phase(*steps) - phase) / (2 * math.pi)).round()
    return torch.complex(fields.abs().clamp(min=_DARKEST).log(), phases)


def _smooth_phase(down: Tensor, across: Tensor) -> Tensor:
    """Return the phase whose steps are nearest to the wrapped ones (Ghiglia and Romero, 1994)."""
    down, across = (
        torch.remainder(step + math.pi, 2 * math.pi) - math.pi for step in (down, across)
    )
    pad = torch.nn.functional.pad
    sources = pad(down, (0, 0, 1, 1)).diff(dim=0) + pad(across, (1, 1)).diff(dim=1)
    rows, pixels = sources.shape
    # Mirrored, the frame is periodic, and Poisson's equation is solved by an FFT.
    sources = torch.cat([sources, sources.flip(0)])
    spectrum = torch.fft.rfft2(torch.cat([sources, sources.flip(1)], dim=1))
    y, x = (torch.arange(n, device=down.device) for n in spectrum.shape)
    laplacian = 2 * (math.pi * y[:, None] / rows).cos() + 2 * (math.pi * x / pixels).cos() - 4
    laplacian[0, 0] = 1
    phase = torch.fft.irfft2(spectrum / laplacian)[:rows, :pixels]
    return (
        phase - torch.cat([phase[:, 0], phase[:, -1], *[phase[0], phase[-1]] * (rows > 1)]).median()
    )
