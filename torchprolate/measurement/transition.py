"""The transition matrix T of a scan, from which follow the data of any other rig."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..acquisition import Acquisition
from ..harmonics import order_strengths, sensor_matrices
from .noise import UNKNOWN_NOISE

_LEAST_NOISE = 0.01  # even exact data are not fitted more closely, which keeps gaps from blowing up
_STEPS = 80


def reciprocal_part(matrix: np.ndarray) -> np.ndarray:
    """Average T(a, b) with (-1)^(a+b) T(-b, -a), to which reciprocity makes it equal."""
    signs = (-1.0) ** np.arange(len(matrix))
    return (matrix + np.outer(signs, signs) * matrix[::-1, ::-1].T) / 2


def transition_matrix(
    scan: np.ndarray, wavenumber: complex, rig: Acquisition, radius: float, noise: float | None
) -> np.ndarray:
    """Return the most probable reciprocal T of a scatterer within `radius`.

    Where the data do not determine it, it is the smallest that fits them, with each order measured
    against how well it couples to that disk.
    """
    kr = wavenumber.real * radius
    highest = math.ceil(kr + 2.5 * kr ** (1 / 3) + 2)
    strengths, used = order_strengths(kr, highest), rig.measured & np.isfinite(scan)
    receivers, sources = sensor_matrices(rig, wavenumber, 1.0, highest)
    left, right = receivers * strengths, strengths[:, None] * sources
    diagonal = (abs(left) ** 2).T @ used @ (abs(right) ** 2).T
    level = UNKNOWN_NOISE if noise is None else max(noise, _LEAST_NOISE)
    shift = level**2 * diagonal.sum() / used.sum()
    diagonal = (diagonal + diagonal[::-1, ::-1].T).ravel() / 2 + shift

    def adjoint(data: np.ndarray) -> np.ndarray:
        return reciprocal_part(left.conj().T @ np.where(used, data, 0) @ right.conj().T).ravel()

    def normal(flat: np.ndarray) -> np.ndarray:
        return adjoint(left @ flat.reshape(len(strengths), -1) @ right) + shift * flat

    shape = 2 * (len(diagonal),)
    operator, inverse = (
        LinearOperator(shape, f, dtype=complex) for f in (normal, lambda v: v / diagonal)
    )
    flat = cg(operator, adjoint(scan), rtol=1e-4, maxiter=_STEPS, M=inverse)[0]
    return np.outer(strengths, strengths) * flat.reshape(len(strengths), -1)


def data_of(matrix: np.ndarray, wavenumber: complex, rig: Acquisition) -> np.ndarray:
    """Return what a rig would measure of scatterers with these transition matrices."""
    receivers, sources = sensor_matrices(rig, wavenumber, 1.0, matrix.shape[-1] // 2)
    return receivers @ matrix @ sources


def reciprocal_fit(
    scan: np.ndarray, wavenumber: complex, rig: Acquisition, radius: float
) -> np.ndarray:
    """Return the nearest data that any reciprocal scatterer within `radius` could give."""
    return data_of(transition_matrix(scan, wavenumber, rig, radius, None), wavenumber, rig)
