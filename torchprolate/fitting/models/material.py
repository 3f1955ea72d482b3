"""What the parts of a fit mean: the medium that they make, and the bounds that they obey."""

from typing import Protocol

import numpy as np
from torch import Tensor

from ...equations.equation import Constraints, Varies


class Material(Protocol):
    """Every `Equation` is one, and says what each member means. So is a medium with obstacles."""

    varies: Varies
    extras: tuple[str, ...]
    linear: bool
    same_shells: bool
    smoothing: float
    blind_to_ramps: bool

    def medium(self, parts: Tensor, thickness: float) -> Tensor: ...

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]: ...

    def sensitivities(self, cosine: np.ndarray, thickness: float) -> list[np.ndarray]: ...

    def outputs(self, parts: Tensor) -> dict[str, Tensor]: ...
