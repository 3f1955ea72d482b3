"""The full scattering model."""

import math

import torch
from torch import Tensor

from .. import _checks
from .._tables import TableModule, as_complex, is_readable
from ..acquisition import Acquisition, as_acquisition
from .derivative import FieldGrid, field_points, refractive_index
from .linearisation import Linearisation
from .phantoms import Phantom
from .polar import PolarSampler
from .shells import Run, ShellSolver, ring_count, shell_orders

_LEAST_RINGS = 120
_DERIVATIVE_MARGIN = 1.4  # users get a finer grid of fields than a fit needs for choosing its steps
_CPU_ENTRIES = 2**14  # scans × orders² for each thread, at which the matrices stay in its cache


class Scattering(TableModule):
    """Solve the Helmholtz equation for all sources at once. Batched and differentiable.

    A direct method adds one thin shell of the contrast at a time to the transition matrix in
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
        kr = self.wavenumber * self.radius
        self.shells = ShellSolver(kr, *geometry, orders, rings, dtype, device)

    def forward(self, contrast: Tensor | Phantom) -> Tensor:
        """Return the data of a phantom, or of real or complex images ``(..., y, x)``.

        Images span [-R, R]² and must be zero outside the disk. The result is complex,
        ``(..., observation, incidence)``, and NaN where the acquisition has a mask.
        """
        if isinstance(contrast, Phantom):
            return self._masked(self.shells(self._medium(contrast)))
        images = as_complex(self, "contrast", contrast)
        step = max(1, _CPU_ENTRIES // self.shells.orders[-1] ** 2) * torch.get_num_threads()
        if not is_readable(images) or images.shape[:-2].numel() <= step:
            return self._masked(self.shells(self._medium(images)))
        chunks = images.flatten(0, -3).split(step)
        data = torch.cat([self.shells(self._medium(chunk)) for chunk in chunks])
        return self._masked(data).unflatten(0, images.shape[:-2])

    def _medium(self, contrast: Tensor | Phantom) -> Tensor:
        return self.sampler(contrast).unsqueeze(-3)

    def _masked(self, data: Tensor) -> Tensor:
        whole = self.acquisition.mask is None
        return data if whole else data.masked_fill(self.shells.unmeasured, math.nan)

    @torch.no_grad()
    def linearise(self, image: Tensor) -> Linearisation:
        """Return the data of square images ``(..., y, x)``, with the derivative and its adjoint.

        Applying either takes two matrix products and no solve. The derivative is within a few
        percent of the true one, and its adjoint is exact. Nothing here carries a gradient.

        Example:
            >>> solver = Scattering(4.0, 12)
            >>> linear = solver.linearise(torch.zeros(32, 32))
            >>> linear.adjoint(linear.apply(torch.ones(32, 32))).shape
            torch.Size([32, 32])
        """
        if isinstance(image, Phantom):
            raise TypeError("linearise needs pixels, but a phantom came. Pass phantom.image(size).")
        images = as_complex(self, "image", image)
        if images.ndim < 2 or images.shape[-1] != images.shape[-2] or not images.numel():
            raise ValueError(
                f"image has shape {tuple(images.shape)}, but it must be square, (..., y, x), and "
                "not empty."
            )
        flat, trace = images.reshape(-1, *images.shape[-2:]), list[Run]()
        data = self._masked(self.shells(self._medium(flat), trace))
        index = _DERIVATIVE_MARGIN * refractive_index(float(flat.abs().max()))
        grid = FieldGrid(self.shells, field_points(self.shells.kr.real, index), images.shape[-1])
        return Linearisation(data.reshape(*images.shape[:-2], *data.shape[1:]), grid.at(trace))

    def extra_repr(self) -> str:
        orders = self.shells.orders
        return (
            f"wavenumber={self.wavenumber:g}, radius={self.radius:g}, shells={len(orders)}, "
            f"orders={orders[-1]}, {self.acquisition}"
        )
