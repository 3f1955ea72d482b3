"""Sound, with q = c₀² / c² - 1 and the relative density ρ: a = 1 / ρ and b = (1 + q) / ρ."""

import numpy as np
from torch import Tensor

from .equation import Constraints, Equation, Varies, contrast_of

_WIDEST = 2.3  # |log ρ|: beyond a factor of ten, a body is an obstacle


class Acoustic(Equation):
    """Its third unknown is the logarithm of ρ."""

    name = "acoustic"
    meaning = "the acoustic equation, in which the density varies"
    varies: Varies = "ab"
    extras: tuple[str, ...] = ("density",)

    def coefficients(self, contrast: Tensor, density: Tensor) -> tuple[Tensor, Tensor]:
        return 1 / density - 1, (1 + contrast) / density - 1

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]:
        return [*super().limits(constraints, lossy_bath), (-_WIDEST, _WIDEST)]

    def medium(self, parts: Tensor, thickness: float) -> Tensor:
        return self.components(contrast_of(parts), parts.select(1, 2).exp() + 0j)

    def sensitivities(self, cosine: np.ndarray, thickness: float) -> list[np.ndarray]:
        return [*super().sensitivities(cosine, thickness), 1 - cosine]

    def outputs(self, parts: Tensor) -> dict[str, Tensor]:
        return super().outputs(parts) | {"density": parts.select(1, 2).exp()}
