"""Damped least squares for problems too large for a dense pseudo-inverse, in two ways."""

import math

import numpy as np
import torch
from torch import Tensor

from .._memory import fits
from .._precision import full_precision
from .._tables import TableModule, complex_type, rearranged
from .born_model import BornModel
from .least_squares import times_complex_table
from .normal_equations import NormalEquations

_ACCURACY = 0.005  # of the damped solution, in every singular direction
_LEAST_DAMPING = 0.004  # the steps grow as 1 / damping, so less than this is not iterated out
_MARGIN = 1.15  # on the largest eigenvalue, which is approached from below; beyond it all diverges
# Inverting the normal matrix of so many modes takes a few seconds, as long as iterating on a few
# scans would. They are those of kR = 50.
_MOST_INVERTED_MODES = 3000
_BYTES_PER_ENTRY = 44  # while it is inverted
_COLUMNS = 24  # of that matrix at a time


def is_invertible(model: BornModel, damping: float) -> bool:
    """Tell whether the normal matrix is small enough to invert, and float32 can hold the result."""
    modes = len(model.wider)
    is_small = modes <= _MOST_INVERTED_MODES and fits(_BYTES_PER_ENTRY * modes**2, None)
    return is_small and damping >= _LEAST_DAMPING


class InvertedProjection(TableModule):
    """Solve the problem of `DampedProjection` by the inverse of its normal matrix.

    That matrix has a row and a column for each mode, however many data there are.
    """

    _tables_follow_dtype = _always_keeps_source = True
    inverse: Tensor
    fitted: Tensor

    def __init__(
        self,
        model: BornModel,
        damping: float,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.damping, self.equations = damping, NormalEquations(model, dtype, device)
        self._register_tables(dtype, device)

    @torch.no_grad()
    def _build_tables(self) -> dict[str, np.ndarray]:
        equations, cpu = self.equations, torch.device("cpu")
        with cpu, full_precision(cpu):
            if (equations.dtype, equations.device) != (self.dtype, cpu):
                equations = NormalEquations(equations.model, self.dtype, cpu)
            fitted = equations.blocks.flatten().nonzero().flatten()
            normal = torch.empty(len(fitted), len(fitted), dtype=complex_type(self.dtype))
            for columns, places in zip(
                normal.split(_COLUMNS, 1), fitted.split(_COLUMNS), strict=True
            ):
                units = normal.new_zeros(equations.blocks.numel(), len(places))
                units[places, torch.arange(len(places))] = 1
                images = equations.normal(units.unflatten(0, equations.blocks.shape))
                columns.copy_(images.flatten(0, 2)[fitted])
            normal.diagonal().add_(self.damping**2)
            inverse = torch.cholesky_inverse(torch.linalg.cholesky(normal))
            kept = inverse[torch.searchsorted(fitted, equations.kept)].T
            return {
                "inverse": torch.cat([kept.real, kept.imag], 1).numpy(),
                "fitted": fitted.numpy(),
            }

    def forward(self, data: Tensor) -> Tensor:
        """Map complex ``(batch, observation, incidence)`` to complex ``(batch, modes)``."""
        right = torch.view_as_real(self.equations.right_side(data)).flatten(0, 2)
        return times_complex_table(right.index_select(0, self.fitted).transpose(0, 1), self.inverse)


class IteratedProjection(NormalEquations):
    """Solve the same problem by Chebyshev's iteration, with no dense matrix.

    The steps are fixed, so the map is linear and never waits for the device.
    """

    def __init__(
        self,
        model: BornModel,
        damping: float,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__(model, dtype, device)
        self.damping = damping

    def forward(self, data: Tensor) -> Tensor:
        """Map complex ``(batch, observation, incidence)`` to complex ``(batch, modes)``."""
        shift, low = self.damping**2, max(self.damping, _LEAST_DAMPING) ** 2
        middle, half = (_MARGIN + shift + low) / 2, (_MARGIN + shift - low) / 2
        residual = self.right_side(data)
        change, ratio = residual / middle, half / middle
        solution = change
        for _ in range(math.ceil(math.log(2 / _ACCURACY) / math.acosh(middle / half))):
            residual = residual - self.normal(change) - shift * change
            following = 1 / (2 * middle / half - ratio)
            change, ratio = following * (ratio * change + 2 / half * residual), following
            solution = solution + change
        return rearranged(solution.flatten(0, 2).index_select(0, self.kept), 1, 0)
