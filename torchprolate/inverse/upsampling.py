"""Band-limited interpolation from the fewest nodes in [-1, 1] to the pixel centres."""

import math

import numpy as np
from numpy.polynomial.legendre import legvander

from ..pixels import pixel_centres


def node_count(bandwidth: float, tolerance: float) -> int:
    """Return an even count of nodes that determines any function of this bandwidth.

    It is Landau and Widom's count of the prolate functions that matter at this tolerance. The
    constants in the last logarithm are generous: from a bandwidth of 2 to 150, the error of an
    image is a tenth of the tolerance or less, until rounding takes over.
    """
    spare = 2 * math.log(1 / tolerance) / math.pi**2 * math.log(3 * bandwidth + 20)
    return 2 * math.ceil(bandwidth / math.pi + spare / 2)


def upsampling(bandwidth: float, count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `count` symmetric nodes, and the matrix from values there to `size` pixels.

    It interpolates with the leading prolate functions of the interval, in Legendre polynomials.
    The nodes are the eigenvalues of x among them, as Gauss's nodes are among polynomials.
    """
    degree = np.arange(count + int(bandwidth) + 30)
    x = np.diag(degree[1:] / np.sqrt(4 * degree[1:] ** 2 - 1), 1)
    x += x.T
    operator = np.diag(degree * (degree + 1.0)) + bandwidth**2 * x @ x
    prolates = np.linalg.eigh(operator).eigenvectors[:, :count]
    nodes = np.linalg.eigvalsh(prolates.T @ x @ prolates)
    nodes = (nodes - nodes[::-1]) / 2
    given, wanted = (
        legvander(points, degree[-1]) * np.sqrt(degree + 0.5) @ prolates
        for points in (nodes, pixel_centres(size))
    )
    return nodes, np.linalg.solve(given.T, wanted.T).T
