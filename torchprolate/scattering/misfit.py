"""How well an image explains the data."""

from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from ..inverse.layer import LowRankInverse, check_layer, checked_data
from ..metrics import relative_error
from .solver import Scattering

_solvers: WeakKeyDictionary[LowRankInverse, Scattering] = WeakKeyDictionary()


def _solver(layer: LowRankInverse) -> Scattering:
    """Return the solver for a layer's geometry, which is kept as long as the layer is."""
    known = _solvers.get(layer)
    if known is None or (known.dtype, known.device) != (layer.dtype, layer.device):
        geometry = layer.wavenumber, layer.acquisition, layer.radius
        with torch.inference_mode(False):  # a later call may want gradients
            known = _solvers[layer] = Scattering(
                *geometry, dtype=layer.dtype, device=layer.device, equation=layer.equation
            )
    return known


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
