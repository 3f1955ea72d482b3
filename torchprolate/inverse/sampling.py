"""Sampling methods: where the scatterer is, whatever it is made of.

The linear sampling method of Colton and Kirsch asks, for each point, how small a mixture of the
incident waves scatters like a line source there. Only inside the scatterer is a small one enough.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import torch
from scipy.special import hankel1e
from torch import Tensor

from ..acquisition import Acquisition, sensor_points
from ..pixels import inside_disk, pixel_centres

_DAMPING = 0.05  # Tikhonov's, of the largest singular value
# With fewer sensors on one side no mixture is good enough, so the data are back-projected.
_FEW = 12
_SPARSE = 0.125  # of the entries: a matrix with fewer is mostly gaps, and its vectors mean nothing
_POINTS_PER_KR, _LEAST_POINTS = 4, 256  # across the disk; a finer image is interpolated
_MOST_TESTS, _CHUNK = 2**26, 2**21  # sensors times points: in all, and at once


def points_across(kr: float, rig: Acquisition, pixels: int) -> int:
    """Return at how many points across the disk the indicator is computed."""
    affordable = math.isqrt(_MOST_TESTS // max(rig.shape))
    return min(pixels, max(_LEAST_POINTS, math.ceil(_POINTS_PER_KR * kr)), affordable)


class Sampling:
    """Maps scans at one wavenumber to an indicator ``(scans, y, x)`` on `points` across."""

    def __init__(self, wavenumber: complex, rig: Acquisition, radius: float, points: int) -> None:
        centres, self._inside = radius * pixel_centres(points), inside_disk(points)
        self._points = torch.from_numpy((centres + 1j * centres[:, None])[self._inside])
        self._wavenumber, self._rig, self._radius = wavenumber, rig, radius
        # By reciprocity the sources may stand for the receivers, if they are more.
        self._side = int(rig.shape[1] > rig.shape[0])

    def _waves(self, side: int, points: Tensor) -> Tensor:
        """Return, up to a factor, what one side's sensors get from a line source at each point."""
        sensors, k = torch.from_numpy(sensor_points(self._rig)[side])[:, None], self._wavenumber
        if not sensors.is_complex():
            along = sensors.cos() * points.real + sensors.sin() * points.imag
            phases = (along * (k.real if side else -k.real)).float()
            return torch.complex(phases.cos(), phases.sin())
        distances = (sensors.real - points.real).hypot(sensors.imag - points.imag).float()
        # Without its exponential, the Hankel function is smooth in the logarithm of the distance.
        logarithms = distances.log()
        nodes = np.linspace(float(logarithms.min()), float(logarithms.max()) + 1e-3, 2048)
        smooth = torch.from_numpy(hankel1e(0, k * np.exp(nodes)).astype(np.complex64))
        places = ((logarithms - nodes[0]) / (nodes[1] - nodes[0])).round().long()
        return smooth[places] * torch.polar((-k.imag * distances).exp(), k.real * distances)

    def _chunks(self) -> Sequence[Tensor]:
        return self._points.split(max(1, _CHUNK // max(self._rig.shape)))

    @cached_property
    def _all_tests(self) -> Tensor:
        return self._normalised(self._points)

    def _normalised(self, points: Tensor) -> Tensor:
        waves = self._waves(self._side, points)
        return waves * torch.view_as_real(waves).square().sum((0, 2)).rsqrt()

    def _tests(self) -> Iterator[Tensor]:
        chunks = self._chunks()
        return map(self._normalised, chunks) if len(chunks) > 1 else iter([self._all_tests])

    def __call__(self, scans: np.ndarray) -> np.ndarray:
        images = np.zeros((len(scans), *self._inside.shape))
        for image, scan in zip(images, np.nan_to_num(scans), strict=True):
            if scan.any():
                scan = (scan / abs(scan).max()).astype(np.complex64)
                is_sparse = np.mean(scan != 0) < _SPARSE
                found = abs(self._migrated(scan)) if is_sparse else self._sampled(scan)
                image[self._inside] = found / found.max()
        return images

    def echoes(self, scan: np.ndarray) -> np.ndarray:
        """Return the complex image of what is thrown back, which shows a scatterer's faces."""
        weights = 1 - np.cos(self._rig.observation[:, None] - self._rig.incidence)
        weighted, image = np.nan_to_num(scan) * weights, np.zeros(self._inside.shape, complex)
        image[self._inside] = self._migrated((weighted / abs(weighted).max()).astype(np.complex64))
        return image / abs(image).max()

    def _sampled(self, scan: np.ndarray) -> np.ndarray:
        matrix = torch.from_numpy(scan.T if self._side else scan)
        vectors, values, _ = torch.linalg.svd(matrix, full_matrices=False)
        strong = values >= (0 if matrix.shape[1] < _FEW else _DAMPING * values[0])
        values, projector, found = values[strong] / values[0], vectors[:, strong].mH, []
        for tests in self._tests():
            shares = torch.view_as_real(projector @ tests).square().sum(-1)
            if matrix.shape[1] < _FEW:
                found.append(values**2 @ shares)
            else:
                # What no strong mixture can give counts as the most costly.
                costs = (values / (values**2 + _DAMPING**2)) ** 2 @ shares
                found.append(
                    (costs + (1 - shares.sum(0)).clamp(min=0) / (2 * _DAMPING) ** 2).rsqrt()
                )
        return torch.cat(found).numpy()

    def _migrated(self, scan: np.ndarray) -> np.ndarray:
        """Undo the phase of each entry's path to each point and back, and add the entries up."""
        matrix = torch.from_numpy(scan)
        found = [
            (self._waves(0, points).sgn().conj() * (matrix @ self._waves(1, points).sgn().conj()))
            for points in self._chunks()
        ]
        return torch.cat([terms.sum(0) for terms in found]).numpy()


def outline(samplings: Sequence[Sampling], data: Sequence[np.ndarray], pixels: int) -> np.ndarray:
    """Return the geometric mean of the indicators, on `pixels` across and stretched from 0 to 1."""
    each = (sampling(scans) for sampling, scans in zip(samplings, data, strict=True))
    mean = np.asarray(math.prod(image ** (1 / len(data)) for image in each))
    least = np.where(mean > 0, mean, np.inf).min(axis=(1, 2), keepdims=True)
    span = np.maximum(mean.max(axis=(1, 2), keepdims=True) - least, 1e-12)
    stretched = torch.from_numpy((mean - least).clip(0) / span)[:, None]
    if stretched.shape[-1] != pixels and len(stretched):
        stretched = torch.nn.functional.interpolate(stretched.float(), pixels, mode="bilinear")
        stretched /= stretched.amax(dim=(2, 3), keepdim=True).clamp(min=1e-12)
    return stretched.numpy().reshape(-1, pixels, pixels)
