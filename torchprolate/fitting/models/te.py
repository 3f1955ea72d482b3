"""A permittivity in TE polarisation."""

import numpy as np

from .material import Constraints
from .scalar import Scalar

_LEAST_CONTRAST = -0.8  # the equation divides by 1 + q
_SIDEWAYS = 0.3  # a weak q scatters nothing through a right angle, but any real one does


class TransverseElectric(Scalar):
    """The `Material` whose parts are those of q = ε - 1."""

    equation, linear, blind_to_ramps = "te", False, True
    smoothing = 3.0

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]:
        least = max(constraints.min_contrast, _LEAST_CONTRAST)
        return super().limits(constraints._replace(min_contrast=least), lossy_bath)

    def sensitivities(self, cosine: np.ndarray, thickness: float) -> list[np.ndarray]:
        return [np.maximum(abs(cosine), _SIDEWAYS)] * 2
