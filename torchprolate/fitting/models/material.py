"""What the parts of a fit mean: the medium that they make, and the bounds that they obey."""

import math
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor


class Constraints(NamedTuple):
    """What is known of the contrast: whether Im q = 0, and the least Re q."""

    lossless: bool = False
    min_contrast: float = -1.0


class Material(Protocol):
    """Maps parts to the components of a solver's medium, pixel by pixel.

    Attributes:
        equation: Chooses the solver.
        extras: The names of the channels after Re q and Im q.
        linear: Whether the medium is Re q + i Im q itself.
    """

    equation: str
    extras: tuple[str, ...]
    linear: bool

    def medium(self, parts: Tensor, thickness: float) -> Tensor:
        """Map ``(batch, channels, ...)`` to complex ``(batch, components, ...)``.

        `thickness` is that of the solver's shells, times k.
        """

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]:
        """Return the least and the largest value of each channel."""

    def sensitivities(self, cosine: np.ndarray) -> list[np.ndarray]:
        """Return how strongly each channel scatters through an angle, relative to a weak q."""


class Scalar:
    """A contrast q in the scalar Helmholtz equation."""

    equation = "scalar"
    extras: tuple[str, ...] = ()
    linear = True

    def medium(self, parts: Tensor, thickness: float) -> Tensor:
        return torch.complex(parts.narrow(1, 0, 1), parts.narrow(1, 1, 1))

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]:
        # A body with less loss than its bath has Im q < 0.
        loss = (0.0, 0.0) if constraints.lossless else (-math.inf if lossy_bath else 0.0, math.inf)
        return [(constraints.min_contrast, math.inf), loss]

    def sensitivities(self, cosine: np.ndarray) -> list[np.ndarray]:
        return [np.ones_like(cosine)] * 2
