"""The paper's first algorithm: radial functions, χ and |α| from the Sturm-Liouville problem."""

from functools import lru_cache
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import jv

from .quadrature import radial_rule
from .zernike import recurrence, zernike


class RadialModes(NamedTuple):
    """The leading radial functions of one angular order, by n."""

    expansion: np.ndarray  # β, (n, Zernike terms)
    chi: np.ndarray
    magnitude: np.ndarray  # |α|

    def leading(self, number: int) -> "RadialModes":
        """Keep the first `number` functions, and only the Zernike terms that they need."""
        expansion = self.expansion[:number]
        terms = np.flatnonzero(np.abs(expansion).max(axis=0) > 1e-16)[-1] + 1
        return RadialModes(expansion[:, :terms].copy(), self.chi[:number], self.magnitude[:number])


@lru_cache(maxsize=8)
def solve_orders(bandwidth: float, cutoff: float) -> tuple[RadialModes, ...]:
    """Return, for m = 0, 1, ..., the radial functions with |α| > cutoff · |α₀₀|."""
    orders = _all_orders(bandwidth, min(cutoff, 0.01))  # a layer often needs 0.1 and 0.01
    least = cutoff * orders[0].magnitude[0]
    counts = [int(np.cumprod(order.magnitude > least).sum()) for order in orders]
    return tuple(map(RadialModes.leading, orders, takewhile(bool, counts)))


@lru_cache(maxsize=2)
def _all_orders(bandwidth: float, cutoff: float) -> tuple[RadialModes, ...]:
    terms = int(bandwidth / 1.3) + 40
    radii, weights = radial_rule(terms + 10)
    argument = bandwidth * radii
    # J_n(x) is below rounding well before this n, so higher rows are left at zero.
    highest = int(bandwidth + 14 * bandwidth ** (1 / 3)) + 30
    bessel = np.zeros((highest + 1, len(radii)))
    bessel[:-1] = jv(np.arange(highest)[:, None], argument) / argument
    wanted = min(terms - 15, int(bandwidth / np.pi) + 25)

    orders: list[RadialModes] = []
    for m in count():
        j = np.arange(max(terms - m // 2, wanted + 15))  # up to the same degree at every order
        a, b = recurrence(m, len(j))
        degree = m + 2 * j
        diagonal = degree * (degree + 2) + (1 + b) * bandwidth**2 / 2
        chi, vectors = eigh_tridiagonal(diagonal, a[:-1] * bandwidth**2 / 2)
        beta = vectors[:, :wanted].T
        values = beta @ zernike(m, len(j), radii)

        # The paper's β₀ / φ(-1) divides two tiny numbers. The Hankel transform of each Zernike
        # polynomial is one Bessel function, so a Rayleigh quotient is as cheap, and stable.
        scale = (-1.0) ** j * np.sqrt(2 * (degree + 1))
        transforms = (beta * scale) @ bessel[np.minimum(degree + 1, highest)]
        magnitude = 2 * np.pi * np.abs((transforms * values) @ weights)

        size = np.abs(values)
        first_lobe = np.argmax(size > 1e-3 * size.max(axis=1, keepdims=True), axis=1)
        beta = beta * np.sign(values[np.arange(wanted), first_lobe])[:, None]

        largest = orders[0].magnitude[0] if orders else magnitude[0]
        kept = int(np.cumprod(magnitude > cutoff * largest).sum())
        if not kept:
            break
        orders.append(RadialModes(beta, chi, magnitude).leading(kept))
        wanted = kept  # |α| falls with m, so the next order keeps no more
    return tuple(orders)
