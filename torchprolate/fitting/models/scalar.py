"""A contrast in the scalar Helmholtz equation."""

import math

import numpy as np
from torch import Tensor

from ...equations import medium
from .material import Constraints, contrast_of


class Scalar:
    """The `Material` whose parts are Re q and Im q."""

    equation = "scalar"
    extras: tuple[str, ...] = ()
    linear, same_shells, blind_to_ramps = True, False, False
    smoothing = 1.0

    def medium(self, parts: Tensor, thickness: float) -> Tensor:
        return medium(self.equation, contrast_of(parts))

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]:
        # A body with less loss than its bath has Im q < 0.
        loss = (0.0, 0.0) if constraints.lossless else (-math.inf if lossy_bath else 0.0, math.inf)
        return [(constraints.min_contrast, math.inf), loss]

    def sensitivities(self, cosine: np.ndarray, thickness: float) -> list[np.ndarray]:
        return [np.ones_like(cosine)] * 2

    def outputs(self, parts: Tensor) -> dict[str, Tensor]:
        return {"image": contrast_of(parts)}
