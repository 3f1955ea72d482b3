"""One Gauss-Newton direction, by conjugate gradients. Nothing here waits for the device."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from .problem import Quadratic, dot, each
from .variation import Variation, divergence, gradient
from .waves import Wave

# The preconditioner knows the Born model's band only. This share of its mean stands for what
# multiple scattering sees beyond, and keeps those frequencies from taking over.
_BEYOND_THE_BAND = 0.003
_WITHIN_A_WINDOW = 0.3  # what a strong scatterer shows just beyond, if nothing further may move
_FLAT_SHARE = 0.08  # of the mean diffusivity, which edges lower and the preconditioner cannot see


class Limits:
    """Bounds on parts ``(batch, 2, y, x)``: Re q ≥ `floor`, Im q ≥ 0, and 0 outside the disk.

    In a lossy background, a body with less loss than its bath has Im q < 0, so that bound is off.
    """

    def __init__(self, floor: Tensor, lossless: Tensor, wave: Wave) -> None:
        zero = torch.zeros_like(floor)
        room = torch.stack([zero + 1, 1 - lossless.to(floor.dtype)], dim=1).reshape(-1, 2, 1, 1)
        self.movable = room * wave.inside
        least = zero - 1e30 if wave.sweep.size.imag else zero
        self.lower = torch.stack([floor, least], dim=1).reshape(-1, 2, 1, 1)

    def project(self, parts: Tensor) -> Tensor:
        """Return the nearest parts that obey the bounds."""
        return torch.maximum(parts, self.lower) * self.movable

    def free(self, parts: Tensor, slope: Tensor) -> Tensor:
        """Return 1 where a descent along `slope` is not stopped by a bound, and else 0."""
        return self.movable * ((parts > self.lower) | (slope < 0))


def band_mean(transfer: Tensor) -> Tensor:
    """Return a typical eigenvalue of the data term for each scan: a robust mean over its band."""
    root = transfer.narrow(1, 0, 1).flatten(1).sqrt().sqrt()
    return (root.square().sum(1) / root.sum(1).clamp(min=1e-30)) ** 4


def low_pass(parts: Tensor, frequency: float) -> Tensor:
    """Return a factor on the ``rfft2`` of parts that fades out at this frequency, in 1 / R."""
    pixels = parts.shape[-1]
    cycles = torch.arange(pixels, dtype=parts.dtype, device=parts.device)
    squares = (torch.minimum(cycles, pixels - cycles) * (math.pi / frequency)).square()
    return (-(squares.unsqueeze(1) + squares.narrow(0, 0, pixels // 2 + 1)).square()).exp()


def newton_direction(
    model: Quadratic,
    variation: Variation,
    limits: Limits,
    damping: Tensor,
    rounds: int,
    iterations: int,
    band: float = math.inf,
) -> Tensor:
    """Minimise the quadratic model, the total variation and the damping, within the bounds.

    Each round fixes the diffusivity and the active bounds anew, which takes no solve.

    Args:
        model: The data term.
        variation: The regulariser.
        limits: The bounds.
        damping: Levenberg and Marquardt's, relative to a typical eigenvalue.
        rounds: Of conjugate gradients.
        iterations: In each round.
        band: The step fades out at this multiple of the spatial frequency 2k.
    """
    start, transfer = model.point.parts, model.problem.transfer()
    pixels, typical = start.shape[-1], each(band_mean(transfer))
    # The damping doubles at the spatial frequency k, so large steps are smooth ones.
    flat = each(damping) * typical
    size = max(wave.size for wave in model.problem.waves)
    stiff, window = flat * (pixels / 2 / size) ** 2, low_pass(start, 2 * size * band)
    beyond = typical * (_BEYOND_THE_BAND if band == math.inf else _WITHIN_A_WINDOW)
    waves = (torch.arange(pixels, device=start.device) * (math.pi / pixels)).sin().square() * 4
    laplacian = waves.unsqueeze(1) + waves.narrow(0, 0, pixels // 2 + 1)
    change = torch.zeros_like(start)
    for number in range(rounds):
        parts = start + change
        diffusivity = variation.diffusivity(parts)
        slope = model.gradient - variation.lift - divergence(diffusivity * gradient(parts))
        if number:
            slope += model.normal(change) + flat * change - stiff * divergence(gradient(change))
        mean = _FLAT_SHARE * diffusivity.mean(dim=(1, 2, 3), keepdim=True) + stiff
        inverse = window / (transfer + beyond + flat + mean * laplacian)

        def hessian(vector: Tensor, weights: Tensor = diffusivity + stiff) -> Tensor:
            smoothing = divergence(gradient(vector).mul_(weights))
            return model.normal(vector).addcmul_(flat, vector).sub_(smoothing)

        step = _conjugate_gradients(hessian, -slope, inverse, limits.free(parts, slope), iterations)
        change = limits.project(parts + step) - start
    return change.nan_to_num(0, 0, 0)


def _conjugate_gradients(
    hessian: Callable[[Tensor], Tensor], right: Tensor, inverse: Tensor, free: Tensor, count: int
) -> Tensor:
    """Solve on the `free` pixels, preconditioned by the Fourier multiplier `inverse`."""
    solution, residual = torch.zeros_like(right), right * free
    direction, last = torch.zeros_like(right), each(right.new_ones(right.shape[0]))
    for _ in range(count):
        smoothed = torch.fft.irfft2(torch.fft.rfft2(residual) * inverse, right.shape[-2:]) * free
        energy = each(dot(residual, smoothed)).clamp(min=1e-30)
        direction, last = smoothed.addcmul_(energy / last, direction), energy
        curved = hessian(direction).mul_(free)
        length = energy / each(dot(direction, curved)).clamp(min=1e-30)
        solution.addcmul_(length, direction)
        residual.addcmul_(-length, curved)
    return solution
