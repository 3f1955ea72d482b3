"""Edges beyond the band limit, from the coefficients alone."""

import torch
from torch import Tensor

from .. import _checks
from ..inverse.batching import in_chunks
from ..inverse.layer import LowRankInverse, check_layer
from ..inverse.synthesis import Synthesis
from ..pixels import inside_disk
from .variation import divergence, gradient, pixel_averages, subdivision

# For an image scaled to peak 1, with three pixels across for each unit of bandwidth.
_WEIGHT = 0.005


def sharpen(
    layer: LowRankInverse, coefficients: Tensor, *, weight: float = 1.0, iterations: int = 200
) -> Tensor:
    """Return the image of least total variation that nearly has these coefficients.

    It suits contrasts that are constant in pieces, and can make fine gratings worse. The result
    does not depend on the scale of the contrast, and carries no gradient.

    Args:
        layer: The fixed layer, such as ``model.inverse``. It gives the modes and the image size.
        coefficients: Complex, ``(..., modes)``, from the layer or from a hybrid model.
        weight: Scales the total variation against the coefficients. Raise it for noisy ones.
        iterations: Of the primal-dual method.

    Returns:
        Complex pixel averages, ``(..., y, x)``; zero outside the disk.
    """
    check_layer(layer)
    coefficients = layer._check_coefficients(coefficients).detach()
    weight = _checks.positive("weight", weight)
    iterations = _checks.count("iterations", iterations, 10**6)
    # On this many pixels the sampled modes are orthonormal, which the data step relies on.
    factor = subdivision(layer.image_size, max(48, 3 * layer.basis.bandwidth))
    shape = layer.image_size, layer.image_size
    with torch.inference_mode(False):
        size = factor * layer.image_size
        synthesis = (
            Synthesis(layer.basis, size, layer.dtype, layer.device)
            if factor > 1
            else layer._synthesis
        )
        images = in_chunks(
            lambda rows: pixel_averages(_minimise(synthesis, rows, weight, iterations), factor),
            coefficients.reshape(-1, coefficients.shape[-1]).clone(),
            2**17 // size**2,
            shape,
        )
    inside = torch.as_tensor(inside_disk(layer.image_size), device=layer.device)
    return (images * inside).reshape(*coefficients.shape[:-1], *shape)


def _minimise(synthesis: Synthesis, coefficients: Tensor, weight: float, iterations: int) -> Tensor:
    """Run Chambolle and Pock's iteration on ``(part, batch, y, x)``."""
    size = synthesis.size
    target = torch.cat([coefficients.real, coefficients.imag])
    start, adjoint = torch.func.vjp(synthesis, target)[:2]
    image = start.unflatten(0, (2, -1))
    peak = image.square().sum(0).amax(dim=(1, 2)).sqrt().clamp(min=1e-30)
    image, target = image / peak[:, None, None], target / peak.repeat(2)[:, None]
    inside = torch.as_tensor(inside_disk(size), device=image.device)

    bound = _WEIGHT * weight * size / (3 * synthesis.basis.bandwidth)
    step = 0.02 / bound
    dual, ahead = torch.zeros_like(gradient(image)), image
    for _ in range(iterations):
        dual.add_(gradient(ahead), alpha=1 / (8 * step))
        dual /= (dual.square().sum(dim=(0, 1)).sqrt() / bound).clamp(min=1)
        moved = torch.add(image, divergence(dual), alpha=step) * inside
        excess = adjoint(moved.flatten(0, 1))[0] * (2 / size) ** 2 - target
        moved -= synthesis(excess * (step / (1 + step))).view_as(moved)
        image, ahead = moved, 2 * moved - image
    return torch.complex(image[0], image[1]) * peak[:, None, None]
