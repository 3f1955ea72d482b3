"""Data in circular harmonics: any measurement is E T I, with T the transition matrix.

Lengths are in units of the imaging radius, so `kr` is kR.
"""

import cmath
import math
from typing import Any

import numpy as np
from scipy.special import hankel1, jv

from .acquisition import Acquisition, across_faces, faces_of, nearest_sensor, placed, sensor_points


def full_order(kr: float) -> int:
    """Return the order beyond which a far field from the unit disk is lost in rounding."""
    return math.ceil(kr + 4 * kr ** (1 / 3) + 4)


def needed_directions(kr: float) -> int:
    """Return how many directions sample the far field of any contrast in the disk to about 1%."""
    return 2 * math.ceil(kr + 1.8 * kr ** (1 / 3)) + 1


def near_field_orders(acquisition: Acquisition, radius: float) -> int:
    """Return how many more orders close sensors need: order a reaches them as (R/ρ)^a."""
    clearance = nearest_sensor(acquisition) / radius
    return min(30, int(2 / math.log(clearance)))


def _hankels(orders: np.ndarray, arguments: Any) -> np.ndarray:
    """Return H_a for a row of orders, at one argument or at a column of them.

    For a column, the upward recurrence is far quicker than the library, and stable.
    """
    if np.size(arguments) == 1 or orders.size < 3:
        return hankel1(orders, arguments)
    column = np.ravel(arguments)
    table = np.empty((abs(orders).max() + 2, len(column)), complex)
    table[:2] = hankel1([[0], [1]], column)
    with np.errstate(over="ignore", invalid="ignore"):  # as the library's own values do
        for order in range(1, len(table) - 1):
            table[order + 1] = 2 * order / column * table[order] - table[order - 1]
        return table[abs(orders).astype(int)].T * (-1.0) ** np.minimum(orders, 0)


def receiver_factors(orders: np.ndarray, kr: complex, distance: Any) -> np.ndarray:
    """Return E(obs, a) without its exp(i a·obs), for one distance or a column of them."""
    if np.isinf(distance).all():
        return -4j * (-1j) ** (orders % 4)
    return _hankels(orders, kr * distance)


def source_factors(orders: np.ndarray, kr: complex, distance: Any) -> np.ndarray:
    """Return I(b, inc) without its exp(-i b·inc), likewise."""
    if np.isinf(distance).all():
        return 1j ** (orders % 4)
    return 0.25j * (-1.0) ** orders * _hankels(orders, kr * distance)


def sensor_matrices(
    acquisition: Acquisition, kr: complex, radius: float, highest: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return E ``(observation, a)`` and I ``(b, incidence)`` for orders -highest to highest."""
    if (faces := faces_of(acquisition)) is not None:
        (receivers, sources), terms = sensor_points(acquisition), []
        for place, weight in across_faces(faces, kr / radius):
            lines = placed(receivers + place * faces[0], sources + place * faces[1])
            terms.append([weight * side for side in sensor_matrices(lines, kr, radius, highest)])
        receivers, sources = (np.sum(side, axis=0) for side in zip(*terms, strict=True))
        return receivers, sources
    orders = np.arange(-highest, highest + 1)
    outward, inward = (
        distances[: 1 if acquisition.on_circles else None, None] / radius
        for distances in acquisition.distances
    )
    receivers = np.exp(1j * np.outer(acquisition.observation, orders))
    sources = np.exp(-1j * np.outer(acquisition.incidence, orders))
    return (
        receivers * receiver_factors(orders, kr, outward),
        (sources * source_factors(orders, kr, inward)).T,
    )


def order_strengths(kr: float, highest: int) -> np.ndarray:
    """Return the root mean square of J_a over the disk: how well each order couples to it."""
    bessel = jv(np.arange(-highest - 1, highest + 2), kr)
    return np.sqrt(np.maximum(bessel[1:-1] ** 2 - bessel[:-2] * bessel[2:], 0))


def colton_kress_factor(wavenumber: float) -> complex:
    """Return what turns Colton and Kress's far field into the paper's."""
    return math.sqrt(8 * math.pi * wavenumber) * cmath.exp(-0.25j * math.pi)
