"""The full scattering model."""

import math
from functools import partial
from typing import Any

import torch
from torch import Tensor

from .. import _arguments
from .._memory import check_room
from .._precision import full_precision
from .._tables import TableModule, as_complex, is_readable
from ..acquisition import Acquisition, as_acquisition
from ..equations import equation_named
from ..equations.equation import slope
from ..findings import flag
from .derivative import FieldGrid, field_points, refractive_index
from .flux import orders_for, solver_for
from .linearisation import Linearisation
from .phantoms import Phantom
from .polar import PolarSampler
from .shells import Run, ring_count

_LEAST_RINGS, _SLICES = 120, 3
# Real numbers at the peak of one solve, for the scalar equation and for the others.
# benchmarks/memory.py checks them.
_NUMBERS_PER_SQUARED_RING = 80, 330
_DERIVATIVE_MARGIN = 1.4  # users get a finer grid of fields than a fit needs for choosing its steps
_CPU_ENTRIES = 2**14  # scans × orders² for each thread, at which the matrices stay in its cache


class Scattering(TableModule):
    """Solve the Helmholtz equation for all sources at once. Batched and differentiable.

    A direct method adds one thin shell of the contrast at a time to the transition matrix in
    circular harmonics. Nothing iterates, so strong scattering costs no more than weak. An image is
    read as samples at the pixel centres, which are interpolated.

    Args:
        wavenumber: k, in the inverse of any unit of length. In a lossy background it is complex.
        acquisition: The geometry, or a count of equispaced far-field directions for both axes.
        radius: R, the radius of the imaging disk, in the same unit.
        resolution: Scales the number of shells and of spare orders. At 1 the error is usually
            well below 1%. Raise it for strong resonators far from the centre.
        dtype: float32 or float64. Contrasts are converted to the matching complex type.
        device: Where the tables go.
        equation: ``"scalar"``, ``"te"`` or ``"acoustic"``; see docs/equations.md.

    Examples:
        >>> from torchprolate.scattering import Disc
        >>> Scattering(4.0, 12, equation="te")(Disc(0.5, 1.0)).shape
        torch.Size([12, 12])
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
        equation: str = "scalar",
    ) -> None:
        super().__init__()
        self.equation, varies = equation_named(equation).name, equation_named(equation).varies
        size = _arguments.size_parameter(wavenumber, radius)
        self.wavenumber, self.radius = _arguments.wavenumber(wavenumber), float(radius)
        self.acquisition = as_acquisition(acquisition, self.radius, self.wavenumber)
        self.resolution = _arguments.positive("resolution", resolution)
        if not 0.25 <= self.resolution <= 8:
            raise ValueError(f"resolution is {resolution!r}, but it must be from 0.25 to 8.")
        self._register_tables(dtype, device)
        orders = orders_for(varies, size, self.acquisition, self.radius, self.resolution)
        rings, geometry = ring_count(orders, _LEAST_RINGS), (self.acquisition, self.radius)
        lower = (
            f"Give a lower {flag('resolution')}"
            if self.resolution > 1
            else "Take a smaller disk or a lower frequency"
        )
        needed = _NUMBERS_PER_SQUARED_RING[varies != "b"] * self.dtype.itemsize * rings**2
        check_room(f"the solver at kR = {size:.3g}", needed, self.device, lower)
        self.sampler = PolarSampler(rings, self.radius, dtype, device)
        kr = self.wavenumber * self.radius
        self.shells = solver_for(varies, kr, *geometry, orders, rings, dtype, device)

    def forward(
        self, contrast: Tensor | Phantom, density: Tensor | Phantom | None = None
    ) -> Tensor:
        """Return the data of a phantom, or of real or complex images ``(..., y, x)``.

        Images span [-R, R]² and must be zero outside the disk. The result is complex,
        ``(..., observation, incidence)``, and NaN where the acquisition has a mask.

        Args:
            contrast: q.
            density: For the acoustic equation, ρ over the background's: images that are 1 outside
                the disk. A phantom is zero outside, so it gives ρ - 1.
        """
        if isinstance(contrast, Phantom) or density is not None:
            return self._masked(self.shells(self._medium(contrast, density)))
        images = as_complex(self, "contrast", contrast)
        step = max(1, _CPU_ENTRIES // self.shells.orders[-1] ** 2) * torch.get_num_threads()
        if not is_readable(images) or images.shape[:-2].numel() <= step:
            return self._masked(self.shells(self._medium(images)))
        chunks = images.flatten(0, -3).split(step)
        data = torch.cat([self.shells(self._medium(chunk)) for chunk in chunks])
        return self._masked(data).unflatten(0, images.shape[:-2])

    def _medium(self, contrast: Tensor | Phantom, density: Any = None) -> Tensor:
        excess = None if density is None else self._excess(density)
        # The medium is not linear in q, so a phantom's edge is averaged only afterwards.
        equation = equation_named(self.equation)
        sharp = not equation.linear and any(
            isinstance(given, Phantom) for given in (contrast, excess)
        )
        slices = [(0, 1)] if not sharp else [(place, _SLICES) for place in range(_SLICES)]
        media = []
        for part in slices:
            densities = None if excess is None else 1 + self.sampler(excess, *part)
            media.append(equation.components(self.sampler(contrast, *part), densities))
        return torch.stack(media).mean(0) if sharp else media[0]

    def _excess(self, density: Any) -> Tensor | Phantom:
        """Return ρ - 1, if the density is one that this solver can take."""
        equation_named(self.equation).check_has_density()
        phantom = isinstance(density, Phantom)
        values = as_complex(
            self, "density", 1 + density.image(128, self.radius) if phantom else density
        )
        if values.ndim < 2 or (is_readable(values) and not (values.real > 0).all()):
            raise ValueError(
                "density must be an image (..., y, x) that is positive everywhere. It is ρ over "
                "the background's, so 1 where there is no scatterer."
            )
        if is_readable(values) and (values[..., 0, 0] - 1).abs().max() > 1e-3:
            raise ValueError("density is not 1 outside the disk. Divide it by the background's.")
        return density if phantom else values - 1

    def _masked(self, data: Tensor) -> Tensor:
        whole = self.acquisition.mask is None
        return data if whole else data.masked_fill(self.shells.unmeasured, math.nan)

    def linearise(self, image: Tensor, density: Tensor | None = None) -> Linearisation:
        """Return the data of square images ``(..., y, x)``, with the derivative and its adjoint.

        Applying either takes two matrix products and no solve. The derivative is within a few
        percent of the true one, and its adjoint is exact. Gradients pass through all three, to
        the images too, as an unrolled network needs. A `density` is as for `forward`, and is held
        fixed.

        Examples:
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
        if density is not None:
            excess = self._excess(density)
            if isinstance(excess, Phantom) or excess.shape not in (images.shape, images.shape[-2:]):
                raise ValueError(f"density must have the image's shape, {tuple(images.shape)}.")
            density = 1 + excess.expand_as(images).reshape_as(flat)
        data = self._masked(self.shells(self._medium(flat, density), trace))
        # Each component is analytic in q, so one complex factor is its derivative.
        slopes = slope(
            partial(equation_named(self.equation).components, density=density), flat, 1.0
        )
        index = _DERIVATIVE_MARGIN * refractive_index(float(flat.detach().abs().max()))
        grid = FieldGrid(self.shells, field_points(self.shells.kr.real, index), images.shape[-1])
        data = data.reshape(*images.shape[:-2], *data.shape[1:])
        with full_precision(self.device):
            return Linearisation(data, grid.at(trace), slopes)

    def extra_repr(self) -> str:
        orders = self.shells.orders
        return (
            f"wavenumber={self.wavenumber:g}, radius={self.radius:g}, shells={len(orders)}, "
            f"orders={orders[-1]}, equation={self.equation!r}, {self.acquisition}"
        )
