"""Any denoiser as a prior: plug-and-play ADMM on the linearised data."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ..._precision import full_precision
from ...pixels import regridded
from ..direction import conjugate_gradients
from ..optimiser import Fit, peaks
from ..problem import Problem, Quadratic, each

# From real images (batch, 1, y, x) with a peak near 1, and their noise level, to the same.
Denoiser = Callable[[Tensor, float], Tensor]
_LAST_MEMORY = 0.7


@dataclass(frozen=True)
class Schedule:
    """The course of the iteration. benchmarks/wideband.py and benchmarks/prior.py check it.

    Attributes:
        steps: Calls of the denoiser.
        first_sigma: The noise level that it is told at first, relative to the image's peak.
        last_sigma: And at the end. Between them the level falls geometrically.
        relinearise: Steps between two solves of the full model.
        iterations: Of conjugate gradients in each step.
        trust: Scales the pull towards the denoised image, against that of the data.
        least_variance: Of one measurement, over the squared norm of all. Held more tightly, clean
            data would pass the error of the derivative on to the image.
        memory: The factor by which the dual variable fades in each step. Near 1 it lifts the image
            out of wrong details.
        settling: The share of the steps after which it fades faster, so that the image settles.
    """

    steps: int = 60
    first_sigma: float = 0.3
    last_sigma: float = 0.025
    relinearise: int = 12
    iterations: int = 3
    trust: float = 3.0
    least_variance: float = 4e-9
    memory: float = 0.8
    settling: float = 0.85


def schedule_for(denoiser: Denoiser, is_repeated: bool) -> Schedule:
    """Return the schedule of the first pass, or of one that is to improve on it.

    A prior of one family of images, on its own pixels, gets more say and more time. That can leave
    a thin overlap drawn wrongly, which later passes mend by holding the image closer to the data.
    """
    if getattr(denoiser, "pixels", None) is None:
        return Schedule()
    if is_repeated:
        return Schedule(60, 0.4, 0.035, 10, 5, least_variance=1e-8, memory=0.95)
    return Schedule(100, 0.3, 0.035, 20, 2, least_variance=5e-8, memory=0.95)


@torch.no_grad()
def plug_and_play(
    problem: Problem,
    fit: Fit,
    denoiser: Denoiser,
    entries: float,
    schedule: Schedule,
    tick: Callable[[], object] = lambda: None,
) -> Fit:
    """Return images that fit the data about as well as `fit`, and that the denoiser leaves alone.

    Each step draws the image towards the data, as far as a Gaussian of the level σ about the
    denoised image allows, and denoises it again. Where the data see nothing, the denoiser decides.

    Args:
        problem: The data, the model and the bounds.
        fit: A finished fit, whose misfit stands for the noise.
        denoiser: It sees each channel that is free to move as an image of its own.
        entries: How many measurements the noise is spread over.
        schedule: The course of the iteration.
        tick: Called after each solve.
    """
    bounds, peak = problem.bounds, each(peaks(problem, fit.parts))
    movable = (bounds.lower < bounds.upper).to(peak.dtype)
    channels = movable.flatten(0, 1).flatten(1).any(dim=1).nonzero().flatten()
    variance = each(fit.misfit.square() / (2 * entries))
    denoised, fitted, dual = fit.parts, fit.parts, torch.zeros_like(fit.parts)
    ratio = schedule.last_sigma / schedule.first_sigma
    with full_precision(peak.device):
        for step in range(schedule.steps):
            sigma = schedule.first_sigma * ratio ** (step / (schedule.steps - 1))
            denoised = bounds.project(
                peak * _denoise(denoiser, (fitted + dual) / peak, channels, sigma)
            )
            dual = (
                schedule.memory if step < schedule.settling * schedule.steps else _LAST_MEMORY
            ) * (dual + fitted - denoised)
            if step % schedule.relinearise == 0:
                centre, linear = fitted, problem.model.linearise(fitted)
                data = Quadratic(problem, linear, problem.score(linear.data, fit.misfit))
                tick()
            pull = (
                schedule.trust
                * variance.clamp(min=schedule.least_variance)
                / (sigma * peak).square()
            )

            def hessian(vector: Tensor, data: Quadratic = data, pull: Tensor = pull) -> Tensor:
                return data.curvature(vector).addcmul_(pull, vector)

            slope = data.slope + data.curvature(fitted - centre) + pull * (fitted - denoised + dual)
            inverse = 1 / (problem.transfer + pull)
            change = conjugate_gradients(hessian, -slope, inverse, movable, schedule.iterations)
            fitted = fitted + change.nan_to_num(0, 0, 0)
        return Fit.of(denoised, problem.score(problem.model(denoised), fit.misfit), fit.settled)


def _denoise(denoiser: Denoiser, parts: Tensor, channels: Tensor, sigma: float) -> Tensor:
    """Apply the denoiser to those of all the scans' channels that have these flat indices."""
    images = parts.flatten(0, 1).index_select(0, channels).unsqueeze(1)
    if (trained := getattr(denoiser, "pixels", None)) and trained < images.shape[-1]:
        # A prior of coarser images has a say only in their averages.
        coarse = regridded(images, trained)
        result = images + regridded(
            checked_call(denoiser, coarse, sigma) - coarse, images.shape[-1]
        )
    else:
        result = checked_call(denoiser, images, sigma)
    return parts.flatten(0, 1).index_copy(0, channels, result.squeeze(1)).view_as(parts)


def checked_call(denoiser: Denoiser, images: Tensor, sigma: float) -> Tensor:
    """Call a user's denoiser, and refuse what it must not return."""
    result = denoiser(images, sigma)
    if not isinstance(result, Tensor) or result.shape != images.shape or result.is_complex():
        came = type(result).__name__
        if isinstance(result, Tensor):
            came = f"{result.dtype} of shape {tuple(result.shape)}"
        raise ValueError(
            f"the prior returned a {came}, but a denoiser must return a real tensor of the shape "
            f"that it is given, here {tuple(images.shape)}."
        )
    if not result.isfinite().all():
        raise ValueError(
            f"the prior returned NaN or infinity at sigma = {sigma:.3g}. A denoiser must return "
            "finite values for any real image with a peak near 1, even one that is all zero."
        )
    return result.to(images)
