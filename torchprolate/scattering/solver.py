"""The full scattering model."""

import torch
from torch import Tensor

from .. import _checks
from .._tables import TableModule, as_complex, is_readable
from ..acquisition import Acquisition, as_acquisition
from .phantoms import Phantom
from .polar import PolarSampler
from .sweep import Sweep, ring_count, shell_orders

_LEAST_RINGS = 120
_CPU_ENTRIES = 2**14  # scans × orders² for each thread, at which the matrices stay in its cache


class Scattering(TableModule):
    """Solve the Helmholtz equation for all sources at once. Batched and differentiable.

    A direct sweep adds one thin shell of the contrast at a time to the transition matrix in
    circular harmonics. Nothing iterates, so strong scattering costs no more than weak.

    Args:
        wavenumber: k, in the inverse of any unit of length. In a lossy background it is complex.
        acquisition: The geometry, or a count of equispaced far-field directions for both axes.
        radius: R, the radius of the imaging disk, in the same unit.
        resolution: Scales the number of shells and of spare orders. At 1 the error is usually
            well below 1%. Raise it for strong resonators far from the centre.
        dtype: float32 or float64. Contrasts are converted to the matching complex type.
        device: Where the tables go.
    """

    def __init__(
        self,
        wavenumber: complex,
        acquisition: Acquisition | int,
        radius: float = 1.0,
        *,
        resolution: float = 1.0,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        size = _checks.size_parameter(wavenumber, radius)
        self.wavenumber, self.radius = _checks.wavenumber(wavenumber), float(radius)
        self.acquisition = as_acquisition(acquisition, self.radius, self.wavenumber)
        self.resolution = _checks.positive("resolution", resolution)
        if not 0.25 <= self.resolution <= 8:
            raise ValueError(f"resolution is {resolution!r}, but it must be from 0.25 to 8.")
        self._register_tables(dtype, device)
        orders = shell_orders(size, self.acquisition, self.radius, self.resolution)
        rings, geometry = ring_count(orders, _LEAST_RINGS), (self.acquisition, self.radius)
        self.sampler = PolarSampler(rings, self.radius, dtype, device)
        self.sweep = Sweep(self.wavenumber * self.radius, *geometry, orders, rings, dtype, device)

    def forward(self, contrast: Tensor | Phantom) -> Tensor:
        """Return the data of a phantom, or of real or complex images ``(..., y, x)``.

        Images span [-R, R]² and must be zero outside the disk. The result is complex,
        ``(..., observation, incidence)``, and NaN where the acquisition has a mask.
        """
        if isinstance(contrast, Phantom):
            return self.sweep(self.sampler(contrast))
        images = as_complex(self, "contrast", contrast)
        step = max(1, _CPU_ENTRIES // self.sweep.orders[-1] ** 2) * torch.get_num_threads()
        if not is_readable(images) or images.shape[:-2].numel() <= step:
            return self.sweep(self.sampler(images))
        chunks = images.flatten(0, -3).split(step)
        data = torch.cat([self.sweep(self.sampler(chunk)) for chunk in chunks])
        return data.unflatten(0, images.shape[:-2])

    def extra_repr(self) -> str:
        orders = self.sweep.orders
        return (
            f"wavenumber={self.wavenumber:g}, radius={self.radius:g}, shells={len(orders)}, "
            f"orders={orders[-1]}, {self.acquisition}"
        )
