"""How well an image explains the data."""

import math
from functools import partial

from torch import Tensor

from .._tables import helper_of
from ..inverse.layer import LowRankInverse, check_layer, checked_data
from ..metrics import relative_error
from .solver import Scattering


def _solver(layer: LowRankInverse) -> Scattering:
    geometry = layer.wavenumber, layer.acquisition, layer.radius
    build = partial(
        Scattering, *geometry, dtype=layer.dtype, device=layer.device, equation=layer.equation
    )
    return helper_of(layer, Scattering, build)


def simulated_data(layer: LowRankInverse, image: Tensor) -> Tensor:
    """Return the full model's data of images on a layer's rig, with NaN where it measures none."""
    solver = _solver(layer)
    return solver(image).masked_fill(solver.shells.unmeasured, math.nan)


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
    data, solver = checked_data(layer, far_field), _solver(layer)
    simulated, data = (
        values.masked_fill(solver.shells.unmeasured, 0) for values in (solver(image), data)
    )
    return relative_error(simulated, data, axes=2)
