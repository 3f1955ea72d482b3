"""The fit of a volume: a linear inverse of what the full model misses, and then the prior.

    minimise over q ≥ floor:   ½ ⟨q, H q⟩ - ⟨b, q⟩  +  λ Σ |∇q|

H is the rig's coverage of the spatial frequencies. At first b is Rytov's image. Later it is H q,
plus the linear inverse of log(measured / modelled). benchmarks/volumes.py checks the constants.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from .backprojection import Backprojection
from .propagation import scattered_fields
from .unwrapping import unwrapped_logarithm

_ROUNDS, _FIRST_STEPS, _STEPS = 4, 40, 20
_GAINING = 0.9  # another round follows only if the last one cut the misfit to this share
# λ, as a share of the peak times a wavelength: its least, and what each unit of noise adds.
_SMOOTHING, _FOR_NOISE = 0.0012, 0.01
_EDGE = 0.1  # of the peak: the steps of ADMM shrink the slopes by this much
_BOUND_PULL = 0.02
_LOSSY = 0.05  # of the integral of Re q: an integral of Im q from which a loss is fitted
_BORDER = 0.08  # of the detector's width, where the residual is taken as noise


class VolumeFit(NamedTuple):
    """A complex contrast ``(z, y, x)``, its misfit, the noise, and how much the rig sees of it."""

    contrast: Tensor
    misfit: float
    noise: float
    coverage: Tensor


class _Variation:
    """ADMM on one real part, which keeps its state from one round to the next."""

    def __init__(self, like: Tensor, floor: float) -> None:
        self.floor, self.part, self._excess = floor, torch.zeros_like(like), torch.zeros_like(like)
        self._slopes = like.new_zeros(3, *like.shape)  # each with its dual variable added

    def improve(
        self, image: Tensor, coverage: Tensor, weight: float, edge: float, steps: int
    ) -> None:
        cycles = [
            torch.arange(n).to(image) / size
            for n, size in zip(coverage.shape, image.shape, strict=True)
        ]
        z, y, x = (4 * (math.pi * cycle).sin() ** 2 for cycle in cycles)
        stiffness = weight / edge
        inverse = 1 / (coverage + stiffness * (z[:, None, None] + y[:, None] + x) + _BOUND_PULL)
        for _ in range(steps):
            right = torch.add(image, self.part - self._excess, alpha=_BOUND_PULL)
            lengths = sum(slope.square() for slope in self._slopes).sqrt()  # type: ignore[union-attr]
            dual_share = edge / lengths.clamp_(min=edge)
            pulled = 1 - 2 * dual_share
            for axis, slope in enumerate(self._slopes):
                flow = slope * pulled
                right.add_(flow.roll(1, axis).sub_(flow), alpha=stiffness)
            free = torch.fft.irfftn(torch.fft.rfftn(right).mul_(inverse), image.shape)
            for axis, slope in enumerate(self._slopes):
                slope.mul_(dual_share).add_(free.roll(-1, axis)).sub_(free)
            self._excess += free
            self.part = self._excess.clamp(min=self.floor)
            self._excess -= self.part


def border_noise(fields: Tensor) -> float:
    """Return the root mean square at the borders of ``(views, rows, pixels)``."""
    rows, pixels = (math.ceil(_BORDER * count) for count in fields.shape[1:])
    strips = fields[:, :rows], fields[:, -rows:], fields[:, :, :pixels], fields[:, :, -pixels:]
    return float(torch.stack([strip.abs().square().mean() for strip in strips]).mean().sqrt())


def fit_volume(
    inverse: Backprojection,
    measured: Tensor,
    floor: float,
    lossless: bool,
    tick: Callable[[], object],
) -> VolumeFit:
    """Fit scattered envelopes from `focused`, with Re q ≥ `floor` and Im q ≥ 0."""
    views, level = inverse.views, float(measured.abs().square().mean().sqrt())
    images, coverage = inverse(unwrapped_logarithm(1 + measured))
    lossy = not lossless and images[1].sum() > _LOSSY * images[0].sum().abs()
    solvers = [_Variation(images[0], least) for least in (floor, 0.0)[: 1 + int(lossy)]]
    peak, noise = float(images.abs().max()), border_noise(measured) / level
    wavelength = 2 * math.pi / (views.wavenumber * views.pixel_size)
    best = VolumeFit(images[0], math.inf, noise, coverage[0])
    for number in range(_ROUNDS):
        weight = (_SMOOTHING + _FOR_NOISE * noise) * peak * wavelength
        for solver, image, seen in zip(solvers, images, coverage, strict=False):
            solver.improve(image, seen, weight, _EDGE * peak, _STEPS if number else _FIRST_STEPS)
        parts = [solver.part for solver in solvers]
        contrast = torch.complex(*parts) if lossy else parts[0]
        modelled = scattered_fields(views, contrast)
        misfit = float((modelled - measured).abs().square().mean().sqrt()) / level
        noise, last = border_noise(modelled - measured) / level, best.misfit
        best = VolumeFit(contrast, misfit, noise, coverage[0]) if not misfit > last else best
        tick()
        if not misfit < _GAINING * last or number == _ROUNDS - 1:
            break
        images = inverse(unwrapped_logarithm((1 + measured) / (1 + modelled))).parts
        for image, part, seen in zip(images, parts, coverage, strict=False):
            image += torch.fft.irfftn(torch.fft.rfftn(part) * seen, part.shape)
    return best._replace(contrast=best.contrast + 0j)
