"""The driver of every fit: damped Gauss-Newton steps until a stop rule holds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from .._tables import full_precision
from .direction import Limits, band_mean, newton_direction
from .problem import Point, Problem, Quadratic, each
from .variation import Variation

ENDINGS = ("limit", "stalled", "noise")
ROUGH = (
    0.6  # the solver's resolution while the image is far off: a few percent, at a fifth the cost
)
NOISE_MARGIN = 1.1  # estimates of the noise scatter by about a tenth
# The damping is this share of the squared misfit at first, so it fades as the fit closes in.
_DAMPING = 0.3
_SHORTER, _TRIES = 0.35, 3  # a step that does not descend is cut by this factor, so many times


@dataclass(frozen=True)
class Effort:
    """How hard to work, and when to stop.

    Attributes:
        steps: Of Gauss-Newton, at most.
        tolerance: Stop once a step gains less than this share of the objective, and changes the
            image by less than this share of its norm.
        rounds: Of conjugate gradients in each step.
        iterations: In each round.
        weight: Scales the total variation.
        floor: The total variation's weight follows the misfit, but not below this one.
        band: Steps fade out at this multiple of the spatial frequency 2k.
    """

    steps: int
    tolerance: float = 0.05
    rounds: int = 3
    iterations: int = 9
    weight: float = 1.0
    floor: float = 0.025
    band: float = math.inf


QUICK = Effort(steps=25, tolerance=0.04, rounds=2, iterations=6)  # goes with the rough solver


class Bounds(NamedTuple):
    """For each scan: the least Re q, whether Im q = 0, and the relative noise or else 0."""

    floor: Tensor
    lossless: Tensor
    noise: Tensor

    def rows(self, chosen: Tensor) -> "Bounds":
        return Bounds(*(one[chosen] for one in self))


class Fit(NamedTuple):
    """The end of a descent. Each field has the scans on its first axis.

    Attributes:
        parts: Re q and Im q, ``(batch, 2, y, x)``.
        misfit: Over all wavenumbers.
        misfits: Of each wavenumber.
        gains: Of each wavenumber.
        ending: An index into `ENDINGS`.
        steps: How many were taken.
    """

    parts: Tensor
    misfit: Tensor
    misfits: Tensor
    gains: Tensor
    ending: Tensor
    steps: Tensor


def regulariser(problem: Problem, parts: Tensor, misfit: Tensor, effort: Effort) -> Variation:
    """Return the total variation that suits these images and their misfit."""
    # An empty image has no peak, so the size that the data imply stands in.
    implied = (band_mean(problem.transfer()) * parts.shape[-1] ** 2).rsqrt()
    peak = torch.maximum(parts.square().sum(1).amax(dim=(1, 2)).sqrt(), 0.5 * implied)
    top = max(problem.waves, key=lambda wave: wave.size)
    # Noise also averages out over the wavenumbers that share the weight.
    weight = effort.weight * top.scarcity * problem.weights.square().sum(1)
    anchor = parts if problem.fit_gain else None
    return Variation(misfit.clamp(min=effort.floor), peak, top.size, weight, anchor)


@torch.no_grad()
def descend(
    problem: Problem,
    start: Tensor,
    bounds: Bounds,
    effort: Effort,
    tick: Callable[[], object] = lambda: None,
) -> Fit:
    """Fit a batch. The host waits for the device only between solves, to decide how to go on.

    Args:
        problem: The data.
        start: Parts ``(batch, 2, y, x)``.
        bounds: What is known of each scan.
        effort: The stop rule.
        tick: Called after each step.
    """
    floor, lossless, noise = bounds
    with full_precision(start.device):
        limits = Limits(floor, lossless, problem.waves[0])
        point = problem.at(limits.project(start), effort.steps > 0)
        fit = _assessed(problem, point, torch.ones_like(floor))
        whole = Fit(*(one.clone() for one in fit))
        active, damping = (
            torch.arange(len(start), device=start.device),
            torch.full_like(floor, _DAMPING),
        )
        for _ in range(effort.steps):
            point, damping, settled = _step(problem, point, fit.misfit, limits, damping, effort)
            fit = _assessed(problem, point, fit.misfit)
            for total, own in zip(whole[:4], fit, strict=False):
                total.index_copy_(0, active, own)
            whole.ending.index_copy_(0, active, settled.long())
            whole.steps.index_add_(0, active, torch.ones_like(active))
            tick()
            going = (~settled).nonzero().flatten()
            if not len(going):
                break
            if len(going) < len(active):
                problem, active, damping = problem.rows(going), active[going], damping[going]
                limits = Limits(floor[active], lossless[active], problem.waves[0])
                point = problem.at(point.parts[going])
                fit = _assessed(problem, point, fit.misfit[going])
    return whole._replace(ending=whole.ending.masked_fill(whole.misfit <= NOISE_MARGIN * noise, 2))


def _assessed(problem: Problem, point: Point, before: Tensor) -> Fit:
    gains, misfits = problem.compare(point, problem.gain_prior(before))
    zero = torch.zeros_like(before, dtype=torch.long)
    return Fit(point.parts, problem.overall(misfits), misfits, gains, zero, zero)


def _step(
    problem: Problem, point: Point, misfit: Tensor, limits: Limits, damping: Tensor, effort: Effort
) -> tuple[Point, Tensor, Tensor]:
    """Return the next point, its damping, and which scans have settled."""
    prior, variation = problem.gain_prior(misfit), regulariser(problem, point.parts, misfit, effort)
    before = problem.value(point, prior) + variation.value(point.parts)
    index = (1 + point.parts.square().sum(1).max().sqrt().item()) ** 0.5
    model = Quadratic(problem, point, prior, index)
    scaled = damping * misfit.clamp(max=1).square()
    work = effort.rounds, effort.iterations, effort.band
    change = newton_direction(model, variation, limits, scaled, *work)
    del model  # its fields are the largest arrays

    share = torch.ones_like(misfit)
    for attempt in range(_TRIES + 1):
        trial = problem.at(point.parts + each(share) * change)
        after = problem.value(trial, prior) + variation.value(trial.parts)
        failed = ~(after <= before) & (share > 0)
        if not failed.any():
            break
        share = torch.where(failed, share * _SHORTER * (attempt < _TRIES - 1), share)
        if not share.any():
            return point, damping, torch.ones_like(failed)
    moved = change.flatten(1).norm(dim=1) * share / trial.parts.flatten(1).norm(dim=1)
    settled = (before - after <= effort.tolerance * before) & ~(moved > effort.tolerance)
    return trial, damping * torch.where(share < 1, 4.0, 0.5), settled
