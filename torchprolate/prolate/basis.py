"""The truncated basis of disk prolate spheroidal wave functions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from .. import _arguments
from .eigensystem import RadialModes, solve_orders
from .quadrature import Quadrature, equispaced, radial_rule
from .zernike import zernike

MIN_CUTOFF = 1e-12


class ProlateBasis:
    """Real orthonormal eigenfunctions ψ of ∫ exp(ic x·y) ψ(y) dy = α ψ(x) on the unit disk.

    Args:
        bandwidth: c = 2kR.
        cutoff: Keep the modes with |α| > cutoff · |α₀₀|. It is 0.1 unless `rank` is given.
        rank: Keep this many modes of largest |α| instead. Ties go to the smaller χ.

    Attributes:
        modes: The integers (m, n, l) in ascending order, ``(J, 3)``; l is 1 for cos, 2 for sin.
        eigenvalues: α = i^(m+2n) |α|, ``(J,)``.
        chi: The Sturm-Liouville eigenvalues χ, ``(J,)``.
    """

    def __init__(
        self, bandwidth: float, cutoff: float | None = None, *, rank: int | None = None
    ) -> None:
        self.bandwidth = _arguments.positive("bandwidth", bandwidth)
        if self.bandwidth > 2 * _arguments.MAX_SIZE_PARAMETER:
            raise ValueError(
                f"bandwidth is {bandwidth:g}, above the limit of "
                f"{2 * _arguments.MAX_SIZE_PARAMETER:g}. Use a smaller disk or a lower wavenumber."
            )
        if cutoff is not None and rank is not None:
            raise ValueError(
                "cutoff and rank were both given, but either fixes the basis. Drop one."
            )
        self.cutoff = None if rank is not None else check_cutoff(0.1 if cutoff is None else cutoff)

        orders = solve_orders(self.bandwidth, self.cutoff or MIN_CUTOFF)
        modes = np.array(
            [
                (m, n, kind)
                for m, order in enumerate(orders)
                for n in range(len(order.chi))
                for kind in ((1, 2) if m else (1,))
            ]
        )
        magnitude = np.array([orders[m].magnitude[n] for m, n, _ in modes])
        chi = np.array([orders[m].chi[n] for m, n, _ in modes])
        keep = np.arange(len(modes))
        if rank is not None:
            # The leading |α| agree to rounding, which must not decide their order.
            level = np.round(np.log(magnitude / magnitude[0]), 10)
            keep = np.sort(
                np.lexsort((keep, chi, -level))[: _arguments.count("rank", rank, len(keep))]
            )

        self.modes: np.ndarray = modes[keep]
        m, n, _ = self.modes.T
        self.eigenvalues: np.ndarray = np.array([1, 1j, -1, -1j])[(m + 2 * n) % 4] * magnitude[keep]
        self.chi: np.ndarray = chi[keep]
        self._orders: list[RadialModes] = [
            orders[order].leading(n[m == order].max() + 1) for order in range(m.max() + 1)
        ]

    def __len__(self) -> int:
        return len(self.modes)

    def __repr__(self) -> str:
        choice = f"rank={len(self)}" if self.cutoff is None else f"cutoff={self.cutoff:g}"
        return f"ProlateBasis(bandwidth={self.bandwidth:g}, {choice})"

    def radial(self, order: int, radii: np.ndarray) -> np.ndarray:
        """Evaluate the radial functions of angular order m at 1-D `radii`, as ``(n, radii)``."""
        expansion = self._orders[order].expansion
        return expansion @ zernike(order, expansion.shape[1], np.asarray(radii, dtype=float))

    def evaluate(self, points: Any) -> np.ndarray:
        """Evaluate every mode at Cartesian `points`: ``(..., 2)`` to ``(..., J)``.

        The values are zero outside the unit disk.
        """
        points = np.asarray(points, dtype=float)
        if points.shape[-1:] != (2,):
            raise ValueError(
                f"points has shape {points.shape}, but it must be (..., 2). "
                "Stack x and y on the last axis."
            )
        x, y = points.reshape(-1, 2).T
        radii, angles = np.hypot(x, y), np.arctan2(y, x)
        outside = radii > 1 + 1e-12
        values = np.empty((len(self), len(radii)))
        for order in range(len(self._orders)):
            rows = np.flatnonzero(self.modes[:, 0] == order)
            _, n, kind = self.modes[rows].T
            radial = self.radial(order, np.minimum(radii, 1))
            values[rows] = radial[n] * angular(order, angles)[kind - 1]
        values[:, outside] = 0
        return values.T.reshape(*points.shape[:-1], len(self))

    def quadrature(self, radii: int | None = None, angles: int | None = None) -> Quadrature:
        """Return the paper's rule with T `radii` and M `angles`.

        By default M = 2 m_max + 1, as printed, and T integrates products of modes to rounding.
        """
        if radii is None:
            degree = max(
                m + 2 * np.flatnonzero(np.abs(order.expansion).max(axis=0) > 1e-7)[-1]
                for m, order in enumerate(self._orders)
            )
            radii = int(degree) // 2 + 1
        angles = 2 * len(self._orders) - 1 if angles is None else angles
        return Quadrature(
            *radial_rule(_arguments.count("radii", radii, _arguments.MAX_DIRECTIONS)),
            equispaced(_arguments.count("angles", angles, _arguments.MAX_DIRECTIONS)),
        )


def continued(basis: ProlateBasis, radii: np.ndarray) -> Iterator[np.ndarray]:
    """Yield `ProlateBasis.radial` for each order, at positive `radii` that may lie beyond 1.

    The integral equation continues each mode to the plane, where it keeps its bandwidth. That
    divides by α, so modes with a small one grow large outside the disk.
    """
    argument = basis.bandwidth * radii
    degrees = [m + 2 * np.arange(order.expansion.shape[1]) for m, order in enumerate(basis._orders)]
    highest = max(degree[-1] for degree in degrees) + 1
    bessel = bessel_table(highest, argument) / argument
    for degree, order in zip(degrees, basis._orders, strict=True):
        scale = (-1.0) ** np.arange(len(degree)) * np.sqrt(2 * (degree + 1))
        factor = 2 * np.pi * (-1.0) ** np.arange(len(order.chi)) / order.magnitude
        yield (factor[:, None] * order.expansion * scale) @ bessel[degree + 1]


def bessel_table(highest: int, arguments: np.ndarray) -> np.ndarray:
    """Return J_n at 1-D `arguments` for every order n up to `highest`, as ``(n, arguments)``."""
    # J_n(x) is the Fourier series of exp(ix sin t), which is far cheaper than scipy's jv.
    angles = equispaced(next_fast_len(2 * max(highest, int(arguments.max())) + 100))
    series = np.fft.fft(np.exp(1j * np.outer(arguments, np.sin(angles))), norm="forward")
    return series.real.T[: highest + 1]


def angular(order: int, angles: np.ndarray) -> np.ndarray:
    """Evaluate the paper's Y_(m,1) and Y_(m,2), as ``(2, angles)``."""
    norm = np.sqrt(np.pi if order else 2 * np.pi)
    return np.stack([np.cos(order * angles), np.sin(order * angles)]) / norm


def check_cutoff(cutoff: float) -> float:
    """Return a valid relative cutoff as a float."""
    if isinstance(_arguments.constant("cutoff", cutoff), str) or not MIN_CUTOFF <= cutoff < 1:
        raise ValueError(
            f"cutoff is {cutoff!r}, but it must be at least {MIN_CUTOFF:g} and below 1. "
            "It is relative to the largest eigenvalue; 0.1 suits clean data."
        )
    return float(cutoff)


def paper_cutoff(noise: float = 0.0, *, full_model: bool = False) -> float:
    """Return the paper's cutoff: 0.1 for clean Born data, else the noise level δ.

    Args:
        noise: The relative noise level δ, from 0 to below 1.
        full_model: The data hold a Born error of unknown size, for which the cutoff is 0.9.
    """
    if not 0 <= noise < 1:
        raise ValueError(f"noise is {noise!r}, but it must be from 0 to below 1: 20% is 0.2.")
    return 0.9 if full_model else float(noise) or 0.1
