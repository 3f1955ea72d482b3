"""Least squares for acquisitions that determine the whole far field.

Any data, Born or not, are a trigonometric polynomial in both angles. Where the measurements fix
it, a fit moves them to equispaced directions without loss, and the coefficients are those of
`spectral`. That is what lets one trained model serve uneven, incomplete or near-field data.
"""

import bisect

import numpy as np
import torch
from torch import Tensor

from .._tables import TableModule
from ..acquisition import Acquisition
from ..harmonics import full_order, near_field_orders, needed_directions
from ..prolate.basis import ProlateBasis
from ..prolate.quadrature import equispaced
from .interpolation import trigonometric
from .spectral import SpectralProjection

_MAX_AMPLIFICATION = 20.0  # of noise, in the fit's worst direction
_MAX_GAPS = 4000  # filling them takes a dense square table


def _gap_matrix(acquisition: Acquisition, orders: tuple[int, int]) -> np.ndarray:
    """Return I - P between the entries not measured, with P the projector on the polynomials."""
    product = np.ones(())
    axes = acquisition.observation, acquisition.incidence
    for angles, highest, gaps in zip(axes, orders, np.nonzero(~acquisition.measured), strict=True):
        span = np.linalg.qr(trigonometric(angles, highest))[0][gaps]
        product = product * (span @ span.T)
    return np.eye(len(product)) - product


def determined_orders(
    acquisition: Acquisition, size: float, radius: float
) -> tuple[int, int] | None:
    """Return the highest orders that can be fitted stably, or None if they are too few."""
    extra = near_field_orders(acquisition, radius)
    least = needed_directions(size) // 2 + extra
    gaps = int((~acquisition.measured).sum())
    if gaps > _MAX_GAPS:
        return None
    stable = []
    for angles in (acquisition.observation, acquisition.incidence):
        highest = min(full_order(size) + extra, (len(angles) - 1) // 2)
        while highest >= least:
            if np.linalg.cond(trigonometric(angles, highest)) <= _MAX_AMPLIFICATION:
                break
            highest -= 1
        stable.append(highest)

    def capped(cap: int) -> tuple[int, int]:
        return min(stable[0], cap), min(stable[1], cap)

    def is_unstable(cap: int) -> bool:
        allowed = np.eye(gaps) / _MAX_AMPLIFICATION**2
        try:
            np.linalg.cholesky(_gap_matrix(acquisition, capped(cap)) - allowed)
        except np.linalg.LinAlgError:
            return True
        return False

    if min(stable) < least or is_unstable(least):
        return None
    higher = range(least + 1, max(stable) + 1)  # each is less stable than the one before
    return capped(least + bisect.bisect_left(higher, True, key=is_unstable))


class ResampledProjection(TableModule):
    """Fit the data's harmonics up to `orders`, then project them as `spectral` does."""

    left: Tensor
    right: Tensor
    left_back: Tensor
    right_back: Tensor
    measured: Tensor
    gaps: Tensor
    fill: Tensor

    def __init__(
        self,
        basis: ProlateBasis,
        acquisition: Acquisition,
        radius: float,
        orders: tuple[int, int],
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.acquisition, self.orders = acquisition, orders
        self._has_gaps = acquisition.mask is not None
        height, width = (2 * highest + 1 for highest in orders)
        regular = Acquisition(height, width, acquisition.receiver_radius, acquisition.source_radius)
        self.spectral = SpectralProjection(basis, regular, radius, dtype, device)
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        tables = {}
        axes = self.acquisition.observation, self.acquisition.incidence
        for name, angles, highest in zip(("left", "right"), axes, self.orders, strict=True):
            given = trigonometric(angles, highest)
            regular = trigonometric(equispaced(2 * highest + 1), highest)
            tables[name] = regular @ np.linalg.pinv(given)
            tables[f"{name}_back"] = given @ np.linalg.inv(regular)
        if self._has_gaps:
            tables["measured"] = self.acquisition.measured
            tables["gaps"] = np.flatnonzero(~self.acquisition.measured)
            tables["fill"] = np.linalg.inv(_gap_matrix(self.acquisition, self.orders))
        return tables

    def forward(self, data: Tensor) -> Tensor:
        """Map complex ``(batch, observation, incidence)`` to complex ``(batch, modes)``."""
        parts = torch.stack([data.real, data.imag], dim=1)
        if self._has_gaps:
            parts = torch.where(self.measured, parts, 0)
            fitted = self.left_back @ (self.left @ parts @ self.right.T) @ self.right_back.T
            missing = fitted.flatten(2).index_select(2, self.gaps) @ self.fill
            parts = (
                parts.flatten(2)
                .scatter(2, self.gaps.expand_as(missing), missing)
                .reshape(parts.shape)
            )
        real, imag = (self.left @ parts @ self.right.T).unbind(1)
        return self.spectral(torch.complex(real, imag))
