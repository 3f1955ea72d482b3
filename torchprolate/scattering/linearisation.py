"""What `Scattering.linearise` returns: the derivative on complex images with any leading axes."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from .._precision import full_precision
from .._tables import as_complex
from ..pixels import disk_shares
from .derivative import Derivative


class Linearisation:
    """The data of some images, with the derivative of the full model there and its adjoint.

    Arguments have the leading axes of the images, or any that broadcast with them.

    Attributes:
        data: Complex, ``(..., observation, incidence)``; NaN where the acquisition has a mask.
    """

    def __init__(self, data: Tensor, derivative: Derivative, slopes: Tensor) -> None:
        self.data, self._derivative, self._solver = data, derivative, derivative.grid.solver
        self._inside = data.real.new_tensor(disk_shares(derivative.grid.pixels))
        self._slopes = slopes * self._inside  # of each component of the medium, by q

    def apply(self, change: Tensor) -> Tensor:
        """Map a change ``(..., y, x)`` of the images to that of the data, which is 0 if masked."""
        return self._broadcast(self._apply, "change", change, self._inside.shape)

    def adjoint(self, data: Tensor) -> Tensor:
        """Apply the adjoint of `apply` to ``(..., observation, incidence)``, where measured."""
        return self._broadcast(self._adjoint, "data", data, self.data.shape[-2:])

    def _apply(self, change: Tensor) -> Tensor:
        change = change.unsqueeze(1) * self._slopes
        data = self._derivative.apply(torch.cat([change.real, change.imag], dim=1))
        return data.masked_fill(self._solver.unmeasured, 0)

    def _adjoint(self, data: Tensor) -> Tensor:
        parts = self._derivative.adjoint(data.masked_fill(self._solver.unmeasured, 0))
        return (torch.complex(*parts.chunk(2, dim=1)) * self._slopes.conj()).sum(1)

    def _broadcast(
        self, function: Callable[[Tensor], Tensor], name: str, values: Tensor, last: torch.Size
    ) -> Tensor:
        values, leading_axes = as_complex(self._solver, name, values), self.data.shape[:-2]
        pairs = zip(reversed(leading_axes), reversed(values.shape[:-2]), strict=False)
        if values.shape[-2:] != last or any(theirs not in (1, ours) for ours, theirs in pairs):
            raise ValueError(
                f"{name} has shape {tuple(values.shape)}, but it must be {(*leading_axes, *last)}, "
                "as at the point of linearisation, perhaps with more leading axes."
            )
        leading = torch.broadcast_shapes(leading_axes, values.shape[:-2])
        groups = values.expand(*leading, *last).reshape(-1, math.prod(leading_axes), *last)
        with full_precision(values.device):
            results = torch.stack([function(group) for group in groups])
        return results.reshape(*leading, *results.shape[-2:])
