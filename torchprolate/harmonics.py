"""Data in circular harmonics: any measurement is E T I, with T the transition matrix.

Lengths are in units of the imaging radius, so `size` is kR.
"""

import math

import numpy as np
from scipy.special import hankel1

from .acquisition import Acquisition


def full_order(size: float) -> int:
    """Return the order beyond which a far field from the unit disk is lost in rounding."""
    return math.ceil(size + 4 * size ** (1 / 3) + 4)


def needed_directions(size: float) -> int:
    """Return how many directions sample the far field of any contrast in the disk to about 1%."""
    return 2 * math.ceil(size + 1.8 * size ** (1 / 3)) + 1


def near_field_orders(acquisition: Acquisition, radius: float) -> int:
    """Return how many more orders close sensors need: order a reaches them as (R/ρ)^a."""
    clearance = min(acquisition.receiver_radius, acquisition.source_radius) / radius
    return min(30, int(2 / math.log(clearance)))


def receiver_factors(orders: np.ndarray, size: float, distance: float) -> np.ndarray:
    """Return E(obs, a) without its exp(i a·obs)."""
    if distance == math.inf:
        return -4j * (-1j) ** (orders % 4)
    return hankel1(orders, size * distance)


def source_factors(orders: np.ndarray, size: float, distance: float) -> np.ndarray:
    """Return I(b, inc) without its exp(-i b·inc)."""
    if distance == math.inf:
        return 1j ** (orders % 4)
    return 0.25j * (-1.0) ** orders * hankel1(orders, size * distance)


def sensor_matrices(
    acquisition: Acquisition, size: float, radius: float, highest: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return E ``(observation, a)`` and I ``(b, incidence)`` for orders -highest to highest."""
    orders = np.arange(-highest, highest + 1)
    receivers = receiver_factors(orders, size, acquisition.receiver_radius / radius)
    sources = source_factors(orders, size, acquisition.source_radius / radius)
    return (
        np.exp(1j * np.outer(acquisition.observation, orders)) * receivers,
        np.exp(-1j * np.outer(orders, acquisition.incidence)) * sources[:, None],
    )
