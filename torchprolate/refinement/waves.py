"""The full model at each wavenumber of a fit, with the tables that all its steps share."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from .. import _checks
from .._tables import TableModule
from ..acquisition import Acquisition, as_acquisition
from ..harmonics import needed_directions, receiver_factors, source_factors
from ..pixels import inside_disk
from ..scattering.linearisation import FieldGrid, field_points
from ..scattering.polar import PolarSampler
from ..scattering.sweep import Sweep, ring_count, shell_orders

# A step costs (kR)⁴ in time and (kR)³ in memory: here about 20 s on two cores, and 2 GiB.
MAX_FITTED_SIZE = 128.0
_INDEX_STEP = 1.12  # the fields' grid grows by this factor, so that few grids are ever built


def check_size(size: float) -> None:
    """Refuse at once a fit that would run for hours."""
    if size > MAX_FITTED_SIZE:
        raise ValueError(
            f"kR is {size:.4g}, but fitting the full model is out of reach above "
            f"{MAX_FITTED_SIZE:g}. Give a smaller {_checks.flag('radius')} if the scatterer fits, "
            f"or invert with the fixed layer alone or with {_checks.flag('rytov', True)}."
        )


class Wave(TableModule):
    """The solver for one wavenumber, on images of `pixels` across.

    Attributes:
        transfer: The eigenvalues of the Born model's normal operator, on the grid of ``rfft2``.
        parts: What this wavenumber sees of Re q and of Im q, ``(2, 1, 1)``.
        scarcity: How much less the noise averages out than with all the directions that kR needs.
    """

    transfer: Tensor
    parts: Tensor
    inside: Tensor

    def __init__(self, sweep: Sweep, sampler: PolarSampler, pixels: int, loss: float) -> None:
        super().__init__()
        self.sweep, self.sampler, self.pixels, self.loss = sweep, sampler, pixels, loss
        self.size = sweep.size.real
        counts, needed = sweep.acquisition.measured.shape, needed_directions(self.size)
        self.scarcity = math.prod(max(1, needed / count) for count in counts) ** 0.5
        self.grids = torch.nn.ModuleDict()
        self._register_tables(sweep.dtype, sweep.device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        rig, size, zero = self.sweep.acquisition, self.sweep.size, np.zeros(1, dtype=int)
        outward, inward = (one / self.sweep.radius for one in rig.distances)
        left, right = receiver_factors(zero, size, outward), source_factors(zero, size, inward)
        power = abs(size**2 / 4 * left[:, None] * right) ** 2 * rig.measured
        # Each entry measures one spatial frequency, and the FFT's lie π apart.
        bins = (
            self.size / np.pi * (np.exp(1j * rig.incidence) - np.exp(1j * rig.observation)[:, None])
        )
        counts = np.zeros((self.pixels, self.pixels))
        for sign in (1, -1):
            rows, columns = (np.rint(sign * one).astype(int) for one in (bins.imag, bins.real))
            np.add.at(counts, (rows % self.pixels, columns % self.pixels), power / 2)
        transfer = (4 / self.pixels) ** 2 * gaussian_filter(counts, 0.8, mode="wrap")
        return {
            "transfer": transfer[:, : self.pixels // 2 + 1],
            "parts": np.array([1.0, self.loss])[:, None, None],
            "inside": inside_disk(self.pixels).astype(float),
        }

    def grid(self, index: float) -> FieldGrid:
        """Return a grid that resolves the fields in a medium of this refractive index."""
        level = math.ceil(math.log(min(max(index, 1.01), 4), _INDEX_STEP))
        if str(level) not in self.grids:
            across = field_points(self.size, _INDEX_STEP**level)
            self.grids[str(level)] = FieldGrid(self.sweep, across, self.pixels)
        return self.grids[str(level)]  # type: ignore[return-value]


def build_waves(
    rigs: Sequence[tuple[complex, Acquisition]],
    radius: float,
    pixels: int,
    resolution: float,
    dtype: torch.dtype | None = None,
    device: torch.device | str | None = None,
    conductivity: bool = False,
) -> list[Wave]:
    """Return a `Wave` for each wavenumber and acquisition. They share one sampler.

    With `conductivity`, Im q falls as 1/k, and images hold its value at the highest wavenumber.
    """
    top = max(wavenumber.real for wavenumber, _ in rigs)
    check_size(top * radius)
    orders = [
        shell_orders(k.real * radius, as_acquisition(rig, radius, k), radius, resolution)
        for k, rig in rigs
    ]
    # Rings half a pixel apart are enough, and a rough solver needs fewer still.
    rings = max(ring_count(own, math.ceil(pixels * min(1, resolution))) for own in orders)
    sampler = PolarSampler(rings, radius, dtype, device)
    return [
        Wave(
            Sweep(k * radius, rig, radius, own, rings, dtype, device),
            sampler,
            pixels,
            top / k.real if conductivity else 1.0,
        )
        for (k, rig), own in zip(rigs, orders, strict=True)
    ]
