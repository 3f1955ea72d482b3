"""The Born model of any acquisition, from prolate coefficients to data through harmonics."""

from collections.abc import Iterator

import numpy as np
from scipy.special import jv

from ..acquisition import Acquisition
from ..harmonics import full_order, near_field_orders, sensor_matrices
from ..prolate.basis import MIN_CUTOFF, ProlateBasis


def born_diagonals(basis: ProlateBasis, size: complex, highest: int) -> Iterator[np.ndarray]:
    """Yield for m = 0, 1, ... the diagonal of T that each radial function gives, over i."""
    rule = basis.quadrature(len(basis.quadrature().radii) + highest)
    bessel = jv(np.arange(highest + 1)[:, None], size * rule.radii)
    bessel = np.vstack([(bessel * (-1.0) ** np.arange(highest + 1)[:, None])[:0:-1], bessel])
    for m in range(min(basis.modes[-1, 0], 2 * highest) + 1):
        radial = basis.radial(m, rule.radii) * rule.radial_weights
        scale = np.pi * size**2 / (4 * np.sqrt(np.pi if m else 2 * np.pi))
        yield scale * radial @ (bessel[m:] * bessel[: len(bessel) - m]).T


def diagonal_places(orders: int, width: int) -> np.ndarray:
    """Return where each entry of T lies among ``(order, sign, entry)``; past the end if nowhere."""
    a, b = np.indices((width, width))
    places = (2 * abs(a - b) + (a < b)) * width + np.minimum(a, b)
    return np.where(abs(a - b) < orders, places, 2 * orders * width).ravel()


def sensor_balance(receivers: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return a scale for each order that keeps the Hankel functions of close sensors in float32."""
    return np.sqrt(np.linalg.norm(receivers, axis=0) * np.linalg.norm(sources, axis=1))


class BornModel:
    """The data E T I, where a mode of angular order m fills the diagonals a - b = ±m of T.

    Args:
        basis: The modes that are wanted.
        acquisition: The geometry.
        size: kR, complex in a lossy background.
        radius: R.

    Attributes:
        wider: The modes that are fitted. Those just below the cutoff scatter too, and fitting
            them keeps them out of the others.
    """

    def __init__(
        self, basis: ProlateBasis, acquisition: Acquisition, size: complex, radius: float
    ) -> None:
        self.basis, self.acquisition, self.size, self.radius = basis, acquisition, size, radius
        self.wider = ProlateBasis(basis.bandwidth, max(MIN_CUTOFF, (basis.cutoff or 0) / 10))
        self.highest = full_order(size.real) + near_field_orders(acquisition, radius)

    def kept(self) -> np.ndarray:
        """Return where the wanted modes lie among the fitted ones."""
        wanted, fitted = (basis.modes @ (2**22, 4, 1) for basis in (self.basis, self.wider))
        return np.flatnonzero(np.isin(fitted, wanted))

    def sensors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return E and I."""
        return sensor_matrices(self.acquisition, self.size, self.radius, self.highest)

    def diagonals(self) -> Iterator[np.ndarray]:
        """Return `born_diagonals` of the modes that are fitted."""
        return born_diagonals(self.wider, self.size, self.highest)

    def matrix(self) -> np.ndarray:
        """Return the data of each fitted mode at the measured entries, ``(entries, modes)``."""
        (receivers, sources), measured = self.sensors(), self.acquisition.measured
        matrix = np.zeros((len(self.wider), int(measured.sum())), dtype=complex)
        for m, diagonal in enumerate(self.diagonals()):
            upper, lower = slice(m, None), slice(None, len(sources) - m)
            plus, minus = (
                ((1j * receivers[:, a] * diagonal[:, None]) @ sources[b])[:, measured]
                for a, b in ((upper, lower), (lower, upper))
            )
            rows = np.flatnonzero(self.wider.modes[:, 0] == m)
            _, n, kind = self.wider.modes[rows].T
            matrix[rows] = np.stack([plus + minus, 1j * (minus - plus)])[kind - 1, n]
        return matrix.T

    def weights(self) -> np.ndarray:
        """Return the area of the disk of p that each measurement stands for; 0 where masked.

        With these weights the singular values follow |α|, so the damping compares with the cutoff.
        """
        acquisition, size, spacings = self.acquisition, self.size.real, []
        for angles in (acquisition.observation, acquisition.incidence):
            order = np.argsort(angles % (2 * np.pi))
            ordered = angles[order] % (2 * np.pi)
            # A measurement says little about directions further off than the Nyquist step.
            steps = np.minimum(np.diff(ordered, append=ordered[0] + 2 * np.pi), np.pi / size)
            spacings.append((steps + np.roll(steps, 1))[np.argsort(order)])
        jacobian = np.abs(np.sin(acquisition.observation[:, None] - acquisition.incidence))
        return np.outer(*spacings) * np.hypot(jacobian, 1 / size) * acquisition.measured
