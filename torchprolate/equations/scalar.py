"""The scalar Helmholtz equation: a = 1 and b = 1 + q."""

from torch import Tensor

from .equation import Equation


class Scalar(Equation):
    name = "scalar"
    meaning = "the scalar equation, of TM polarisation or of sound at constant density"
    linear = True

    def coefficients(self, contrast: Tensor, density: Tensor) -> tuple[Tensor, Tensor]:
        return contrast.new_zeros(()), contrast
