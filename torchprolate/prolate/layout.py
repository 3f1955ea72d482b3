"""Modes laid out as a padded (order, cos or sin, radial index) block, for batched products."""

import numpy as np

from .basis import ProlateBasis


def block_shape(basis: ProlateBasis) -> tuple[int, int]:
    """Return the number of angular orders and the largest number of radial functions."""
    orders, radial, _ = basis.modes.max(axis=0) + 1
    return int(orders), int(radial)


def block_positions(basis: ProlateBasis) -> np.ndarray:
    """Return where each mode lies in a flattened ``(orders, 2, radial)`` block."""
    m, n, kind = basis.modes.T
    return (2 * m + kind - 1) * block_shape(basis)[1] + n


def block_sources(basis: ProlateBasis) -> np.ndarray:
    """Return the mode at each place of the flattened block; padding holds ``len(basis)``."""
    orders, radial = block_shape(basis)
    sources = np.full(orders * 2 * radial, len(basis))
    sources[block_positions(basis)] = np.arange(len(basis))
    return sources


def radial_block(basis: ProlateBasis, radii: np.ndarray) -> np.ndarray:
    """Evaluate all radial functions, as ``(orders, radial, radii)`` padded with zeros."""
    block = np.zeros((*block_shape(basis), len(radii)))
    for order, rows in enumerate(block):
        values = basis.radial(order, radii)
        rows[: len(values)] = values
    return block
