"""What the parts of a fit mean: the medium that they make, and the bounds that they obey."""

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
        same_shells: Whether all wavenumbers need the shells of the highest.
        smoothing: A factor on the total variation, which must decide whatever the data hardly see.
        blind_to_ramps: Whether a soft edge scatters like a sharp one of another contrast.
    """

    equation: str
    extras: tuple[str, ...]
    linear: bool
    same_shells: bool
    smoothing: float
    blind_to_ramps: bool

    def medium(self, parts: Tensor, thickness: float) -> Tensor:
        """Map ``(batch, channels, ...)`` to complex ``(batch, components, ...)``.

        `thickness` is that of the solver's shells, times k.
        """

    def limits(self, constraints: Constraints, lossy_bath: bool) -> list[tuple[float, float]]:
        """Return the least and the largest value of each channel."""

    def sensitivities(self, cosine: np.ndarray, thickness: float) -> list[np.ndarray]:
        """Return how strongly each channel scatters through an angle, relative to a weak q."""

    def outputs(self, parts: Tensor) -> dict[str, Tensor]:
        """Return the `image` of a batch, and whatever else a result holds of this material."""


def contrast_of(parts: Tensor) -> Tensor:
    """Return the complex q of ``(batch, channels, ...)``."""
    return torch.complex(parts.select(1, 0), parts.select(1, 1))
