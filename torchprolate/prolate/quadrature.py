"""The paper's quadrature on the unit disk: Gauss-Legendre in 2r² - 1, trapezoidal in angle."""

from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre


class Quadrature(NamedTuple):
    """A product rule with T radii and M angles."""

    radii: np.ndarray
    radial_weights: np.ndarray
    angles: np.ndarray

    @property
    def nodes(self) -> np.ndarray:
        """Cartesian nodes, ``(T, M, 2)``."""
        return self.radii[:, None, None] * unit_vectors(self.angles)

    @property
    def weights(self) -> np.ndarray:
        """Weights of the nodes, ``(T, M)``; they sum to π."""
        count = len(self.angles)
        return np.outer(self.radial_weights, np.full(count, 2 * np.pi / count))


def radial_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return radii and weights for ∫₀¹ f(r) r dr, exact for even f of degree below 4 × count."""
    nodes, weights = roots_legendre(count)
    return np.sqrt((1 + nodes) / 2), weights / 4


def equispaced(count: int) -> np.ndarray:
    """Return `count` angles all round the circle, from 0."""
    return 2 * np.pi * np.arange(count) / count


def unit_vectors(angles: np.ndarray) -> np.ndarray:
    """Return (cos, sin) on a new last axis."""
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)
