"""Nonlinear refinement: the full model fitted to the data, on pixels."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits
from torch import Tensor
from torch.nn import functional
from tqdm import tqdm

from .. import _checks
from ..inverse.layer import LowRankInverse, check_layer
from ..pixels import inside_disk
from ..scattering.polar import analysis_for
from .misfit import Misfit
from .variation import gradient, pixel_averages, subdivision

_STAGES = 5  # each sets the weight anew; all but the last use a coarser solver
_SMOOTHING = 0.01  # of the total variation, as a step relative to the peak
_QUADRATIC = 0.1  # a share of squared slopes, which keeps smooth parts from turning into stairs


class Refinement(NamedTuple):
    """Coefficients ``(..., modes)``, their refined image ``(..., y, x)`` and its misfit."""

    coefficients: Tensor
    image: Tensor
    misfit: Tensor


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
    clean data are smoothed less than noisy ones. Check the result's misfit: a large one means a
    false minimum, which a better `start` or a tighter bound can avoid.

    Args:
        layer: The fixed layer, such as ``model.inverse``. It gives the geometry and the pixels.
        far_field: Complex, ``(..., observation, incidence)``. Scans are refined one by one.
        start: An image of the layer's size, or one for each scan. By default, zero.
        lossless: Keep Im q = 0. Otherwise Im q ≥ 0.
        min_contrast: The lower bound of Re q, from -1 to 0.
        iterations: Of L-BFGS-B, at most.
        weight: Scales the total variation.
        progress: Show a progress bar; by default, only on a terminal.
    """
    check_layer(layer)
    check_bound(min_contrast)
    iterations = _checks.count("iterations", iterations, 10**6)
    weight = _checks.positive("weight", weight)
    data = layer._check_data(far_field).detach()
    batch, shape = data.shape[:-2], (layer.image_size, layer.image_size)
    start = data.new_zeros(shape) if start is None else layer._as_complex("start", start).detach()
    if start.shape not in (shape, (*batch, *shape)) or not start.isfinite().all():
        raise ValueError(
            f"start has shape {tuple(start.shape)}, but it must be a finite image of shape "
            f"{(*batch, *shape)}. Take it from a layer or model with the same image_size."
        )
    # SciPy's idle BLAS threads spin, and would take the cores from torch's.
    with torch.inference_mode(False), torch.enable_grad(), threadpool_limits(1, "blas"):
        problem = _Problem(layer, lossless, min_contrast, weight)
        scans = data.reshape(-1, *data.shape[-2:]).masked_fill(problem.exact.solver.unmeasured, 0)
        if not scans.isfinite().all():
            raise ValueError(
                "far_field is not finite. Mark entries that were not measured in the "
                "acquisition's mask."
            )
        images = start.expand(*batch, *shape).reshape(-1, *shape).clone()
        hidden = None if progress is None else not progress
        with tqdm(
            total=iterations * len(scans), desc="refining", disable=hidden, leave=False
        ) as bar:
            for index, scan in enumerate(scans):
                images[index] = problem.solve(scan, images[index], iterations, bar)
    images = images.reshape(*batch, *shape)
    return Refinement(analysis_for(layer)(images), images, problem.exact(data, images))


def check_bound(min_contrast: float) -> None:
    """Refuse a lower bound that no medium, or not the background, can meet."""
    if not -1 <= min_contrast <= 0:
        raise ValueError(
            f"min_contrast is {min_contrast!r}, but it must lie from -1 to 0: q = n² - 1 is at "
            "least -1, and the background is 0."
        )


class _Problem:
    """The unknowns are the real and, unless lossless, imaginary parts of the pixels in the disk."""

    def __init__(
        self, layer: LowRankInverse, lossless: bool, min_contrast: float, weight: float
    ) -> None:
        self.layer, self.weight = layer, weight
        self.exact = Misfit(layer)
        self.factor = subdivision(layer.image_size, max(32, 1.9 * layer.basis.bandwidth))
        self.size = self.factor * layer.image_size
        self.rough = Misfit(layer, 0.6)
        # Rings half a pixel apart are enough, and sampling is a quarter of the work.
        self.rough.solver._use_rings(self.size, layer.dtype, layer.device)
        self.pixels = torch.as_tensor(np.flatnonzero(inside_disk(self.size)), device=layer.device)
        self.lower = np.repeat([min_contrast] if lossless else [min_contrast, 0], len(self.pixels))

    def _image(self, unknowns: Tensor) -> Tensor:
        parts = unknowns.to(self.layer.device, self.layer.dtype).reshape(-1, len(self.pixels))
        parts = functional.pad(parts, (0, 0, 0, 2 - len(parts)))
        flat = parts.new_zeros(2, self.size**2).index_copy(1, self.pixels, parts)
        return torch.complex(flat[0], flat[1]).reshape(self.size, self.size)

    def solve(self, data: Tensor, start: Tensor, iterations: int, bar: tqdm) -> Tensor:
        if not data.any():
            return torch.zeros_like(start)
        fine = start.repeat_interleave(self.factor, 0).repeat_interleave(self.factor, 1)
        parts = torch.view_as_real(fine.flatten()[self.pixels]).T.numpy(force=True)
        unknowns = np.maximum(parts.ravel()[: len(self.lower)], self.lower).astype(float)
        linear = self.layer(data).image.abs().max().item()
        # The first stage is barely smoothed, so what it leaves measures the noise.
        stages, remaining, roughness = min(_STAGES, iterations), 0.02, math.inf
        for stage in range(stages):
            misfit = self.exact if stage == stages - 1 else self.rough
            peak = max(abs(unknowns).max(), linear, 1e-30)
            strength = self.weight * self._strength(remaining, roughness)
            steps = (iterations + stage) // stages
            unknowns = self._descend(partial(misfit, data), unknowns, peak, strength, steps, bar)
            image = self._image(torch.from_numpy(unknowns))
            remaining = misfit(data, image).item()
            roughness = self._roughness(image / max(abs(unknowns).max(), 1e-30)).item()
        image = pixel_averages(image, self.factor)
        return image * torch.as_tensor(inside_disk(len(image)), device=image.device)

    def _strength(self, misfit: float, roughness: float) -> float:
        """Return the total variation's weight, by a rule fitted on trial scenes."""
        size = self.layer.wavenumber * self.layer.radius
        # Clean data need only enough to fill in edges, and gratings bear less than simple shapes.
        edges = max(min(0.012 * misfit, 1.2e-4), 6e-4 / max(roughness, 1))
        # Noise averages out in larger problems.
        return max(edges, 0.14 * (min(misfit, 0.2) * min(1, 7 / size) ** 2) ** 1.5)

    def _roughness(self, image: Tensor) -> Tensor:
        squares = gradient(torch.stack([image.real, image.imag])).square().sum(dim=(0, 1))
        variation = ((squares + _SMOOTHING**2).sqrt() - _SMOOTHING).sum() * 2 / self.size
        return variation + _QUADRATIC * squares.sum() / 48

    def _descend(
        self,
        misfit: Callable[[Tensor], Tensor],
        unknowns: np.ndarray,
        peak: float,
        strength: float,
        steps: int,
        bar: tqdm,
    ) -> np.ndarray:
        # L-BFGS-B's first step has length 1, so the unknowns are scaled to make that modest.
        scale = peak * self.size / 50

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            variable = torch.tensor(scaled, requires_grad=True)
            image = self._image(scale * variable)
            value = misfit(image) ** 2 + strength * self._roughness(image / peak)
            if not math.isfinite(value.item()):
                raise RuntimeError(
                    "refinement diverged. Give a better start, or raise min_contrast."
                )
            return value.item(), torch.autograd.grad(value, variable)[0].numpy()

        result = minimize(
            objective,
            unknowns / scale,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(self.lower / scale, np.inf),
            callback=lambda _: bar.update(),
            options={
                "maxiter": steps,
                "maxfun": 3 * steps,
                "maxcor": 12,
                "ftol": 0,
                "gtol": 0,
            },
        )
        bar.update(steps - result.nit)
        return np.maximum(scale * result.x, self.lower)
