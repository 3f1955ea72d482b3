"""Edges beyond the band limit, from the coefficients alone."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from .. import _arguments
from .._tables import helper_of
from ..inverse.batching import in_chunks
from ..inverse.layer import LowRankInverse, check_layer, checked_coefficients
from ..inverse.synthesis import Synthesis, fits_tables
from ..pixels import averaging_matrix, divergence, gradient, inside_disk, subdivision
from .network import SharpenerGrids, shipped_sharpener

SHARPEN_METHODS = ("tv", "learned")
# For an image scaled to peak 1, with three pixels across for each unit of bandwidth.
_WEIGHT = 0.005
_MOST_LEARNED = 100  # kR, at which its tables take a gigabyte


def sharpen(
    layer: LowRankInverse,
    coefficients: Tensor,
    *,
    weight: float = 1.0,
    iterations: int = 200,
    method: str = "tv",
) -> Tensor:
    """Return an image with these coefficients, and with edges beyond the band limit.

    The result does not depend on the scale of the contrast.

    Args:
        layer: The fixed layer, such as ``model.inverse``. It gives the modes and the image size.
        coefficients: Complex, ``(..., modes)``, from the layer or from a hybrid model.
        weight: Scales the total variation against the coefficients. Raise it for noisy ones.
        iterations: Of the total variation's primal-dual method.
        method: ``"learned"`` is a shipped network, which is fast and differentiable. ``"tv"``
            minimises the total variation; it suits contrasts that are constant in pieces, can
            make fine gratings worse, and carries no gradient.

    Returns:
        Complex pixel averages, ``(..., y, x)``; zero outside the disk.
    """
    check_layer(layer)
    coefficients = checked_coefficients(layer, coefficients)
    weight = _arguments.positive("weight", weight)
    iterations = _arguments.count("iterations", iterations, 10**6)
    if method not in SHARPEN_METHODS:
        raise ValueError(f"method is {method!r}, but it must be 'tv' or 'learned'.")
    if method == "learned" and (weight, iterations) != (1, 200):
        raise ValueError("weight and iterations belong to the method 'tv'. Leave them out.")
    if method == "learned" and layer.basis.bandwidth > 2 * _MOST_LEARNED:
        raise ValueError(
            f"kR is {layer.basis.bandwidth / 2:.4g}, but the learned sharpener's tables end at "
            f"{_MOST_LEARNED}. Use the method 'tv'."
        )
    rows, shape = coefficients.reshape(-1, coefficients.shape[-1]), 2 * (layer.image_size,)
    if method == "learned":
        images = in_chunks(_learned(layer), rows, int(2**13 // layer.basis.bandwidth**2), shape)
    else:
        with torch.inference_mode(False):
            images = _least_variation(layer, rows.detach().clone(), weight, iterations)
    return images.reshape(*coefficients.shape[:-1], *shape)


def _learned(layer: LowRankInverse) -> Callable[[Tensor], Tensor]:
    placement = layer.dtype, layer.device
    grids = helper_of(
        layer, SharpenerGrids, partial(SharpenerGrids, layer.basis, layer.image_size, *placement)
    )
    with torch.inference_mode(False):  # a later call may want gradients
        return partial(grids, shipped_sharpener(*placement))


def _least_variation(layer: LowRankInverse, rows: Tensor, weight: float, iterations: int) -> Tensor:
    # On this many pixels the sampled modes are orthonormal, which the data step relies on.
    wanted, bandwidth = layer.image_size, layer.basis.bandwidth
    size = wanted * subdivision(wanted, max(48, 3 * bandwidth))
    while not fits_tables(len(layer.basis), size):
        size -= 2  # even at kR = 200 that leaves over four pixels to the wavelength
    synthesis = Synthesis(layer.basis, size, layer.dtype, layer.device)
    averaging = rows.new_tensor(averaging_matrix(wanted, size))
    images = in_chunks(
        lambda some: averaging @ _minimise(synthesis, some, weight, iterations) @ averaging.T,
        rows,
        2**17 // size**2,
        (wanted, wanted),
    )
    return images * torch.as_tensor(inside_disk(wanted), device=layer.device)


def _minimise(synthesis: Synthesis, coefficients: Tensor, weight: float, iterations: int) -> Tensor:
    """Run Chambolle and Pock's iteration on ``(part, batch, y, x)``."""
    size = synthesis.size
    target = torch.cat([coefficients.real, coefficients.imag])
    image = synthesis(target).unflatten(0, (2, -1))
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
        excess = synthesis.analyse(moved.flatten(0, 1)) - target
        moved -= synthesis(excess * (step / (1 + step))).view_as(moved)
        image, ahead = moved, 2 * moved - image
    return torch.complex(image[0], image[1]) * peak[:, None, None]
