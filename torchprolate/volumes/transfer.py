"""How strongly a set of views sees each spatial frequency of a volume."""

import math

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from .views import Views

_BLUR = 0.7  # in steps of the frequency, since a finite frame sees each with its neighbours
_UNSEEN = 0.06  # the transfer where no view sees, beside a typical 1
_MOST_VIEWS = 200  # more would only repeat the pattern


def hologram_transfer(views: Views, magnitudes: bool) -> Tensor:
    """Return the density of the views' caps on the grid of ``rfftn``, relative to a typical one."""
    shape, k, some = views.volume_shape, views.wavenumber, views[:: -(len(views) // -_MOST_VIEWS)]
    rows, pixels = (views.frequencies(count) for count in views.shape)
    counts, cells = torch.zeros(math.prod(shape)), views.pixel_size / (2 * math.pi)
    for view in (some[number : number + 1] for number in range(len(some))):
        axial = view.axial(rows, pixels)
        depth, weights = k * (axial - view.cosines), (view.pupil(axial) / axial.clamp(min=0.3)) ** 2
        if magnitudes:
            # An intensity holds each plane wave beside its mirror image about the beam. A phase
            # object cancels in their sum, until the two caps have parted.
            mirror = view.axial(-rows, -pixels)
            parted = ((depth + k * (mirror - view.cosines)) * cells * shape[0] / 2).square()
            weights = weights * (1 - view.pupil(mirror) * (-parted).exp())
        cos, sin = view.turns.cos(), view.turns.sin()
        places = (
            pixels * sin + depth * cos,
            rows[:, None].expand_as(depth),
            pixels * cos - depth * sin,
        )
        for sign in (1, -1):
            z, y, x = (
                (sign * along * cells * count).round().long().flatten().cpu() % count
                for along, count in zip(places, shape, strict=True)
            )
            counts.index_add_(0, (z * shape[1] + y) * shape[2] + x, weights.flatten().cpu())
    density = gaussian_filter(counts.view(shape).numpy(), _BLUR, mode="wrap", truncate=3)
    density = density[..., : shape[2] // 2 + 1]
    typical = np.sum(density, dtype=float) / max(np.count_nonzero(density > 0.05), 1)
    return torch.from_numpy(density / np.float32(max(typical, 1e-6)) + _UNSEEN).to(views.turns)
