"""A smooth image from the delays along straight rays, which no whole turn of phase can mislead."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import lsqr
from torch import Tensor

from ...acquisition import Acquisition, sensor_points
from ...measurement.calibration import direct_wave
from ...measurement.self_calibration import clearances
from ...pixels import inside_disk
from .sample import Sample

_PIXELS, _MOST_RAYS = 40, 4000
_WAVENUMBERS = 8  # the lowest, from which the delays are taken
_MOST_CHANGE = 0.1  # of the index, along a whole diameter
_SMOOTHING = 0.6


class RayStart:
    """Needs several close wavenumbers of one rig of line sources."""

    name = "the delays along rays"

    def __call__(self, samples: list[Sample]) -> list[Tensor | None]:
        return [self._image(sample) for sample in samples]

    def _image(self, sample: Sample) -> Tensor | None:
        grid, lowest = sample.grid, sample.scan.kept[:_WAVENUMBERS]
        rigs, data = [grid.rigs[j] for j in lowest], [sample.scan.data[j] for j in lowest]
        image = _ray_image(rigs, data, grid.disk.radius)
        return None if image is None else image + 0j


def _ray_image(
    rigs: Sequence[tuple[complex, Acquisition]], data: Sequence[np.ndarray], radius: float
) -> Tensor | None:
    """Return Re q, if the rigs allow that."""
    rig, wavenumbers = rigs[0][1], np.array([k.real for k, _ in rigs])
    receivers, sources = sensor_points(rig)
    is_one_rig = all(other.shape == rig.shape for _, other in rigs)
    if len(rigs) < 3 or not is_one_rig or {receivers.dtype.kind, sources.dtype.kind} != {"c"}:
        return None
    rows, columns = np.nonzero(np.isfinite(data).all(axis=0) & (clearances(rig) < radius))
    if not len(rows):
        return None
    some = np.random.default_rng(0).permutation(len(rows))[:_MOST_RAYS]
    rows, columns = rows[some], columns[some]
    ratios = [
        1 + scan[rows, columns] / direct_wave(*pair)[0][rows, columns]
        for pair, scan in zip(rigs, data, strict=True)
    ]
    # Each ray's extra path is the one at which the phases of all the wavenumbers agree.
    reach = min(2 * _MOST_CHANGE * radius, np.pi / max(np.diff(wavenumbers).min(), 1e-30))
    trials = np.linspace(-reach, reach, 2 * int(5 * wavenumbers[-1] * reach) + 3)
    extra = trials[(np.exp(-1j * np.outer(trials, wavenumbers)) @ np.array(ratios)).real.argmax(0)]
    paths = _path_matrix(sources[columns] / radius, receivers[rows] / radius)
    steps, identity = (
        sparse.eye(_PIXELS - 1, _PIXELS, 1) - sparse.eye(_PIXELS - 1, _PIXELS),
        sparse.eye(_PIXELS),
    )
    smoothing = _SMOOTHING * sparse.vstack(
        [sparse.kron(steps, identity), sparse.kron(identity, steps)]
    )
    weights, wanted = np.ones(len(extra)), extra / radius
    for _ in range(3):  # a ray that was bent, or took a wrong turn of phase, loses its weight
        system = sparse.vstack([sparse.diags(weights) @ paths, smoothing])
        right = np.concatenate([weights * wanted, np.zeros(smoothing.shape[0])])
        change = lsqr(system, right, iter_lim=60)[0]
        misses = abs(paths @ change - wanted)
        weights = 1 / np.hypot(1, misses / (2 * np.median(misses) + 1e-12))
    return torch.tensor(((1 + change.reshape(_PIXELS, -1)) ** 2 - 1) * inside_disk(_PIXELS))


def _path_matrix(starts: np.ndarray, ends: np.ndarray) -> sparse.csr_matrix:
    """Return the length of each ray within each pixel of the unit disk."""
    along = (ends - starts) / abs(ends - starts)
    nearest = starts - along * (starts * along.conj()).real
    points = nearest[:, None] + along[:, None] * np.linspace(-1, 1, 2 * _PIXELS + 1)
    rays, samples = np.nonzero(abs(points) < 1)
    x, y = (
        ((part[rays, samples] + 1) * _PIXELS / 2).astype(int) for part in (points.real, points.imag)
    )
    entries = np.full(len(rays), 1 / _PIXELS), (rays, y * _PIXELS + x)
    return sparse.csr_matrix(entries, (len(starts), _PIXELS**2))
