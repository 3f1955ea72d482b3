"""Radial Zernike polynomials Z_j(r) = r^m P_j^(m)(2r² - 1), orthonormal for the weight r dr."""

import numpy as np


def recurrence(order: int, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the paper's a_j and b_j, for which η P_j = a_j P_(j+1) + b_j P_j + a_(j-1) P_(j-1)."""
    j = np.arange(terms, dtype=float)
    degree = 2 * j + order
    a = 2 * (j + 1) * (j + order + 1) / ((degree + 2) * np.sqrt((degree + 1) * (degree + 3)))
    # The printed b_0 is 0/0 at order 0, where the Legendre recurrence has 0.
    b = order**2 / np.maximum(degree * (degree + 2), 1)
    return a, b


def zernike(order: int, terms: int, radii: np.ndarray) -> np.ndarray:
    """Evaluate Z_0 to Z_(terms-1) at 1-D `radii`, as ``(terms, radii)``."""
    a, b = recurrence(order, terms)
    eta = 2 * radii**2 - 1
    table = np.empty((terms, radii.size))
    # Starting from r^m keeps every row bounded; P_j^(m) alone overflows at high orders.
    table[0] = np.sqrt(2 * (order + 1)) * radii**order
    for j in range(terms - 1):
        below = a[j - 1] * table[j - 1] if j else 0
        table[j + 1] = ((eta - b[j]) * table[j] - below) / a[j]
    return table
