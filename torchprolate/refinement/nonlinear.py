"""Nonlinear refinement: the full model fitted to the data, on pixels."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from tqdm import tqdm

from .. import _checks
from .._tables import as_complex
from ..acquisition import Acquisition
from ..inverse.layer import LowRankInverse, check_layer, checked_data
from ..physics.noise import estimate_noise
from ..scattering.analysis import analysis_for
from .descent import ENDINGS, QUICK, ROUGH, Bounds, Effort, Fit, descend
from .edges import Edges
from .misfit import data_misfit
from .problem import Problem, each
from .variation import pixel_averages, subdivision
from .waves import Wave, build_waves

_PIXELS_PER_SIZE = 3.8  # across the disk, for each unit of kR: twelve to the wavelength
# Entries of stored fields in one batch: what a CPU's cache holds, or a gigabyte elsewhere.
_CPU_ENTRIES, _DEVICE_ENTRIES = 2**20, 2**27
_NEAR = 0.12  # a misfit below which the rough solver's own error would mislead the steps


class _Triple(NamedTuple):
    coefficients: Tensor
    image: Tensor
    misfit: Tensor


class Refinement(_Triple):
    """Coefficients ``(..., modes)``, their refined image ``(..., y, x)`` and its misfit.

    Attributes:
        stopped: Why each scan's fit ended, in flat order: ``"noise"`` if the misfit reached the
            noise that reciprocity shows, ``"stalled"`` if it ceased to fall above that, and
            ``"limit"`` if the iterations ran out.
    """

    stopped: tuple[str, ...] = ()


def refine(
    layer: LowRankInverse,
    far_field: Tensor,
    start: Tensor | None = None,
    lossless: bool = False,
    min_contrast: float = -1.0,
    *,
    iterations: int = 120,
    weight: float = 1.0,
    progress: bool | None = None,
) -> Refinement:
    """Minimise the squared data misfit through the full solver, plus a total variation.

    The total variation's weight follows the misfit that remains and the size of the contrast, so
    clean data are smoothed less than noisy ones. At the end the learned sharpener redraws what
    lies beyond the band, unless the data contradict it. Check the result's misfit: a large one
    means a false minimum, which a better `start` or a tighter bound can avoid.

    Args:
        layer: The fixed layer, such as ``model.inverse``. It gives the geometry and the pixels.
        far_field: Complex, ``(..., observation, incidence)``.
        start: An image of the layer's size, or one for each scan. By default, zero.
        lossless: Keep Im q = 0. Otherwise Im q ≥ 0, unless the background is lossy.
        min_contrast: The lower bound of Re q, from -1 to 0.
        iterations: Gauss-Newton steps, at most.
        weight: Scales the total variation.
        progress: Show a progress bar; by default, only on a terminal.
    """
    check_layer(layer)
    check_bound(min_contrast)
    effort = Effort(
        _checks.count("iterations", iterations, 10**6), weight=_checks.positive("weight", weight)
    )
    data = checked_data(layer, far_field).detach()
    batch, shape = data.shape[:-2], (layer.image_size, layer.image_size)
    start = data.new_zeros(shape) if start is None else as_complex(layer, "start", start).detach()
    if start.shape not in (shape, (*batch, *shape)) or not start.isfinite().all():
        raise ValueError(
            f"start has shape {tuple(start.shape)}, but it must be a finite image of shape "
            f"{(*batch, *shape)}. Take it from a layer or model with the same image_size."
        )
    scans = data.reshape(-1, *data.shape[-2:])
    if not scans[:, torch.as_tensor(layer.acquisition.measured)].isfinite().all():
        raise ValueError(
            "far_field is not finite. Mark entries that were not measured in the "
            "acquisition's mask."
        )
    hidden, starts = None if progress is None else not progress, start.expand(*batch, *shape)
    refiner = Refiner(layer, layer.wavenumber, layer.acquisition, lossless, min_contrast)
    with tqdm(desc="refining", unit="step", disable=hidden, leave=False) as bar:
        images, _, stopped = refiner(scans, starts.reshape(-1, *shape), effort, bar.update)
    images = images.reshape(*batch, *shape)
    result = Refinement(analysis_for(layer)(images), images, data_misfit(layer, data, images))
    result.stopped = tuple(stopped)
    return result


class Refiner:
    """Refines images on a layer's pixels against the data of one wavenumber."""

    def __init__(
        self,
        layer: LowRankInverse,
        wavenumber: complex,
        acquisition: Acquisition,
        lossless: bool,
        min_contrast: float,
        fit_gain: bool = False,
    ) -> None:
        self.rig, self.size = (wavenumber, acquisition), layer.image_size
        self.lossless, self.min_contrast, self.fit_gain = lossless, min_contrast, fit_gain
        pixels = fit_pixels(self.size, wavenumber.real * layer.radius)
        self.rough, self.exact = (
            build_waves([self.rig], layer.radius, pixels, resolution, layer.dtype, layer.device)
            for resolution in (ROUGH, 1.0)
        )
        self.edges = Edges(self.exact[0])

    def __call__(
        self,
        scans: Tensor,
        starts: Tensor,
        effort: Effort,
        tick: Callable[[], object],
        last: bool = True,
    ) -> tuple[Tensor, Tensor, list[str]]:
        """Return for each scan the image, the gain, and why the fit ended.

        Without `last`, the image is only a start for a higher wavenumber, and gets no edges.
        """
        images, gains, stopped = starts.clone(), scans.new_ones(len(scans), 1), []
        factor, step = self.exact[0].pixels // self.size, scans_at_once(self.exact)
        for first in range(0, len(scans), step):
            data, own, gain = (one[first : first + step] for one in (scans, images, gains))
            parts = as_parts(own.repeat_interleave(factor, 1).repeat_interleave(factor, 2))
            noise = [estimate_noise(scan, *self.rig) or 0.0 for scan in data.numpy(force=True)]
            floor = parts.new_full((len(data),), self.min_contrast)
            bounds = Bounds(floor, torch.full_like(floor, self.lossless), parts.new_tensor(noise))
            rough, exact = (
                Problem.of(w, [data], None, self.fit_gain) for w in (self.rough, self.exact)
            )
            edged = last and effort.steps > 2
            own_effort = replace(effort, steps=effort.steps - edged)
            fit = _rough_then_exact(rough, exact, parts, bounds, own_effort, tick)
            if edged:
                fit = self.edges(exact, fit, bounds, effort, tick, parts)[0]
            scatters = exact.data[0].flatten(1).any(dim=1)
            own.copy_(as_image(fit.parts, self.size) * each(scatters, 2))
            gain.copy_(fit.gains)
            stopped += [ENDINGS[ending] for ending in fit.ending.tolist()]
        return images, gains, stopped


def _rough_then_exact(
    rough: Problem,
    exact: Problem,
    parts: Tensor,
    bounds: Bounds,
    effort: Effort,
    tick: Callable[[], object],
) -> Fit:
    """Descend on the rough solver where the start is far off, and then on the exact one."""
    fit = descend(rough, parts, bounds, Effort(0))
    parts, far = fit.parts, (fit.misfit > _NEAR).nonzero().flatten()
    if len(far) and effort.steps > 1:
        early = replace(QUICK, steps=effort.steps // 2, weight=effort.weight)
        fit = descend(rough.rows(far), parts[far], bounds.rows(far), early, tick)
        parts[far], effort = fit.parts, replace(effort, steps=effort.steps - int(fit.steps.max()))
    return descend(exact, parts, bounds, effort, tick)


def check_bound(min_contrast: float) -> None:
    """Refuse a lower bound that no medium, or not the background, can meet."""
    if not -1 <= min_contrast <= 0:
        raise ValueError(
            f"{_checks.flag('min_contrast')} is {min_contrast!r}, but it must lie from -1 to 0: "
            "q = n² - 1 is at least -1, and the background is 0."
        )


def fit_pixels(image_size: int, size: float) -> int:
    """Return the multiple of an image's size on which a fit at this kR has its unknowns."""
    return image_size * subdivision(image_size, max(32, _PIXELS_PER_SIZE * size))


def scans_at_once(waves: Sequence[Wave]) -> int:
    """Return how many scans to fit in one batch."""
    entries = sum((2 * order + 1) ** 2 for wave in waves for order in wave.sweep.orders)
    entries += 16 * waves[0].pixels ** 2
    return max(1, (_CPU_ENTRIES if waves[0].device.type == "cpu" else _DEVICE_ENTRIES) // entries)


def as_parts(images: Tensor) -> Tensor:
    """Map complex ``(batch, y, x)`` to real ``(batch, 2, y, x)``."""
    return torch.stack([images.real, images.imag], dim=1)


def as_image(parts: Tensor, size: int) -> Tensor:
    """Undo that, and average to `size` pixels across, which are zero outside the disk."""
    parts = pixel_averages(parts, parts.shape[-1] // size)
    centres = (2 * torch.arange(size, device=parts.device) + 1 - size).square()
    return torch.complex(*parts.unbind(1)) * (centres + centres.unsqueeze(1) <= size**2)
