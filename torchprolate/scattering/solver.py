"""The full scattering model, by a direct sweep outwards through thin shells."""

import math

import numpy as np
import torch
from scipy.fft import next_fast_len
from scipy.special import hankel1, jv
from torch import Tensor
from torch.nn import functional

from .. import _checks
from .._tables import TableModule, full_precision, to_pairs
from ..acquisition import Acquisition, as_acquisition
from ..harmonics import near_field_orders, sensor_matrices
from .phantoms import Phantom
from .polar import PolarSampler


class Scattering(TableModule):
    """Solve the Helmholtz equation for all sources at once. Batched and differentiable.

    The sweep carries the transition matrix of everything within the current shell, scaled by
    Hankel functions as X(a, b) = H_a T(a, b) H_b. A shell with the Toeplitz matrix U of the
    contrast's angular harmonics updates it to (I - GU)⁻¹ (X + GUD), where D = diag(H_a J_a) and
    G = X + D. Nothing iterates, so strong scattering costs no more than weak.

    Args:
        wavenumber: k, in the inverse of any unit of length.
        acquisition: The geometry, or a count of equispaced far-field directions for both axes.
        radius: R, the radius of the imaging disk, in the same unit.
        resolution: Scales the number of shells and of spare orders. At 1 the error is usually
            well below 1%. Raise it for strong resonators far from the centre.
        dtype: float32 or float64. Contrasts are converted to the matching complex type.
        device: Where the tables go.
    """

    gathering: Tensor
    strengths: Tensor
    diagonals: Tensor
    ratios: Tensor
    receivers: Tensor
    sources: Tensor
    unmeasured: Tensor

    def __init__(
        self,
        wavenumber: float,
        acquisition: Acquisition | int,
        radius: float = 1.0,
        *,
        resolution: float = 1.0,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        size = self._size = _checks.size_parameter(wavenumber, radius)
        self.wavenumber, self.radius = float(wavenumber), float(radius)
        self.acquisition = as_acquisition(acquisition, self.radius)
        self.resolution = _checks.positive("resolution", resolution)
        if not 0.25 <= self.resolution <= 8:
            raise ValueError(f"resolution is {resolution!r}, but it must be from 0.25 to 8.")

        # Resonances sharpen as kR grows, and then need more than a fixed count per wavelength.
        fineness = self.resolution * min(max(1, size / 16) ** 0.4, 1.5)
        shells = max(4, math.ceil(fineness * (2.5 * size + 8)))
        reach = (np.arange(shells) + 0.5) / shells
        # Waves trapped in a medium of index n have orders up to n k r, beyond those that radiate.
        spare = fineness * (0.45 * size * reach + 2.5 * (size * reach) ** (1 / 3) + 3)
        spare += reach * near_field_orders(self.acquisition, self.radius)
        self._orders: list[int] = np.ceil(size * reach + spare).astype(int).tolist()
        self._masked = self.acquisition.mask is not None
        self._use_rings(120, dtype, device)

    def _use_rings(
        self, least: int, dtype: torch.dtype | None, device: torch.device | str | None
    ) -> None:
        """Sample contrasts on at least this many rings."""
        rings = next_fast_len(max(least, 2 * len(self._orders), self._orders[-1] + 1), real=True)
        self.sampler = PolarSampler(rings, self.radius, dtype, device)
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        size, shells, highest = self._size, len(self._orders), self._orders[-1]
        radii = (np.arange(shells) + 0.5) / shells
        orders = np.arange(-highest, highest + 1)
        # Orders that a shell does not carry are clamped, as their Hankel functions overflow.
        limit = np.array(self._orders)[:, None]
        carried = np.clip(orders, -limit, limit)
        here, onward = (
            hankel1(carried, size * r[:, None]) for r in (radii, np.append(radii[1:], radii[-1]))
        )
        receivers, sources = sensor_matrices(self.acquisition, size, self.radius, highest)
        grid = self.sampler.grid
        return {
            "gathering": _cardinal(shells, grid.radii)
            * grid.radial_weights
            * shells
            / radii[:, None],
            "strengths": np.pi / 2 * size**2 * radii[:, None] / shells,
            "diagonals": to_pairs(here * jv(carried, size * radii[:, None])),
            "ratios": to_pairs(onward / here),
            "receivers": to_pairs(receivers / here[-1]),
            "sources": to_pairs(sources / here[-1][:, None]),
            "unmeasured": ~self.acquisition.measured,
        }

    def forward(self, contrast: Tensor | Phantom) -> Tensor:
        """Return the data of a phantom, or of real or complex images ``(..., y, x)``.

        Images span [-R, R]² and must be zero outside the disk. The result is complex,
        ``(..., observation, incidence)``, and NaN where the acquisition has a mask.
        """
        return self._measure(self._sweep(self.sampler(contrast)))

    def _sweep(self, samples: Tensor) -> Tensor:
        """Map polar samples ``(..., rings, angles)`` to the scaled transition matrix."""
        highest = self._orders[-1]
        if samples.numel() == 0:
            return samples.new_zeros(*samples.shape[:-2], 2 * highest + 1, 2 * highest + 1)
        with full_precision(samples.device):
            parts = self.gathering @ torch.view_as_real(samples).flatten(-2)
            contrast = torch.view_as_complex(parts.unflatten(-1, (-1, 2)))
            # Numerov's correction for the kink of Green's function at the shell.
            contrast = contrast - contrast**2 * (self._size / len(self._orders)) ** 2 / 12
            spectrum = torch.fft.fft(contrast, norm="forward") * self.strengths
            spectrum = torch.complex(-spectrum.imag, spectrum.real)

            diagonals, ratios = map(torch.view_as_complex, (self.diagonals, self.ratios))
            shells = zip(
                self._orders, spectrum.unbind(-2), diagonals.unbind(), ratios.unbind(), strict=True
            )
            matrix = samples.new_zeros(*samples.shape[:-2], 1, 1)
            for order, harmonics, diagonal, ratio in shells:
                width = 2 * order + 1
                if grow := order - matrix.shape[-1] // 2:
                    matrix = functional.pad(matrix, (grow,) * 4)
                    index = torch.arange(width, device=samples.device)
                    toeplitz = (index.unsqueeze(1) - index).flatten() % samples.shape[-1]
                    unit = torch.eye(width, dtype=samples.dtype, device=samples.device)
                diagonal, ratio = (
                    row.narrow(0, highest - order, width) for row in (diagonal, ratio)
                )
                potential = harmonics.index_select(-1, toeplitz).view_as(matrix)
                coupling = (matrix + unit * diagonal) @ potential
                # solve_ex does not wait for the device to report; a singular system gives NaN.
                matrix = torch.linalg.solve_ex(unit - coupling, matrix + coupling * diagonal)[0]
                matrix = matrix * torch.outer(ratio, ratio)
        return matrix

    def _measure(self, matrix: Tensor) -> Tensor:
        with full_precision(matrix.device):
            data = (
                torch.view_as_complex(self.receivers) @ matrix @ torch.view_as_complex(self.sources)
            )
        return data.masked_fill(self.unmeasured, math.nan) if self._masked else data

    def extra_repr(self) -> str:
        return (
            f"wavenumber={self.wavenumber:g}, radius={self.radius:g}, shells={len(self._orders)}, "
            f"orders={self._orders[-1]}, {self.acquisition}"
        )


def _cardinal(shells: int, radii: np.ndarray) -> np.ndarray:
    """Return the weights ``(shells, radii)`` of cubic interpolation from shells to `radii`.

    Gathering the contrast with them integrates it against any smooth field to fourth order,
    wherever its edges fall. A plain average over each shell is of second order.
    """
    position = radii * shells - 0.5
    first = np.clip(np.floor(position).astype(int) - 1, 0, shells - 4)
    weights = np.zeros((shells, len(radii)))
    for node in range(4):
        factors = [
            (position - first - other) / (node - other) for other in range(4) if other != node
        ]
        weights[first + node, np.arange(len(radii))] = np.prod(factors, axis=0)
    return weights
