"""How well an image explains the data, and when that is too poor to trust it."""

import math

from torch import Tensor

from ..errors import relative_error
from ..inverse.layer import LowRankInverse, check_layer
from ..scattering.solver import Scattering

# Set from measurements by benchmarks/misfit_threshold.py.
TRUSTED_MISFIT = 0.15
_UNKNOWN_NOISE = 0.15  # about what laboratory data have


class Misfit:
    """‖solver(image) - data‖ / ‖data‖ over the measured entries of a layer's acquisition."""

    def __init__(self, layer: LowRankInverse, resolution: float = 1.0) -> None:
        self.solver = Scattering(
            layer.wavenumber,
            layer.acquisition,
            layer.radius,
            resolution=resolution,
            dtype=layer.dtype,
            device=layer.device,
        )

    def __call__(self, data: Tensor, image: Tensor) -> Tensor:
        simulated, data = (
            x.masked_fill(self.solver.unmeasured, 0) for x in (self.solver(image), data)
        )
        return relative_error(simulated, data, axes=2)


def data_misfit(layer: LowRankInverse, far_field: Tensor, image: Tensor) -> Tensor:
    """Return the relative distance of `far_field` from the full model's data of `image`.

    Args:
        layer: The fixed layer, such as ``model.inverse``. It gives the geometry.
        far_field: Complex, ``(..., observation, incidence)``.
        image: Real or complex, ``(..., y, x)``, of any size.

    Returns:
        Real, ``(...)``, and differentiable.
    """
    check_layer(layer)
    return Misfit(layer)(layer._check_data(far_field), image)


def misfit_limit(noise: float | None, threshold: float = TRUSTED_MISFIT) -> float:
    """Return the misfit above which an image is in doubt, given the relative noise."""
    # Noise that fills the data leaves no misfit below 1, so it cannot excuse everything.
    return math.hypot(threshold, _UNKNOWN_NOISE if noise is None else min(noise, 0.6))
