"""TE polarisation, with q = ε - 1: a = 1 / (1 + q) and b = 1."""

import numpy as np
from torch import Tensor

from .equation import Constraints, Equation, Varies, above_zero

_LEAST_CONTRAST = -0.8  # in a fit, because the equation divides by 1 + q


class TransverseElectric(Equation):
    name = "te"
    meaning = "the te equation, of TE polarisation"
    varies: Varies = "a"
    smoothing, blind_to_ramps = 3.0, True

    def coefficients(self, contrast: Tensor, density: Tensor) -> tuple[Tensor, Tensor]:
        return -contrast / (1 + contrast), contrast.new_zeros(())

    def born_factor(self, cosine: np.ndarray) -> np.ndarray:
        return cosine

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]:
        least = max(constraints.min_contrast, _LEAST_CONTRAST)
        return super().limits(constraints._replace(min_contrast=least), lossy_bath)

    def components(self, contrast: Tensor, density: Tensor | None = None) -> Tensor:
        return super().components(above_zero(1 + contrast) - 1)
