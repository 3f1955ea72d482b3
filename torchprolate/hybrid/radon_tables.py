"""The fixed transforms of the `RadonCorrector`: all of it that depends on kR and the cutoff.

Lengths are in units of the disk's radius, so c = 2kR is the highest spatial frequency in the data.
The network works on a *spectrum*: the Fourier transform of the contrast in polar coordinates, with
the angle expanded in cosines and sines. Its axes are

    (frequency, parity of the angular order, harmonic, batch, channel).

The harmonics of one parity are cos and sin of its orders, in turn. Two small matrix products take
a spectrum to the sinogram, by the Fourier slice theorem, or to the image, by Hankel transforms.
Both are sampled at a radius and at an angle in [0, π). The even orders give the mean of the values
at a point and at the opposite one, and the odd orders give half their difference.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._tables import TableModule
from ..prolate.basis import ProlateBasis, bessel_table, continued
from ..prolate.layout import block_shape, block_sources

KNOTS = 12  # of each learned filter, evenly spaced in the square root of the frequency
# The sinogram and the frequencies go this far past the disk and the band, as a share and in
# radians of the highest frequency. Without that, the way back is ill-conditioned at some kR.
_OVERHANG, _SPARE_OFFSET, _SPARE_FREQUENCY = 1.05, 3, 5
_EXIT_DAMPING = 0.1  # of the largest singular value
_EMPHASIS = 4  # lifts the highest frequencies, which are weak in a Radon transform


class _Sampling(NamedTuple):
    """The spectrum's grid for a bandwidth: harmonics of each parity, and samples of frequency."""

    bandwidth: float
    harmonics: int
    samples: int

    @classmethod
    def of(cls, basis: ProlateBasis) -> "_Sampling":
        reach = _OVERHANG * basis.bandwidth + _SPARE_OFFSET
        count = math.ceil((1 + _SPARE_FREQUENCY / basis.bandwidth) * reach / math.pi)
        return cls(basis.bandwidth, 2 * ((block_shape(basis)[0] + 1) // 2 + 1), count)

    def lower_half(self) -> "_Sampling":
        """Return the grid that holds the lower half of the band."""
        harmonics = min(self.harmonics, 2 * math.ceil(self.harmonics / 4 + 1))
        count = min(self.samples, math.ceil(self.samples / 2 + 1))
        return self._replace(harmonics=harmonics, samples=count)

    @property
    def reach(self) -> float:
        """The largest offset of a ray."""
        return _OVERHANG + _SPARE_OFFSET / self.bandwidth

    @property
    def frequencies(self) -> np.ndarray:
        return (np.arange(self.samples) + 0.5) * np.pi / self.reach

    @property
    def orders(self) -> np.ndarray:
        """The angular order at each ``(parity, harmonic)``."""
        return np.arange(self.harmonics) // 2 * 2 + np.arange(2)[:, None]

    @property
    def half_ramp(self) -> np.ndarray:
        """The filter that makes the Radon transform an isometry."""
        return np.sqrt(self.frequencies / self.bandwidth)


class Band(TableModule):
    """The transforms between a spectrum and its samples, for the whole band or its lower half.

    Attributes:
        knots: The weight of each knot of a filter, ``(frequency, knot)``.
        to_angles: ``(parity, angle, harmonic)``. Its transpose is the way back.
        to_rays: ``(parity and harmonic, offset, frequency)``; `from_rays` is its inverse.
        to_rings: The same for the radii of the image. `from_rings` is its inverse within the disk.
    """

    knots: Tensor
    to_angles: Tensor
    to_rays: Tensor
    from_rays: Tensor
    to_rings: Tensor
    from_rings: Tensor

    def __init__(
        self, whole: _Sampling, halved: bool, dtype: torch.dtype, device: torch.device
    ) -> None:
        super().__init__()
        self._whole, self._halved = whole, halved
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        whole = self._whole
        grid = whole.lower_half() if self._halved else whole
        frequencies, orders, count = grid.frequencies, grid.orders, grid.samples
        middles = (np.arange(count) + 0.5) / count

        phases = orders[:, None] * (np.arange(grid.harmonics)[:, None] * np.pi / grid.harmonics)
        waves = np.where(np.arange(grid.harmonics) % 2, np.sin(phases), np.cos(phases))
        waves[0, :, 0] /= math.sqrt(2)

        # Both bands give the same values at a point, though the narrower has fewer points.
        fewer_angles = math.sqrt(grid.harmonics / whole.harmonics)
        along = np.outer(grid.reach * middles, frequencies)
        rays = np.repeat([np.cos(along), np.sin(along)], grid.harmonics, axis=0)
        ray_scale = fewer_angles / math.sqrt(whole.samples)

        radii = _OVERHANG * middles
        bessel = bessel_table(orders.max(), np.outer(radii, frequencies).ravel())
        rings = (bessel[orders] * (-1.0) ** (orders // 2)[..., None]).reshape(-1, count, count)
        rings, ring_scale = rings * grid.half_ramp, 2 * ray_scale
        areas = radii[:, None] * _OVERHANG / count * grid.bandwidth * np.pi / grid.reach

        places = (KNOTS - 1) * (grid.half_ramp * math.sqrt(1 + self._halved)).clip(max=1)
        return {
            "knots": np.maximum(0, 1 - abs(places[:, None] - np.arange(KNOTS))),
            "to_angles": waves * math.sqrt(2 / grid.harmonics),
            "to_rays": rays * ray_scale,
            "from_rays": rays.swapaxes(1, 2) / (count * ray_scale),
            "to_rings": rings * ring_scale,
            "from_rings": (rings * areas).swapaxes(1, 2) / (2 * ring_scale),
        }


class RadonTables(TableModule):
    """The transforms for one basis.

    Attributes:
        sources: The mode at each ``(parity, harmonic, radial index)``, flattened. Where there is
            none, it is the number of modes.
        positions: The place of each mode among those.
        entry: ``(parity and harmonic, frequency, radial index)``. It is scaled so that the sinogram
            is (k / 2) ∫ q ds, the phase that a ray gains, before the high frequencies are lifted.
        exit: Its damped inverse.
    """

    sources: Tensor
    positions: Tensor
    entry: Tensor
    exit: Tensor

    def __init__(
        self,
        basis: ProlateBasis,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        self.basis = basis
        self._register_tables(dtype, device)
        self.whole = Band(_Sampling.of(basis), False, self.dtype, self.device)
        self.lower_half = Band(_Sampling.of(basis), True, self.dtype, self.device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        basis, grid = self.basis, _Sampling.of(self.basis)
        (top, radial), orders = block_shape(basis), grid.orders
        share = grid.frequencies / grid.bandwidth

        # Each mode is its own Fourier transform, times its eigenvalue α = i^(m+2n) |α|.
        m, n, _ = basis.modes.T
        factors = np.zeros((orders.max() + 1, 1, radial))
        factors[m, 0, n] = (-1.0) ** (n + m // 2) * abs(basis.eigenvalues)
        transforms = np.zeros((len(factors), grid.samples, radial))
        for order, values in enumerate(continued(basis, share)):
            transforms[order, :, : len(values)] = values.T
        scale = (
            grid.bandwidth / 4 / grid.reach * math.sqrt(grid.samples * grid.harmonics / 2 / np.pi)
        )
        entry = scale * (transforms * factors)[orders.ravel()]

        weighted = entry * grid.half_ramp[:, None]
        damping = (_EXIT_DAMPING * np.linalg.norm(weighted[0], 2)) ** 2 * np.eye(radial)
        transposed = weighted.swapaxes(1, 2)
        leave = np.linalg.solve(transposed @ weighted + damping, transposed) * grid.half_ramp

        modes = np.full((len(factors), 2, radial), len(basis))
        modes[:top] = block_sources(basis).reshape(top, 2, radial)
        sources = modes[orders, np.arange(grid.harmonics) % 2].ravel()
        emphasis = 1 + _EMPHASIS * share
        return {
            "sources": sources,
            "positions": np.argsort(sources, kind="stable")[: len(basis)],
            "entry": entry * emphasis[:, None],
            "exit": leave / emphasis,
        }
