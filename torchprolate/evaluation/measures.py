"""The measures by which papers on inverse scattering score an image, on the permittivity 1 + q.

Each takes contrasts ``(..., y, x)``, and returns a number for each image. docs/conventions.md
defines them.
"""

import torch
from torch import Tensor
from torch.nn import functional

from ..metrics import on_the_object

SSIM_WINDOW = 7  # pixels across
_SSIM_FLOORS = 0.01, 0.03  # of the range; those of Wang, Bovik, Sheikh and Simoncelli (2004)
_PIXELS = -2, -1


def permittivity_error(image: Tensor, truth: Tensor) -> Tensor:
    """Return the root mean square of (ε̂ - ε) / ε."""
    return ((image - truth) / (1 + truth)).abs().square().mean(_PIXELS).sqrt()


def psnr(image: Tensor, truth: Tensor) -> Tensor:
    """Return the peak signal-to-noise ratio in dB. The peak is the largest true |ε|."""
    peak, power = (1 + truth).abs().amax(_PIXELS), (image - truth).abs().square().mean(_PIXELS)
    return 10 * torch.log10(peak**2 / power)


def ssim(image: Tensor, truth: Tensor) -> Tensor:
    """Return the structural similarity of Re ε, over the range of its true values or else 1."""
    found, true = (1 + one.real.double().reshape(-1, 1, *one.shape[-2:]) for one in (image, truth))
    span = true.amax(_PIXELS, keepdim=True) - true.amin(_PIXELS, keepdim=True)
    of_means, of_variances = (
        (floor * torch.where(span > 0, span, 1)) ** 2 for floor in _SSIM_FLOORS
    )

    def mean(values: Tensor) -> Tensor:
        return functional.avg_pool2d(values, SSIM_WINDOW, stride=1)

    def covariance(first: Tensor, second: Tensor) -> Tensor:
        return (mean(first * second) - mean(first) * mean(second)) / (1 - SSIM_WINDOW**-2)

    brightness = (2 * mean(found) * mean(true) + of_means) / (
        mean(found) ** 2 + mean(true) ** 2 + of_means
    )
    structure = (2 * covariance(found, true) + of_variances) / (
        covariance(found, found) + covariance(true, true) + of_variances
    )
    return (brightness * structure).mean(_PIXELS).reshape(truth.shape[:-2]).to(truth.real.dtype)


def coverage(image: Tensor, truth: Tensor, uncertainty: Tensor) -> Tensor:
    """Return the share of the object's pixels in which the error bar holds."""
    on_object = on_the_object(truth.abs())
    holds = (image - truth).abs() <= uncertainty
    return (holds & on_object).sum(_PIXELS) / on_object.sum(_PIXELS)
