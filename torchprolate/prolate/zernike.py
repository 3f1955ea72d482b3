"""Radial Zernike polynomials Z_j(r) = r^m P_j^(m)(2r² - 1), orthonormal for the weight r dr."""

import numpy as np


def recurrence(order: float, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the paper's a_j and b_j, for which η P_j = a_j P_(j+1) + b_j P_j + a_(j-1) P_(j-1)."""
    j = np.arange(terms, dtype=float)
    degree = 2 * j + order
    a = 2 * (j + 1) * (j + order + 1) / ((degree + 2) * np.sqrt((degree + 1) * (degree + 3)))
    # The printed b_0 is 0/0 at order 0, where the Legendre recurrence has 0.
    b = order**2 / np.maximum(degree * (degree + 2), 1)
    return a, b


def zernike(order: float, terms: int, radii: np.ndarray) -> np.ndarray:
    """Evaluate Z_0 to Z_(terms-1) at 1-D `radii`, as ``(terms, radii)``."""
    a, b = recurrence(order, terms)
    eta = 2 * radii**2 - 1
    table = np.empty((terms, radii.size))
    # Starting from r^m keeps every row bounded; P_j^(m) alone overflows at high orders.
    table[0] = np.sqrt(2 * (order + 1)) * radii**order
    np.subtract(eta, b[:-1, None], out=table[1:])
    table[1:] /= a[:-1, None]
    ratios = (a[:-1] / a[1:]).tolist()
    for j in range(terms - 1):
        table[j + 1] *= table[j]
        if j:
            table[j + 1] -= ratios[j - 1] * table[j - 1]
    return table
