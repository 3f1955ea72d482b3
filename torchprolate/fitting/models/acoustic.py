"""Sound, in a medium whose speed and density both vary."""

import numpy as np
from torch import Tensor

from ...equations import medium
from .material import Constraints, contrast_of
from .scalar import Scalar

_WIDEST = 2.3  # |log ρ|: beyond a factor of ten, a body is an obstacle


class Acoustic(Scalar):
    """The `Material` whose parts are those of q = c₀² / c² - 1, and the logarithm of ρ."""

    equation, linear = "acoustic", False
    extras: tuple[str, ...] = ("density",)

    def medium(self, parts: Tensor, thickness: float) -> Tensor:
        return medium(self.equation, contrast_of(parts), parts.select(1, 2).exp() + 0j)

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]:
        return [*super().limits(constraints, lossy_bath), (-_WIDEST, _WIDEST)]

    def sensitivities(self, cosine: np.ndarray, thickness: float) -> list[np.ndarray]:
        return [*super().sensitivities(cosine, thickness), 1 - cosine]

    def outputs(self, parts: Tensor) -> dict[str, Tensor]:
        return super().outputs(parts) | {"density": parts.select(1, 2).exp()}
