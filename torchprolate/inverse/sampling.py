"""Sampling methods: where the scatterer is, whatever it is made of.

The linear sampling method of Colton and Kirsch asks, for each point, how small a mixture of the
incident waves scatters like a line source there. Only inside the scatterer is a small one enough.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import jv

from ..acquisition import Acquisition
from ..harmonics import full_order, sensor_matrices
from ..pixels import inside_disk, pixel_centres

_DAMPING = 0.05  # Tikhonov's, of the largest singular value
_FEW = (
    12  # with fewer sensors on one side no mixture is good enough, so the data are back-projected
)


class Sampling:
    """Maps scans at one wavenumber to an indicator ``(scans, y, x)`` with a peak of 1."""

    def __init__(self, wavenumber: complex, rig: Acquisition, radius: float, pixels: int) -> None:
        kr, centres, self._inside = wavenumber * radius, pixel_centres(pixels), inside_disk(pixels)
        points, highest = (centres + 1j * centres[:, None])[self._inside], full_order(kr.real)
        distances, which = np.unique(abs(points).round(12), return_inverse=True)
        orders = np.arange(-highest, highest + 1)
        bessel = jv(np.arange(highest + 1)[:, None], (kr if kr.imag else kr.real) * distances)
        turns = np.cumprod(
            np.broadcast_to(np.exp(-1j * np.angle(points)), (highest, len(points))), 0
        )
        outward = np.vstack([np.ones(len(points)), turns]) * bessel[:, which]
        inward = turns.conj() * bessel[1:, which] * (-1.0) ** np.arange(1, highest + 1)[:, None]
        waves = np.vstack([inward[::-1], outward])
        # By reciprocity the sources may stand for the receivers, if they are more.
        receivers, sources = sensor_matrices(rig, kr, radius, highest)
        self._swapped = rig.shape[1] > rig.shape[0]
        sensors = sources.T[:, ::-1] * (-1.0) ** orders if self._swapped else receivers
        self._tests = sensors.astype(np.complex64) @ waves.astype(np.complex64)
        self._tests /= np.linalg.norm(self._tests, axis=0)

    def __call__(self, scans: np.ndarray) -> np.ndarray:
        scans = np.nan_to_num(scans.swapaxes(1, 2) if self._swapped else scans)
        images = np.zeros((len(scans), *self._inside.shape))
        for image, scan in zip(images, scans, strict=True):
            if not scan.any():
                continue
            vectors, values, _ = np.linalg.svd(scan.astype(complex), full_matrices=False)
            values, shares = values / values[0], abs(vectors.conj().T @ self._tests) ** 2
            if scan.shape[1] < _FEW:
                found = values**2 @ shares
            else:
                # What no mixture can give at all counts as the most costly.
                costs = (values / (values**2 + _DAMPING**2)) ** 2
                costs = np.where(values < _DAMPING, 1 / (2 * _DAMPING) ** 2, costs)
                found = (costs @ shares + (1 - shares.sum(0)).clip(0) / (2 * _DAMPING) ** 2) ** -0.5
            image[self._inside] = found / found.max()
        return images


def outline(samplings: Sequence[Sampling], data: Sequence[np.ndarray]) -> np.ndarray:
    """Return the geometric mean of the wavenumbers' indicators, stretched from 0 to 1."""
    mean = np.prod(
        [sampling(scans) for sampling, scans in zip(samplings, data, strict=True)], 0
    ) ** (1 / len(data))
    least = np.where(mean > 0, mean, 1).min(axis=(1, 2), keepdims=True)
    return (mean - least).clip(0) / np.maximum(mean.max(axis=(1, 2), keepdims=True) - least, 1e-12)
