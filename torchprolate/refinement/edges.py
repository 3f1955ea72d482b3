"""The end of a fit: the learned sharpener redraws what the data cannot see."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from ..prolate.basis import ProlateBasis
from ..scattering.analysis import Analysis
from .descent import Bounds, Effort, Fit, descend
from .problem import Problem, each
from .sharpener import SharpenerGrids, shipped_sharpener
from .waves import Wave

# The network's kR: below, the disk holds hardly a wavelength; above, its tables outgrow the fit's.
_SIZES = 3.0, 80.0
# The sharpened image is kept if one step brings its misfit within this factor, plus this much, of
# the fit's own. A larger one shows that multiple scattering did see beyond the band.
_SLACK = 1.03, 0.0015
_CONFIRMED = 0.7  # of the change that the network would make
# In units of 2k. On trial scenes with edges, the network put into this fringe of the band 0.37 to
# 0.65 times the norm of the band's outer half, and on smooth ones below 0.2.
_OUTER, _FRINGE, _SMOOTH = (0.5, 1.0), (1.05, 1.4), 0.27
_EDGELESS = 0.01  # of the image's norm; any real edge puts several times as much there


class Edges:
    """Replaces what lies beyond the band of 2k, where total variation is only a fair guess.

    On random scenes that cuts the contrast error by a quarter, and it spares gratings.
    """

    def __init__(self, wave: Wave) -> None:
        self.wave, self.apply = wave, _SIZES[0] <= wave.size <= _SIZES[1]

    @cached_property
    def _tables(self) -> tuple[Analysis, SharpenerGrids]:
        wave, basis = self.wave, ProlateBasis(2 * self.wave.size, 0.1)
        grids = SharpenerGrids(basis, wave.pixels, wave.dtype, wave.device)
        return Analysis(basis, wave.sampler), grids

    def redrawn(self, parts: Tensor) -> Tensor:
        """Return parts ``(batch, 2, y, x)`` with the same coefficients, and the network's edges."""
        (analysis, grids), wave = self._tables, self.wave
        samples = wave.sampler.interpolate(torch.complex(*parts.unbind(1)))
        image = grids(shipped_sharpener(wave.dtype, wave.device), analysis.of_samples(samples))
        return torch.stack([image.real, image.imag], dim=1)

    def is_smooth(self, redrawn: Tensor) -> bool:
        """Tell whether the network found no edges in parts ``(2, y, x)``."""
        spectrum = torch.fft.fft2(redrawn.cpu(), norm="ortho")
        waves = torch.fft.fftfreq(redrawn.shape[-1], 1 / redrawn.shape[-1]) * torch.pi
        reach = waves.unsqueeze(1).hypot(waves) / (2 * self.wave.size)
        outer, fringe = (
            spectrum[:, (low < reach) & (reach < high)].norm() for low, high in (_OUTER, _FRINGE)
        )
        return bool(fringe < _SMOOTH * outer or fringe < _EDGELESS * spectrum.norm())

    @torch.no_grad()
    def __call__(
        self,
        problem: Problem,
        fit: Fit,
        bounds: Bounds,
        effort: Effort,
        tick: Callable[[], object],
        start: Tensor | None = None,
    ) -> tuple[Fit, Tensor]:
        """Return the better fit of each scan, and for which scans that is the sharpened one.

        A user's `start` that the data hardly moved is trusted to know more than the network.
        """
        if not self.apply:
            return fit, torch.zeros_like(fit.misfit, dtype=torch.bool)
        step = replace(effort, steps=1, weight=effort.weight / 2)
        other = descend(problem, self.redrawn(fit.parts), bounds, step, tick)
        kept = other.misfit <= _SLACK[0] * fit.misfit + _SLACK[1]
        if start is not None:
            moved, redrawn = (
                (one - fit.parts).flatten(1).norm(dim=1) for one in (start, other.parts)
            )
            kept = torch.logical_and(kept, moved > _CONFIRMED * redrawn)
        pairs = zip(other[:4], fit, strict=False)
        chosen = [torch.where(each(kept, new.ndim - 1), new, old) for new, old in pairs]
        return Fit(chosen[0], chosen[1], chosen[2], chosen[3], fit.ending, fit.steps), kept
