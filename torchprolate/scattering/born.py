"""Born far fields, from a phantom's Fourier transform."""

import math

import torch
from torch import Tensor

from .. import _arguments
from ..acquisition import Acquisition, as_acquisition, nearest_sensor
from ..inverse.nearest import data_points
from .phantoms import Phantom


def born_far_field(phantom: Phantom, wavenumber: float, acquisition: Acquisition | int) -> Tensor:
    """Return k² ∫ q(y) exp(ik(θ̂ - x̂)·y) dy, complex128 ``(observation, incidence)``.

    Entries that the acquisition masks are NaN.
    """
    wavenumber = _arguments.positive("wavenumber", wavenumber)
    acquisition = as_acquisition(acquisition, 0.0)
    if nearest_sensor(acquisition) < math.inf:
        raise ValueError(
            "the closed forms are far fields, but the acquisition has sensors at a finite radius. "
            "Use Scattering, which takes any acquisition."
        )
    u, v = 2 * wavenumber * data_points(acquisition).T
    data = (wavenumber**2 * phantom.fourier(u, v)).reshape(acquisition.shape).astype(complex)
    data[~acquisition.measured] = math.nan
    return torch.from_numpy(data)
