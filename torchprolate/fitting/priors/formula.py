"""The base of the priors that have a formula, as opposed to a denoiser."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from ..protocols import Penalty

LEAST_MISFIT = 0.025  # about the solver's own error, below which no prior should fade further


@dataclass(frozen=True)
class FormulaPrior(ABC):
    """A `Prior`, with what a fit tells it. A subclass gives the `name` and ``__call__``.

    Attributes:
        name: The word for it in ``prior=``.
        kr: The largest kR.
        weight: A factor on the penalty.
        least_misfit: A weight that follows the misfit should do so down to this one.
        scale_free: Whether the gain is fitted. All multiples of an image should then cost the
            same, or the gain grows to let the contrast and its penalty shrink.
        most_misfit: A weight that follows the misfit should do so up to this one.
    """

    name: ClassVar[str]
    kr: float
    weight: float = 1.0
    least_misfit: float = LEAST_MISFIT
    scale_free: bool = False
    most_misfit: float = math.inf

    @abstractmethod
    def __call__(self, parts: Tensor, misfit: Tensor, peak: Tensor, share: Tensor) -> Penalty:
        """Return the penalty for the next step; `Prior` describes the arguments."""
