"""How wrong an image may be, from inverting made-up data of that image on the same rig.

A small misfit does not make an image right, since many images fit the data of a narrow rig. Turning
the image moves what the rig saw into what it cannot see. So the error with which turned copies are
recovered is about that of the image itself. This is the equivariant bootstrap of Tachella and
Pereyra (AISTATS 2024).
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import torch
from torch import Tensor
from torch.nn import functional

from .._files import shipped
from .._precision import full_precision
from .._tables import with_cpu_fallback
from ..equations.equation import contrast_of
from ..fitting.direction import filtered, low_pass
from ..fitting.models.waves import WaveModel
from ..fitting.problem import each
from ..metrics import row_norms
from ..pixels import ray_phases, regridded
from .geometry import Geometry
from .passes import DETAIL, Estimate, bounded, take_pass
from .pictures import Pictures
from .pipeline import last_estimate, scans_at_once
from .stage import Stage
from .weights import SHIPPED_MODEL, Networks, networks_from, read_networks

_TURNS = 1.0, 2.1  # in radians; neither is a symmetry of any usual rig
_BAND = 2.3, 2.0  # the usual modes reach about this multiple of kR, plus this, in frequency
# The test is of the rig, so a stronger image is weakened to this phase at the lowest wavenumber,
# and to this contrast, which the model is sure to reach.
_MOST_PHASE, _MOST_CONTRAST = 4.0, 2.0
_MOST_NOISE = 0.6  # a larger misfit is doubted in any case
# A first pass expects a blurred image, so its error bar is too wide for a fit's. Checked by
# benchmarks/verdict.py.
_SHARE_OF_THE_BAR = 0.68


@lru_cache(maxsize=2)
def shipped_networks(device: torch.device, dtype: torch.dtype) -> Networks:
    """Return the weights of the shipped model, which are loaded only once."""
    stored = read_networks(shipped("checkpoints") / SHIPPED_MODEL)
    with torch.inference_mode(False):
        networks = networks_from(SHIPPED_MODEL, stored).to(device, dtype)
    return networks.requires_grad_(False).eval()


def relative_errors(estimate: Tensor, truth: Tensor) -> Tensor:
    """Return ‖estimate - truth‖ / ‖truth‖ for each scene, and 0 for an empty one."""
    norms = row_norms(truth.flatten(1))
    return row_norms((estimate - truth).flatten(1)) * (norms > 0) / torch.where(norms > 0, norms, 1)


def band_errors(parts: Tensor, truth: Tensor, kr: float) -> Tensor:
    """Return the error within the band that the modes hold, which is near the coefficient error."""
    window = low_pass(truth, _BAND[0] * kr + _BAND[1])
    return relative_errors(filtered(parts, window), filtered(truth, window))


def turned(parts: Tensor, angle: float) -> Tensor:
    """Turn ``(batch, channels, y, x)`` about the centre."""
    cos, sin = math.cos(angle), math.sin(angle)
    matrices = parts.new_tensor([[cos, sin, 0], [-sin, cos, 0]]).expand(len(parts), 2, 3)
    places = functional.affine_grid(matrices, list(parts.shape), align_corners=False)
    return with_cpu_fallback(partial(functional.grid_sample, align_corners=False), parts, places)


def with_noise(data: Tensor, levels: Tensor, seed: int) -> Tensor:
    """Add white noise of a relative level to each scan, where entries that are NaN stay so.

    Every scan gets the same pattern, so that none depends on its neighbours.
    """
    generator = torch.Generator().manual_seed(seed)
    pattern = torch.randn(data.shape[1:], dtype=torch.complex64, generator=generator, device="cpu")
    size = data.abs().square().nanmean(dim=(1, 2)).sqrt() * levels.clamp(max=_MOST_NOISE)
    return data + each(size, 2) * pattern.to(data.device).to(data.dtype)


def bootstrap(parts: Tensor, recovered: Callable[[Tensor, int], Tensor], kr: float) -> Tensor:
    """Return the root mean square of the errors with which turned copies of images are recovered.

    `recovered` takes copies and a seed for their noise, and returns parts on any pixels.
    """
    errors = []
    for seed, angle in enumerate(_TURNS):
        found = recovered(copies := turned(parts, angle), seed)
        errors.append(band_errors(found, regridded(copies, found.shape[-1]), kr))
    return torch.stack(errors).square().mean(0).sqrt().nan_to_num(1.0)


def on_pixels(parts: Tensor, stage: Stage) -> Tensor:
    """Return Re q and Im q on the pixels of a stage's sharp images."""
    return bounded(regridded(parts[:, :2], DETAIL * stage.pixels))


def _simulated(stage: Stage, parts: Tensor, levels: Tensor, seed: int) -> list[Tensor]:
    """Return noisy data at each wavenumber of a stage."""
    with full_precision(stage.device):
        sweep = WaveModel(stage.frequencies, stage.sampler)(parts)
    return [
        with_noise(clean.masked_fill(frequency.solver.unmeasured, math.nan), levels, seed + place)
        for place, (frequency, clean) in enumerate(zip(stage.frequencies, sweep, strict=True))
    ]


@torch.no_grad()
def rig_errors(
    geometry: Geometry, networks: Networks, passes: int, parts: Tensor, levels: Tensor
) -> Tensor:
    """Return the coefficient error that an unrolled model leaves in such images on its rig.

    `parts` are `on_pixels`, and `levels` has the relative noise of each.
    """

    def recovered(noise: Tensor, copies: Tensor, seed: int) -> Tensor:
        data = [
            _simulated(stage, copies, noise, seed + len(_TURNS) * place)[-1]
            for place, stage in enumerate(geometry.stages)
        ]
        return last_estimate(geometry, networks, data, passes)[1].parts

    step, errors = scans_at_once(geometry.top), []
    for some, noise in zip(parts.split(step), levels.split(step), strict=True):
        phases = ray_phases(contrast_of(some), geometry.stages[0].kr).abs().amax(dim=1)
        peaks = some.abs().amax(dim=(1, 2, 3))
        weakened = some / each(
            torch.maximum(phases / _MOST_PHASE, peaks / _MOST_CONTRAST).clamp(min=1)
        )
        errors.append(bootstrap(weakened, partial(recovered, noise), geometry.top.kr))
    return torch.cat(errors)


@torch.no_grad()
def error_bars(
    stage: Stage, networks: Networks, parts: Tensor, levels: Tensor, pixels: int
) -> Tensor:
    """Return an error bar ``(scans, y, x)`` for the images of a fit, with `pixels` across.

    It is the one that a pass gives for their own noisy data. The arguments are as for `rig_errors`.
    """
    pictures, step = Pictures(pixels, stage.pixels, parts.dtype, parts.device), scans_at_once(stage)
    bars = []
    for some, noise in zip(parts.split(step), levels.split(step), strict=True):
        problem = stage.problem(_simulated(stage, some, noise, 0))
        start = Estimate(regridded(some, stage.pixels))
        spread = pictures.spread(take_pass(networks.network, stage, problem, start))
        assert spread is not None
        bars.append(_SHARE_OF_THE_BAR * spread)
    return torch.cat(bars)
