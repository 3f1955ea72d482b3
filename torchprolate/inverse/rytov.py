"""The Rytov transform of a far field, which makes the phase of the forward wave linear in q."""

import math

import numpy as np
import torch
from scipy.fft import fft, next_fast_len
from torch import Tensor

from .._precision import full_precision
from .._tables import TableModule, to_pairs
from ..acquisition import Acquisition, nearest_sensor, wrap
from ..harmonics import full_order
from ..prolate.quadrature import equispaced

_POINTS_PER_WAVELENGTH = 5
_FADE = 0.25  # the share of the aperture over which the spectrum fades out


def sees_forward(acquisition: Acquisition, size: float) -> bool:
    """Tell whether a rig samples the forward lobe of every plane wave, densely and without gaps."""
    if nearest_sensor(acquisition) < math.inf:
        return False
    apart = wrap(acquisition.observation[:, None] - acquisition.incidence)
    for angles, measured in zip(apart.T, acquisition.measured.T, strict=True):
        seen = np.sort(angles[measured & (abs(angles) < np.pi / 2)])
        if measured.any() and not (
            len(seen) > 2 and min(-seen[0], seen[-1]) > 0.3 and np.diff(seen).max() < np.pi / size
        ):
            return False
    return True


class RytovTransform(TableModule):
    """Map far fields to those whose Born image is the Rytov image of the given ones.

    The forward half of each pattern is a spectrum of plane waves, which is summed on the line
    through the centre. There the field over the incident one is 1 + u, and the transform adds the
    spectrum of log(1 + u) - u to the data.

    Args:
        size: kR.
        acquisition: A rig for which `sees_forward` holds.
        dtype: float32 or float64.
        device: Where the tables go.

    Attributes:
        step: Between the points of the line, times k.
    """

    receivers: Tensor
    sources: Tensor
    bessel: Tensor
    weights: Tensor
    kept: Tensor
    obliquity: Tensor

    def __init__(
        self,
        size: float,
        acquisition: Acquisition,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        self.size, self.acquisition = size, acquisition
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        rig, size = self.acquisition, self.size
        order = np.argsort(rig.observation % (2 * np.pi))
        ordered = rig.observation[order] % (2 * np.pi)
        gaps = np.minimum(np.diff(ordered, append=ordered[0] + 2 * np.pi), np.pi / size)
        spacing = ((gaps + np.roll(gaps, 1)) / 2)[np.argsort(order)]
        apart = abs(wrap(rig.observation[:, None] - rig.incidence))
        widest = np.minimum(np.where(rig.measured, apart, 0).max(axis=0) + gaps.max(), np.pi / 2)
        kept = np.sin(np.pi / 2 * np.clip((1 - apart / widest) / _FADE, 0, 1)) ** 2 * rig.measured

        # Receivers Δ apart repeat the line every 2π / kΔ, so it must end before the next copy.
        reach = min(1.25 * size + 4, np.pi / gaps.max())
        half = math.ceil(reach * _POINTS_PER_WAVELENGTH / (2 * np.pi))
        step, orders = reach / half, np.arange(-full_order(reach), full_order(reach) + 1)
        # J_n(s) is the Fourier coefficient of exp(is sin θ).
        sines = np.sin(equispaced(next_fast_len(2 * full_order(reach) + 32)))
        quarter = fft(np.exp(1j * step * np.outer(np.arange(half + 1), sines)), norm="forward").real
        self.step = step
        places = np.arange(-half, half + 1)[:, None]
        signs = np.where((places < 0) != (orders < 0), (-1.0) ** orders, 1)
        return {
            "receivers": to_pairs(np.exp(1j * np.outer(orders, rig.observation))),
            "sources": to_pairs(np.exp(-1j * np.outer(orders, rig.incidence))),
            "bessel": to_pairs(quarter[abs(places), abs(orders)] * signs + 0j),
            "weights": kept * spacing[:, None] / (4 * np.pi),
            "kept": kept,
            "obliquity": 2 * step * np.cos(apart) * (apart < np.pi / 2),
        }

    def _lines(self, forward: Tensor) -> Tensor:
        tables = self.receivers, self.sources, self.bessel
        receivers, sources, bessel = map(torch.view_as_complex, tables)
        return 1j * bessel @ (receivers @ (forward * self.weights) * sources)

    def logarithms(self, data: Tensor) -> Tensor:
        """Return log(1 + u) on the lines, ``(batch, points, incidence)``."""
        with full_precision(data.device):
            return _unwrapped_logarithm(1 + self._lines(data.masked_fill(self.weights == 0, 0)))

    def forward(self, data: Tensor, backward: bool = True) -> Tensor:
        """Transform ``(batch, observation, incidence)``; keep or drop the `backward` half."""
        tables = self.receivers, self.sources, self.bessel
        receivers, sources, bessel = map(torch.view_as_complex, tables)
        with full_precision(data.device):
            forward = data.masked_fill(self.weights == 0, 0)
            field = self._lines(forward)
            added = _unwrapped_logarithm(1 + field) - field
            spectrum = receivers.mH @ (bessel.T @ added * sources.conj())
            return (data if backward else forward * self.kept) - 1j * self.obliquity * spectrum


def _unwrapped_logarithm(field: Tensor) -> Tensor:
    """Take the logarithm along axis 1, with a phase that is continuous from each end."""
    length, size = field.shape[1], field.abs().clamp(min=1e-3)
    steps = (field.narrow(1, 1, length - 1) * field.narrow(1, 0, length - 1).conj()).angle()
    phase = torch.cat([field.narrow(1, 0, 1).angle(), steps], dim=1).cumsum(1)
    # Where the two ends disagree by whole turns, the line passes a vortex: cut at the darkest
    # point.
    surplus = phase.narrow(1, length - 1, 1) - field.narrow(1, length - 1, 1).angle()
    beyond = torch.arange(length, device=field.device).unsqueeze(1) > size.argmin(1, keepdim=True)
    return torch.complex(size.log(), phase - surplus * beyond)
