"""The full model of holograms: split steps through the volume, which keep the forward scattering.

Each slice multiplies the field by its phase. What that adds radiates with each plane wave's own
obliquity, so weak scattering is exact at every angle. Reflections are left out.

Within this file a volume is laid out as (z, x, y), and a frame as (pixels, rows). Turning about y
then moves whole lines.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional

from .._tables import with_cpu_fallback
from ..pixels import averaging_matrix
from .transfer import hologram_transfer
from .views import Views

_SAMPLING = 1.3  # over the least at which the grid holds the waves that travel
# The grid is wider than the detector, so that waves that leave do not come round at once. The
# margin is this share of the width, and at least so many wavelengths.
_MARGIN, _LEAST_MARGIN = 0.2, 7.0
_LEAST_COSINE = 0.3  # grazing waves would otherwise grow without bound
_KEPT_ENTRIES = 2**25  # of the fields within the volume; more are computed again when needed


def grid_counts(views: Views) -> list[int]:
    """Return the points along z, y and x that the waves need. There may be more voxels."""
    band = views.wavenumber * (1 + float(views.tilts.norm(dim=1).max()))
    coarser = max(1, math.pi / (_SAMPLING * band * views.pixel_size))
    return [math.ceil(count / coarser) for count in views.volume_shape]


class SplitSteps:
    """The `SubsetModel` from parts ``(channels, z, y, x)`` to holograms less 1.

    Its data are ``(1, views, pixels of a frame)``. With `magnitudes`, its transfer is that of
    intensities.
    """

    def __init__(self, views: Views, magnitudes: bool = False) -> None:
        self.views, self._magnitudes, like = views, magnitudes, views.turns
        self.counts = counts = grid_counts(views)
        spacings = [
            views.pixel_size * n / count
            for n, count in zip(views.volume_shape, counts, strict=True)
        ]
        self.thickness = spacings[0]
        self._averaging = [
            None if count == n else like.new_tensor(averaging_matrix(count, n))
            for count, n in zip(counts, views.volume_shape, strict=True)
        ]
        beyond = _LEAST_MARGIN * 2 * math.pi / views.wavenumber + float(views.distances.abs().max())
        self.padded = [
            next_fast_len(round(count + np.clip(beyond / h, _MARGIN * count, count)), True)
            for count, h in zip(counts[1:], spacings[1:], strict=True)
        ]
        self.frequencies = [
            views.frequencies(*pair) for pair in zip(self.padded, spacings[1:], strict=True)
        ]
        # From the grid's plane waves to the detector's rows and pixels.
        self.to_rows, self.to_pixels = (
            torch.polar(
                along.new_ones(1) / len(along),
                along * ((torch.arange(n).to(along)[:, None] + 0.5) * views.pixel_size - h / 2),
            )
            for n, along, h in zip(views.shape, self.frequencies, spacings[1:], strict=True)
        )

    @cached_property
    def transfer(self) -> Tensor:
        return hologram_transfer(self.views, self._magnitudes)[None]

    def on_grid(self, parts: Tensor) -> Tensor:
        """Average parts onto the waves' grid, as ``(channels, z, x, y)``."""
        for axis, matrix in enumerate(self._averaging, 1):
            parts = (
                parts if matrix is None else (parts.movedim(axis, -1) @ matrix.T).movedim(-1, axis)
            )
        return parts.transpose(2, 3).contiguous()

    def on_voxels(self, parts: Tensor) -> Tensor:
        """Apply the adjoint of `on_grid`."""
        parts = parts.transpose(2, 3)
        for axis, matrix in enumerate(self._averaging, 1):
            parts = (
                parts if matrix is None else (parts.movedim(axis, -1) @ matrix).movedim(-1, axis)
            )
        return parts.contiguous()

    def passes(self, chosen: Tensor) -> Iterator["_Pass"]:
        """Split some views into batches that are small enough to work on at once."""
        views = self.views[chosen]
        return (_Pass(self, views[group]) for group in views.groups(math.prod(self.counts)))

    def __call__(self, parts: Tensor, views: Tensor) -> Tensor:
        """Return the holograms less 1, ``(views, rows, pixels)``."""
        grid = self.on_grid(parts)
        return torch.cat([batch.forward(grid, False)[0] for batch in self.passes(views)])

    def linearise(self, parts: Tensor, views: Tensor) -> "_Linearised":
        grid, passes = self.on_grid(parts), list(self.passes(views))
        keep = len(views) * math.prod(self.counts) <= _KEPT_ENTRIES
        fields, kept = zip(*(batch.forward(grid, keep) for batch in passes), strict=True)
        return _Linearised(self, grid, passes, kept, torch.cat(fields).flatten(1)[None])


class _Pass:
    """The way of a batch of views through the volume, forwards and back."""

    def __init__(self, model: SplitSteps, views: Views) -> None:
        self._model, self.views, self._shape = model, views, model.padded[::-1]
        axial = views.axial(*model.frequencies).mT.contiguous()
        self._step = views.advance(axial, model.thickness)
        self._obliquity = views.cosines / axial.clamp(min=_LEAST_COSINE) + 0j
        remaining = views.distances[:, None, None] - model.thickness * (model.counts[0] - 1) / 2
        spacing = float(model.frequencies[1][1]) / views.wavenumber
        self._exit = views.advance(axial, remaining) * views.pupil(axial, spacing)
        self._cosines = views.cosines
        self._squares = self._cosines.square()

    def _slices(self, grid: Tensor) -> tuple[Tensor, ...]:
        """Return the contrast of each slice across the views, ``(views, e, y)``."""
        turned = _turned(grid, self.views.turns)
        return (turned[0] if len(grid) == 1 else torch.complex(turned[0], turned[1])).unbind(1)

    def _screen(self, contrast: Tensor) -> tuple[Tensor, Tensor]:
        """Return exp(i phase) of a slice, and the cosine of the beam within it."""
        inner = self._squares + contrast
        inner = inner.sqrt() if inner.is_complex() else inner.clamp_(min=1e-4).sqrt_()
        phase = (inner - self._cosines).mul_(self.views.wavenumber * self._model.thickness)
        if phase.is_complex():
            size = phase.imag.neg().exp_()
            return torch.complex(size * phase.real.cos(), size * phase.real.sin()), inner
        return torch.complex(phase.cos(), phase.sin()), inner

    def _in_volume(self, spectrum: Tensor) -> Tensor:
        _, rows, pixels = self._model.counts
        return torch.fft.ifft2(spectrum)[:, :pixels, :rows]

    def _detected(self, spectrum: Tensor) -> Tensor:
        return self._model.to_rows @ (spectrum * self._exit).mT @ self._model.to_pixels.T

    def forward(self, grid: Tensor, keep: bool) -> tuple[Tensor, list[Tensor]]:
        """Return the holograms less 1 and, to `keep`, what a change of each slice would radiate."""
        spectrum, sensitivities = torch.zeros_like(self._step), []
        factor = 0.5j * self.views.wavenumber * self._model.thickness
        for contrast in self._slices(grid):
            field = self._in_volume(spectrum.mul_(self._step)) + 1
            screen, inner = self._screen(contrast)
            passed = screen.mul_(field)
            spectrum.addcmul_(self._obliquity, torch.fft.fft2(passed - field, self._shape))
            if keep:
                sensitivities.append(passed.mul_(inner.reciprocal_()).mul_(factor))
        return self._detected(spectrum), sensitivities

    def apply(self, change: Tensor, sensitivities: list[Tensor]) -> Tensor:
        """Return what a change radiates, as if the volume behind it were empty."""
        spectrum = torch.zeros_like(self._step)
        for contrast, sensitivity in zip(self._slices(change), sensitivities, strict=True):
            spectrum.mul_(self._step).add_(torch.fft.fft2(sensitivity * contrast, self._shape))
        return self._detected(spectrum * self._obliquity)

    def adjoint(self, grid: Tensor, sensitivities: list[Tensor], fields: Tensor) -> Tensor:
        """Send ``(views, rows, pixels)`` back, and return the slope by the parts on the grid."""
        model, slices = self._model, self._slices(grid)
        spectrum = (model.to_rows.mH @ fields @ model.to_pixels.conj()).mT * self._exit.conj()
        spectrum, back = spectrum.contiguous() * math.prod(self._shape), self._step.conj_physical()
        slopes = grid.new_empty(len(grid), len(self.views), *grid.shape[1:])
        for number in reversed(range(len(slices))):
            field = self._in_volume(spectrum * self._obliquity)
            slope = torch.view_as_real(field * sensitivities[number].conj())
            slopes[:, :, number] = slope.movedim(-1, 0)[: len(grid)]
            screen = self._screen(slices[number])[0].sub_(1).conj_physical_()
            spectrum.add_(torch.fft.fft2(screen.mul_(field), self._shape)).mul_(back)
        if not self.views.turns.any():
            return slopes.sum(1)
        # Turning back is the adjoint of turning, up to the error of the interpolation.
        total = torch.zeros_like(grid)
        for slope, turn in zip(slopes.unbind(1), self.views.turns.split(1), strict=True):
            total += _turned(slope, -turn)[:, 0]
        return total


@dataclass(frozen=True)
class _Linearised:
    model: SplitSteps
    grid: Tensor
    passes: list[_Pass]
    kept: tuple[list[Tensor], ...]
    data: Tensor

    def _each(self) -> Iterator[tuple[_Pass, list[Tensor]]]:
        for batch, kept in zip(self.passes, self.kept, strict=True):
            yield batch, kept or batch.forward(self.grid, True)[1]

    def apply(self, change: Tensor) -> Tensor:
        change = self.model.on_grid(change)
        return torch.cat([batch.apply(change, kept) for batch, kept in self._each()]).flatten(1)[
            None
        ]

    def adjoint(self, data: Tensor) -> Tensor:
        fields = data[0].unflatten(1, self.model.views.shape)
        batches, total = fields.split([len(batch.views) for batch in self.passes]), 0 * self.grid
        for (batch, kept), residuals in zip(self._each(), batches, strict=True):
            total += batch.adjoint(self.grid, kept, residuals)
        return self.model.on_voxels(total)


def _turned(grid: Tensor, turns: Tensor) -> Tensor:
    """Return parts in the frame of each view, ``(channels, views, n, e, y)``, by cubic splines."""
    if not turns.any():
        return grid.unsqueeze(1).expand(-1, len(turns), -1, -1, -1)
    count = grid.shape[1]
    axis, taps = torch.arange(count).to(turns) - (count - 1) / 2, torch.arange(-1, 3).to(turns)
    cos, sin, sides = turns.cos()[:, None, None], turns.sin()[:, None, None], []
    for places in (axis * sin + axis[:, None] * cos, axis * cos - axis[:, None] * sin):
        places = places.reshape(-1, 1) + (count - 1) / 2
        near = places.floor() + taps
        apart = (near - places).abs()
        weights = torch.where(  # the kernel of Keys (1981), with a = -3/4
            apart < 1, (1.25 * apart - 2.25) * apart**2 + 1, -0.75 * (apart - 1) * (apart - 2) ** 2
        )
        sides.append((near.clamp(0, count - 1).long(), weights * ((near >= 0) & (near < count))))
    (z, along_z), (x, along_x) = sides
    lines = (z[:, :, None] * count + x[:, None]).flatten(1)
    weights = (along_z[:, :, None] * along_x[:, None]).flatten(1)

    def summed(part: Tensor, lines: Tensor, weights: Tensor) -> Tensor:
        return functional.embedding_bag(lines, part, mode="sum", per_sample_weights=weights)

    turned = [with_cpu_fallback(summed, part.flatten(0, 1), lines, weights) for part in grid]
    return (turned[0] if len(grid) == 1 else torch.stack(turned)).view(
        len(grid), -1, *grid.shape[1:]
    )
