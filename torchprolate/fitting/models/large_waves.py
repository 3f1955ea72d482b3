"""The wave model at one wavenumber on the iterative solver, for a few sources at a time."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor

from ...acquisition import Acquisition
from ...pixels import disk_shares, spatial_frequencies
from ...scattering.iterative import IterativeSolver

# The solver's residuals. The gradient only sets a direction, so it may be rougher than the data.
_TOLERANCE, _GRADIENT_TOLERANCE = 0.015, 0.06
# Sensors all round sample the spatial frequency 2kξ with the density 1 / (ξ √(1 - ξ²)). These bound
# it at both ends, and set the transfer beyond the band. Checked by benchmarks/ultrasound.py.
_LOWEST, _AT_THE_RIM, _BEYOND = 0.02, 0.3, 0.3
_LOSS_REACH = 0.06  # the ξ beyond which steps leave a faint loss alone; checked likewise


class LargeWaves:
    """A `SubsetModel`, whose parts have `pixels` across and are cut to the band of the solver.

    `loss` is what this wavenumber sees of Im q. With `has_faint_loss`, as sound in tissue has,
    Im q is a small fraction of Re q. Only its broad shape then stands above the noise.
    """

    def __init__(
        self,
        wavenumber: complex,
        rig: Acquisition,
        radius: float,
        pixels: int,
        device: torch.device,
        loss: float = 1.0,
        has_faint_loss: bool = False,
    ) -> None:
        self.solver = IterativeSolver(wavenumber * radius, rig, radius, device)
        points = self.solver.points
        coarse, fine = (dct(np.eye(count), axis=0, norm="ortho") for count in (points, pixels))
        kept = min(points, pixels)
        restriction = coarse[:kept].T @ fine[:kept] * np.sqrt(points / pixels)
        self._restriction, self._inside, self._factors = (
            torch.tensor(table, dtype=torch.float32).to(device)
            for table in (restriction, disk_shares(points), [[[1.0]], [[loss]]])
        )
        reach = spatial_frequencies(pixels)[:, : pixels // 2 + 1] / (2 * wavenumber.real * radius)
        density = 0.5 / ((reach + _LOWEST) * (1 - reach**2).clamp(min=_AT_THE_RIM**2).sqrt())
        fading = ((1.15 - reach) / 0.15).clamp(0, 1)
        transfer = fading * density + (1 - fading) * _BEYOND
        stiffening = 1 + (reach / _LOSS_REACH) ** 4 if has_faint_loss else 1
        self.transfer = torch.stack([transfer, stiffening * transfer]).float().to(device)

    def contrast(self, parts: Tensor) -> Tensor:
        """Return the complex contrast on the solver's grid, for one channel or two."""
        seen = self._restriction @ parts @ self._restriction.T * self._inside
        return seen[0] + 0j if len(seen) == 1 else torch.complex(*(seen * self._factors))

    def transposed(self, slope: Tensor, channels: int) -> Tensor:
        """Apply the adjoint of `contrast`."""
        parts = (torch.stack([slope.real, slope.imag]) * self._factors)[:channels]
        return self._restriction.T @ (parts * self._inside) @ self._restriction

    def linearise(self, parts: Tensor, views: Tensor) -> "_Linearised":
        contrast = self.contrast(parts)
        fields = self.solver.total(contrast, self.solver.incident(views), _TOLERANCE)
        data = self.solver.received(contrast * fields)[None]
        return _Linearised(self, contrast, fields, data, len(parts))


@dataclass(frozen=True)
class _Linearised:
    model: LargeWaves
    contrast: Tensor
    fields: Tensor
    data: Tensor
    channels: int

    def apply(self, change: Tensor) -> Tensor:
        # A weak body redirects what the change radiates, but hardly alters its energy.
        return self.model.solver.received(self.model.contrast(change) * self.fields)[None]

    def adjoint(self, data: Tensor) -> Tensor:
        solver = self.model.solver  # by reciprocity, the adjoint needs the same solve
        sent = solver.sent_back(data[0].conj().resolve_conj())
        back = solver.total(self.contrast, sent, _GRADIENT_TOLERANCE)
        return self.model.transposed(
            (back * self.fields).sum(0).conj().resolve_conj(), self.channels
        )
