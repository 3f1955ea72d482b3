"""The linear inverse of holograms, by the Fourier diffraction theorem.

The transform of a view's linearised field, times 2 k_z / (i k²), is that of the contrast on a cap.
The caps are shared out on a Cartesian grid of frequencies. Each sample is weighed by one over the
density of samples around it, so any turns and tilts will do, however uneven.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .._tables import with_cpu_fallback
from .views import Views

_FINER = 1.5  # the grid of frequencies, and the views' transforms, over what the volume needs
_LOW = 0.5  # times k: the spatial frequencies that carry the contrast's values
_DENSE = 1.5  # samples in a cell of that grid, from which their weighted mean is taken there


class Linear(NamedTuple):
    """Re q and Im q as the views show them, ``(2, z, y, x)``, and how far they show them.

    `parts` is about the true parts, times `coverage` on the grid of ``rfftn``. Where only one of
    two opposite frequencies is measured, the scatterer is taken as lossless.
    """

    parts: Tensor
    coverage: Tensor


def _reach(views: Views) -> float:
    """Return the highest spatial frequency that the views show and the voxels hold."""
    slant = math.asin(float(views.tilts.norm(dim=1).max())) + math.asin(views.widest_sine)
    return min(2 * views.wavenumber * math.sin(slant / 2), math.pi / views.pixel_size)


def frequency_cells(views: Views) -> float:
    """Return about how many cells the grid of frequencies has, which sets the memory."""
    per_voxel = _FINER * _reach(views) * views.pixel_size / math.pi
    return per_voxel**3 * math.prod(views.volume_shape)


class Backprojection:
    """The linear inverse of one set of views."""

    def __init__(self, views: Views) -> None:
        self.views, reach = views, _reach(views)
        self._padded = [math.ceil(_FINER * count) for count in views.shape]
        self._steps = [2 * math.pi / (_FINER * n * views.pixel_size) for n in views.volume_shape]
        self._halves = [math.ceil(reach / step) for step in self._steps]
        self._used = [(views.frequencies(n).abs() <= reach).nonzero()[:, 0] for n in self._padded]
        self._groups = views.groups(2 * math.prod(map(len, self._used)))
        # The density is counted in cells as large as the volume's own frequencies lie apart.
        coarse = [2 * round(half / _FINER) + 1 for half in self._halves]
        counts = views.turns.new_zeros(1, *coarse)
        for group in self._groups:
            places, seen, _ = self._caps(views[group])
            counts += _spread(torch.ones_like(seen[seen])[None].to(counts), places, coarse)
        ratio = math.prod(2 * half / (n - 1) for half, n in zip(self._halves, coarse, strict=True))
        self._density = torch.cat([counts, counts.flip(1, 2, 3)]) / ratio

    def _caps(self, views: Views) -> tuple[Tensor, Tensor, Tensor]:
        """Return the places of the samples in [-1, 1]³, which ones those are, and their cosines."""
        rows, pixels = (
            views.frequencies(n)[used] for n, used in zip(self._padded, self._used, strict=True)
        )
        axial, turns = views.axial(rows, pixels), views.turns[:, None, None]
        depth, seen = views.wavenumber * (axial - views.cosines), views.pupil(axial) > 0
        x, z = (
            pixels * turns.cos() - depth * turns.sin(),
            pixels * turns.sin() + depth * turns.cos(),
        )
        places = torch.stack([x[seen], rows[:, None].expand_as(x)[seen], z[seen]], dim=1)
        return (
            places / places.new_tensor(np.multiply(self._halves, self._steps)[::-1].copy()),
            seen,
            axial,
        )

    def __call__(self, fields: Tensor) -> Linear:
        """Invert linearised envelopes ``(views, rows, pixels)`` on the plane through the centre."""
        views, shape = self.views, [2 * half + 1 for half in self._halves]
        rows, pixels = (
            torch.polar(torch.ones_like(frequencies), frequencies * views.pixel_size * (n - 1) / 2)
            for n, frequencies in zip(
                views.shape, map(views.frequencies, self._padded), strict=True
            )
        )
        centring = (rows[:, None] * pixels) * (-2j * views.pixel_size**2 / views.wavenumber)
        grid = views.turns.new_zeros(6, *shape)
        for group in self._groups:
            places, seen, axial = self._caps(views[group])
            spectra = torch.fft.fft2(fields[group], self._padded) * centring
            values = (spectra[:, self._used[0]][:, :, self._used[1]] * axial)[seen]
            direct, opposite = _sampled(self._density, places).clamp(min=1e-6)
            both = (opposite / direct).clamp(max=1) / (2 * direct.clamp(min=0.05))
            weights = torch.stack([1 / (direct + opposite).clamp(min=0.05), both])
            shown = weights * views.pupil(axial)[seen]  # `focused` has faded the fields already
            samples = shown, weights * values.real, weights * values.imag
            for channels, some in zip(grid.split(2), samples, strict=True):
                channels += _spread(some, places, shape)
        # From here on the work is done in place, as each copy of the grid may take gigabytes.
        coverage = self._on_own_grid(self._evened_out(grid))
        parts = grid.new_empty(2, *views.volume_shape)
        parts[0] = self._volume(torch.complex(grid[2], grid[4])).real
        parts[1] = self._volume(torch.complex(grid[3], grid[5])).imag
        return Linear(parts.mul_(2), coverage)

    def _evened_out(self, grid: Tensor) -> Tensor:
        """Scale the well-sampled cells of the grid to a coverage of 1, and return its coverage."""
        coverage = grid[:2].add_(grid[:2].flip(1, 2, 3))
        density = functional.interpolate(
            self._density.sum(0)[None, None], grid.shape[1:], mode="trilinear", align_corners=True
        )
        is_even = (density[0] > 2 * _DENSE) & (coverage > 0.7)
        grid.unflatten(0, (3, 2)).div_(torch.where(is_even, coverage, 1))
        return coverage

    def _volume(self, spectrum: Tensor) -> Tensor:
        """Sum the plane waves at the voxels, and undo the damping of the linear sharing."""
        for count, half, step in zip(
            self.views.volume_shape, self._halves, self._steps, strict=True
        ):
            places = (np.arange(count) - (count - 1) / 2) * self.views.pixel_size * step
            waves = np.exp(1j * np.outer(np.arange(-half, half + 1), places)) * step / (2 * np.pi)
            spectrum = torch.tensordot(
                spectrum,
                spectrum.new_tensor(waves / np.sinc(places / (2 * np.pi)) ** 2),
                ([0], [0]),
            )
        return spectrum

    def _on_own_grid(self, coverage: Tensor) -> Tensor:
        for axis, (count, half) in enumerate(
            zip(self.views.volume_shape, self._halves, strict=True)
        ):
            cycles = (np.fft.rfftfreq if axis == 2 else np.fft.fftfreq)(count, 1 / count)
            weights = np.maximum(1 - abs(np.arange(-half, half + 1)[:, None] / _FINER - cycles), 0)
            weights /= np.maximum(weights.sum(axis=0), 1)
            coverage = torch.tensordot(coverage, coverage.new_tensor(weights), ([1], [0]))
        return coverage


def seen_share(coverage: Tensor, views: Views) -> float:
    """Return the share of the low spatial frequencies in a `coverage` of the grid of ``rfftn``."""
    z, y, x = (
        2 * np.pi * np.fft.fftfreq(count, views.pixel_size)[:kept].astype(np.float32)
        for count, kept in zip(views.volume_shape, coverage.shape, strict=True)
    )
    low = z[:, None, None] ** 2 + y[:, None] ** 2 + x**2 <= (_LOW * views.wavenumber) ** 2
    return float(coverage.numpy(force=True)[low].clip(0, 1).mean())


def _sampled(grid: Tensor, places: Tensor) -> Tensor:
    """Interpolate ``(channels, z, y, x)`` linearly at ``(samples, 3)``."""
    sample = partial(functional.grid_sample, align_corners=True)
    return with_cpu_fallback(sample, grid[None], places[None, None, None])[0, :, 0, 0]


def _spread(values: Tensor, places: Tensor, shape: list[int]) -> Tensor:
    """Apply the adjoint of `_sampled`, which torch has as its backward pass."""

    def adjoint(values: Tensor, places: Tensor) -> Tensor:
        like = values.new_empty(1, len(values), *shape)
        return torch.ops.aten.grid_sampler_3d_backward(
            values[None, :, None, None], like, places[None, None, None], 0, 0, True, [True, False]
        )[0][0]

    return with_cpu_fallback(adjoint, values, places)
