"""The full model of holograms: split steps through the volume, which keep the forward scattering.

Each slice multiplies the field by its phase. What that adds radiates with each plane wave's own
obliquity, so weak scattering is exact at every angle. Reflections are left out.
"""

import math
from functools import partial

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional

from .._tables import with_cpu_fallback
from ..pixels import averaging_matrix
from .views import Views, aperture

_SAMPLING = 1.3  # over the least at which the grid holds the waves that travel
_MARGIN = 1.2  # times the detector's width, so that waves that leave do not come round at once
_LEAST_COSINE = 0.3  # grazing waves would otherwise grow without bound


def scattered_fields(views: Views, contrast: Tensor) -> Tensor:
    """Return the envelopes that `focused` would give of a real or complex ``(z, y, x)``."""
    k, band = views.wavenumber, views.wavenumber * (1 + float(views.tilts.norm(dim=1).max()))
    coarser = max(1, math.pi / (_SAMPLING * band * views.pixel_size))
    counts = [math.ceil(n / coarser) for n in views.volume_shape]
    spacings = [
        views.pixel_size * n / count for n, count in zip(views.volume_shape, counts, strict=True)
    ]
    parts = torch.stack([contrast.real, contrast.imag]) if contrast.is_complex() else contrast[None]
    for count in counts:
        matrix = (
            np.eye(count) if count == parts.shape[1] else averaging_matrix(count, parts.shape[1])
        )
        parts = torch.tensordot(parts, parts.new_tensor(matrix), ([1], [1]))
    padded = [next_fast_len(math.ceil(_MARGIN * count)) for count in counts[1:]]
    frequencies = [views.frequencies(*pair) for pair in zip(padded, spacings[1:], strict=True)]
    # From the coarse grid's plane waves to the detector's pixels.
    to_rows, to_pixels = (
        torch.polar(
            along.new_ones(1) / len(along),
            along * ((torch.arange(n).to(along)[:, None] + 0.5) * views.pixel_size - h / 2),
        )
        for n, along, h in zip(views.shape, frequencies, spacings[1:], strict=True)
    )
    fields = []
    for group in views.groups(math.prod(counts)):
        batch = views[group]
        axial, slices = batch.axial(*frequencies), _turned(parts, batch.turns)
        step, obliquity = (
            batch.advance(axial, spacings[0]),
            batch.cosines / axial.clamp(min=_LEAST_COSINE),
        )
        spectrum = torch.zeros_like(step)
        for layer in slices.unbind(1):
            spectrum *= step
            if layer.any():
                field = 1 + torch.fft.ifft2(spectrum)[:, : counts[1], : counts[2]]
                phase = (
                    k
                    * spacings[0]
                    * ((batch.cosines**2 + layer).sqrt().nan_to_num() - batch.cosines)
                )
                screen = (
                    (1j * phase).exp()
                    if phase.is_complex()
                    else torch.complex(phase.cos(), phase.sin())
                )
                spectrum.addcmul_(obliquity, torch.fft.fft2((screen - 1) * field, padded))
        spectrum *= batch.advance(axial, -spacings[0] * (counts[0] - 1) / 2) * aperture(axial)
        fields.append(to_rows @ spectrum @ to_pixels.T)
    return torch.cat(fields)


def _turned(parts: Tensor, turns: Tensor) -> Tensor:
    """Return the contrast in the frame of each view, ``(views, n, y, e)``."""
    if turns.any():
        cos, sin, zero = turns.cos(), turns.sin(), torch.zeros_like(turns)
        rotations = torch.stack([cos, -sin, zero, sin, cos, zero], dim=1).view(-1, 2, 3)
        planes = parts.transpose(1, 2).flatten(0, 1).expand(len(turns), -1, -1, -1)
        grid = functional.affine_grid(rotations, list(planes.shape), align_corners=False)
        cubic = partial(functional.grid_sample, mode="bicubic", align_corners=False)
        planes = with_cpu_fallback(cubic, planes, grid)
        turned = planes.unflatten(1, (len(parts), -1)).transpose(2, 3)
    else:
        turned = parts.expand(len(turns), -1, -1, -1, -1)
    return turned[:, 0] if len(parts) == 1 else torch.complex(turned[:, 0], turned[:, 1])
