"""One Gauss-Newton direction, by conjugate gradients. Nothing here waits for the device."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ..pixels import divergence, gradient
from .problem import Quadratic, dot, each
from .protocols import Penalty

# The preconditioner knows only the band that weak scattering shows. This share of its typical
# eigenvalue stands for what multiple scattering sees beyond, and keeps those frequencies from
# taking over. Where steps are confined to the band's fringe, the fringe is seen far better.
# Both rules matter on clean data with edges. Ablation suite: materials.
_BEYOND_THE_BAND, _WITHIN_THE_FRINGE = 0.003, 0.3
# Edges lower the penalty's weights w, and the preconditioner can use only one number for them.
_SHARE_OF_MEAN_WEIGHT = 0.08


@dataclass(frozen=True)
class Effort:
    """How hard to work, and when to stop.

    Attributes:
        steps: Of Gauss-Newton, at most.
        tolerance: Stop once a step gains less than this share of the objective, and changes the
            image by less than this share of its norm.
        rounds: Of conjugate gradients in each step.
        iterations: In each round.
        band: Steps fade out at this multiple of the model's bandwidth.
        must_gain: Stop once a step gains too little, however much it changes the image.
    """

    steps: int
    tolerance: float = 0.05
    rounds: int = 3
    iterations: int = 9
    band: float = math.inf
    must_gain: bool = False


def low_pass(parts: Tensor, frequency: float) -> Tensor:
    """Return a factor on the ``rfft2`` of parts that fades out at this frequency, in 1 / R."""
    pixels = parts.shape[-1]
    cycles = torch.arange(pixels, dtype=parts.dtype, device=parts.device)
    squares = (torch.minimum(cycles, pixels - cycles) * (math.pi / frequency)).square()
    return (-(squares.unsqueeze(1) + squares.narrow(0, 0, pixels // 2 + 1)).square()).exp()


def filtered(parts: Tensor, factor: Tensor) -> Tensor:
    """Multiply the ``rfft2`` of parts by a factor."""
    return torch.fft.irfft2(torch.fft.rfft2(parts) * factor, parts.shape[-2:])


def newton_direction(
    data: Quadratic, start: Tensor, penalty: Penalty, damping: Tensor, effort: Effort
) -> Tensor:
    """Return the change that minimises the data's quadratic, the penalty and the damping.

    Each round takes the penalty's quadratic and the active bounds anew, which needs no solve.

    Args:
        data: The data term about `start`.
        start: The parts so far.
        penalty: The prior.
        damping: Levenberg and Marquardt's, relative to a typical eigenvalue.
        effort: The rounds, iterations and band.
    """
    problem, pixels = data.problem, start.shape[-1]
    bandwidth, typical = problem.model.bandwidth, each(problem.typical)
    # The damping doubles at half the bandwidth, so large steps are smooth ones.
    flat = each(damping) * typical
    stiff = flat * (pixels / bandwidth) ** 2
    beyond = typical * (_BEYOND_THE_BAND if effort.band == math.inf else _WITHIN_THE_FRINGE)
    window, change = low_pass(start, bandwidth * effort.band), torch.zeros_like(start)
    for number in range(effort.rounds):
        parts = start + change
        slope, weights, pull = penalty.quadratic(parts)
        slope = slope + data.slope
        if number:
            slope += data.curvature(change) + flat * change - stiff * divergence(gradient(change))
        mean = _SHARE_OF_MEAN_WEIGHT * weights.mean(dim=(1, 2, 3), keepdim=True) + stiff
        inverse = window / (problem.transfer + beyond + flat + pull + mean * _laplacian(start))

        def hessian(vector: Tensor, w: Tensor = weights + stiff, c: Tensor = flat + pull) -> Tensor:
            smoothing = divergence(gradient(vector).mul_(w))
            return data.curvature(vector).addcmul_(c, vector).sub_(smoothing)

        free = problem.bounds.free(parts, slope)
        step = conjugate_gradients(hessian, -slope, inverse, free, effort.iterations)
        change = problem.bounds.project(parts + step) - start
    return change.nan_to_num(0, 0, 0)


def _laplacian(parts: Tensor) -> Tensor:
    """Return the eigenvalues of minus the discrete Laplacian, on the grid of ``rfft2``."""
    pixels = parts.shape[-1]
    waves = (torch.arange(pixels, device=parts.device) * (math.pi / pixels)).sin().square() * 4
    return waves.unsqueeze(1) + waves.narrow(0, 0, pixels // 2 + 1)


def conjugate_gradients(
    hessian: Callable[[Tensor], Tensor], right: Tensor, inverse: Tensor, free: Tensor, count: int
) -> Tensor:
    """Solve on the `free` pixels, preconditioned by the Fourier multiplier `inverse`."""
    solution, residual = torch.zeros_like(right), right * free
    direction, last = torch.zeros_like(right), each(right.new_ones(right.shape[0]))
    for _ in range(count):
        smoothed = filtered(residual, inverse).mul_(free)
        energy = each(dot(residual, smoothed)).clamp(min=1e-30)
        direction, last = smoothed.addcmul_(energy / last, direction), energy
        curved = hessian(direction).mul_(free)
        length = energy / each(dot(direction, curved)).clamp(min=1e-30)
        solution.addcmul_(length, direction)
        residual.addcmul_(-length, curved)
    return solution
