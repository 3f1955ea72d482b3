"""The prolate functions of the unit ball: R(r) Y_lm, with real spherical harmonics Y_lm.

√r R is a radial function of the disk at the order l + ½, so the disk's tridiagonal problem serves.
"""

import math
from itertools import count

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.linalg import eigh_tridiagonal
from scipy.special import jv

from .zernike import recurrence, zernike


def ball_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's radii in [0, 1], and their weights for r² dr."""
    nodes, weights = leggauss(points)
    return (nodes + 1) / 2, weights / 2 * ((nodes + 1) / 2) ** 2


def radial_family(bandwidth: float, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Zernike expansions of one degree's radial functions, and their signed α / iˡ."""
    terms, order = int(bandwidth / 1.3) + 40, degree + 0.5
    a, b = recurrence(order, terms)
    degrees, (radii, weights) = order + 2 * np.arange(terms), ball_rule(2 * terms + degree + 10)
    diagonal = degrees * (degrees + 2) + (1 + b) * bandwidth**2 / 2
    beta = eigh_tridiagonal(diagonal, a[:-1] * bandwidth**2 / 2)[1].T[: terms - 15]
    values, argument = beta @ zernike(order, terms, radii), bandwidth * radii
    # The Hankel transform of each Zernike polynomial is one Bessel function.
    scale = (-1.0) ** np.arange(terms) * np.sqrt(2 * (degrees + 1))
    transforms = (beta * scale) @ (jv(degrees[:, None] + 1, argument) / argument)
    eigenvalues = (2 * np.pi) ** 1.5 / bandwidth**0.5 * (transforms * values) @ (weights / radii)
    first_lobe = np.argmax(abs(values) > 1e-3 * abs(values).max(axis=1, keepdims=True), axis=1)
    return beta * np.sign(values[np.arange(len(beta)), first_lobe])[:, None], eigenvalues


class BallBasis:
    """The modes with |α| > cutoff · |α₀₀|, where ∫ exp(ic z·y) ψ(y) dy = α ψ(z) over the ball.

    Attributes:
        modes: Rows (l, m, n) in ascending order. Negative m stands for sin(|m| φ).
        eigenvalues: α for each.
        families: For each degree l, what `radial_family` gives, with no cutoff.
        counts: For each degree, how many radial functions are kept.
    """

    def __init__(self, bandwidth: float, cutoff: float) -> None:
        self.bandwidth, self.cutoff = bandwidth, cutoff
        self.families: list[tuple[np.ndarray, np.ndarray]] = []
        self.counts: list[int] = []
        for degree in count():
            family = radial_family(bandwidth, degree)
            largest = abs((self.families or [family])[0][1][0])
            if not (kept := int(np.cumprod(abs(family[1]) > cutoff * largest).sum())):
                break
            self.families.append(family)
            self.counts.append(kept)
        self.modes = np.array(
            [
                (degree, m, n)
                for degree, kept in enumerate(self.counts)
                for m in range(-degree, degree + 1)
                for n in range(kept)
            ]
        )
        self.eigenvalues = np.array(
            [1j**d * self.families[d][1][n] for d, _, n in self.modes.tolist()]
        )

    def __len__(self) -> int:
        return len(self.modes)

    def radial(self, degree: int, radii: np.ndarray, number: int | None = None) -> np.ndarray:
        """Evaluate the first radial functions of a degree, by default those that are kept."""
        beta, radii = (
            self.families[degree][0][: number or self.counts[degree]],
            np.maximum(radii, 1e-30),
        )
        return beta @ zernike(degree + 0.5, beta.shape[1], radii) / np.sqrt(radii)


def legendre(order: int, highest: int, cosines: np.ndarray) -> np.ndarray:
    """Return the polar factors of Y_lm for one m ≥ 0, as ``(highest + 1, points)``; 0 for l < m."""
    table = np.zeros((highest + 2, len(cosines)))
    halves = math.prod((2 * j + 1) / (2 * j) for j in range(1, order + 1))
    table[order] = math.sqrt(halves * (2 if order else 1) / (4 * np.pi))
    table[order] *= np.maximum(1 - cosines**2, 0) ** (order / 2)
    steps = np.sqrt(
        np.maximum(np.arange(highest + 1) ** 2 - order**2, 0)
        / abs(4 * np.arange(highest + 1) ** 2 - 1)
    )
    for d in range(order + 1, highest + 1):
        table[d] = (cosines * table[d - 1] - steps[d - 1] * table[d - 2]) / steps[d]
    return table[:-1]


def spherical_harmonics(highest: int, directions: np.ndarray) -> np.ndarray:
    """Return the real Y_lm at unit vectors ``(points, 3)``, with Y_lm in the column l² + l + m."""
    table, azimuth = (
        np.empty((len(directions), (highest + 1) ** 2)),
        np.arctan2(*directions.T[1::-1]),
    )
    for m in range(highest + 1):
        polar, degrees = legendre(m, highest, directions[:, 2])[m:], np.arange(m, highest + 1)
        table[:, degrees**2 + degrees - m] = (polar * np.sin(m * azimuth)).T
        table[:, degrees**2 + degrees + m] = (polar * np.cos(m * azimuth)).T
    return table


def sphere_rule(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return directions and weights that integrate all harmonics up to this degree."""
    (cosines, weights), around = leggauss(degree // 2 + 1), degree + 1
    z, azimuth = np.meshgrid(cosines, 2 * np.pi * np.arange(around) / around, indexing="ij")
    across = np.sqrt(1 - z**2)
    directions = np.stack([across * np.cos(azimuth), across * np.sin(azimuth), z], axis=-1)
    return directions.reshape(-1, 3), np.repeat(weights * 2 * np.pi / around, around)


def highest_degree(kr: float) -> int:
    """Return the degree of spherical harmonics beyond which the ball radiates next to nothing."""
    return math.ceil(kr + 2 * kr ** (1 / 3) + 2)
