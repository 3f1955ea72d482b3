"""An iterative solver of the scalar equation, for large scatterers of low contrast.

GMRES solves the Lippmann-Schwinger equation w - q G w = q uⁱ for the induced source w = q u. G is
k² times the convolution with Green's function, by FFTs. Lengths are in units of the disk's radius.
Sensors are reached through plane waves, so the cost hardly depends on how many there are.

The direct solver's cost grows as (kR)⁴. This one takes 4.2 points to the wavelength. Its cost grows
with the object's phase too, which is why the contrast must be low.
"""

import math

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from ..acquisition import Acquisition
from ..harmonics import full_order, sensor_matrices
from ..pixels import pixel_centres
from ..prolate.quadrature import equispaced
from .cartesian import green_spectrum

# The contrast holds frequencies up to 2k and the field up to k. With fewer than four points to the
# wavelength, their product would fold back onto the waves that travel.
POINTS_PER_WAVELENGTH, _LEAST_POINTS = 4.2, 32
_RESTART, _MOST_ITERATIONS = 40, 160
_CPU_POINTS, _DEVICE_POINTS = 2**16, 2**22  # of the fields that are solved at once
_LOUDEST_ORDER = 1e3  # times the order 0: close sensors would amplify the rounding of higher ones


def points_across(kr: float) -> int:
    """Return the size of the solver's grid."""
    return next_fast_len(max(_LEAST_POINTS, math.ceil(POINTS_PER_WAVELENGTH * kr / math.pi)), True)


class IterativeSolver:
    """The fields and the data of one rig at one wavenumber, in complex64.

    Attributes:
        points: Across the grid, which spans the disk.
        worst_residual: The largest relative residual of a solve that did not converge; else 0.
    """

    def __init__(
        self, kr: complex, rig: Acquisition, radius: float, device: torch.device | str = "cpu"
    ) -> None:
        def table(values: np.ndarray) -> Tensor:
            return torch.from_numpy(np.ascontiguousarray(values, np.complex64)).to(device)

        self.points, self.worst_residual = points_across(kr.real), 0.0
        self._green = table(green_spectrum(kr, self.points, 1.0))
        highest = full_order(kr.real)
        orders, angles = np.arange(-highest, highest + 1), equispaced(2 * highest + 1)
        # J_a(k|x|) exp(ia arg x) is a sum of the plane waves that travel at these angles.
        regular = np.exp(1j * np.outer(orders, angles - np.pi / 2)) / len(angles)
        with np.errstate(all="ignore"):
            receivers, sources = sensor_matrices(rig, kr, radius, highest)
        receivers, sources = (
            np.where(abs(side) < _LOUDEST_ORDER * abs(side[:, highest, None]), side, 0)
            for side in (receivers, sources.T)
        )
        weight = 0.25j * (2 * kr / self.points) ** 2
        self._receivers = table(weight * receivers * (-1.0) ** orders) @ table(regular[::-1])
        self._sources = table(sources) @ table(regular)
        self._along_x, self._along_y = (
            table(np.exp(1j * kr * np.outer(component, pixel_centres(self.points))))
            for component in (np.cos(angles), np.sin(angles))
        )

    def _superposed(self, amplitudes: Tensor) -> Tensor:
        return torch.stack([(self._along_y.T * line) @ self._along_x for line in amplitudes])

    def incident(self, sources: Tensor) -> Tensor:
        """Return the incident fields of the sources with these indices, ``(sources, y, x)``."""
        return self._superposed(self._sources.index_select(0, sources))

    def received(self, induced: Tensor) -> Tensor:
        """Return the data ``(receivers, sources)`` that induced sources radiate."""
        spectra = [((self._along_y @ source) * self._along_x).sum(1) for source in induced]
        return self._receivers @ torch.stack(spectra, dim=1)

    def sent_back(self, data: Tensor) -> Tensor:
        """Apply the transpose of `received`: the receivers radiate these data."""
        return self._superposed(data.T @ self._receivers)

    def _radiated(self, induced: Tensor) -> Tensor:
        size = self.points
        spectrum = torch.fft.fft2(induced, (2 * size, 2 * size)).mul_(self._green)
        return torch.fft.ifft2(spectrum).narrow(1, 0, size).narrow(2, 0, size)

    def total(self, contrast: Tensor, incident: Tensor, tolerance: float) -> Tensor:
        """Return the total fields in a contrast ``(y, x)``, to this relative residual."""
        budget = _CPU_POINTS if incident.device.type == "cpu" else _DEVICE_POINTS
        groups = incident.split(max(1, budget // self.points**2))
        return torch.cat([self._solved(contrast, group, tolerance) for group in groups])

    def _solved(self, contrast: Tensor, incident: Tensor, tolerance: float) -> Tensor:
        field, induced = incident, torch.zeros_like(incident)
        scale = _norms(contrast * incident).numpy(force=True).clip(1e-30)
        for _ in range(_MOST_ITERATIONS // _RESTART):
            change, left = self._gmres(contrast, contrast * field - induced, tolerance * scale)
            induced = induced + change
            field = incident + self._radiated(induced)
            if (worst := float(np.max(left / scale))) <= tolerance:
                return field
        self.worst_residual = max(self.worst_residual, math.inf if math.isnan(worst) else worst)
        return field

    def _gmres(
        self, contrast: Tensor, right: Tensor, goals: np.ndarray
    ) -> tuple[Tensor, np.ndarray]:
        """Run one cycle on a batch. Return the solutions, and the norms of their residuals."""
        count, norms = len(right), _norms(right)
        basis = right.new_empty(count, _RESTART + 1, self.points**2)
        basis[:, 0] = right.flatten(1) / norms.clamp(min=1e-30).unsqueeze(1)
        # The small least-squares problems are solved on the host.
        hessenberg = np.zeros((count, _RESTART + 1, _RESTART), complex)
        first = norms.numpy(force=True)
        for size in range(1, _RESTART + 1):
            known = basis.narrow(1, 0, size)
            # Leaving the identity out of the product spares the rounding of its cancellation.
            vector = (contrast * self._radiated(known[:, -1].view_as(right))).view(count, 1, -1)
            overlaps = (vector.conj().resolve_conj() @ known.mT).conj().resolve_conj()
            vector = (vector - overlaps @ known).squeeze(1)
            length = _norms(vector)
            basis[:, size] = vector * length.clamp(min=1e-30).reciprocal().unsqueeze(1)
            hessenberg[:, :size, size - 1] = overlaps.squeeze(1).numpy(force=True)
            hessenberg[:, size, size - 1] = length.numpy(force=True)
            system = np.eye(size + 1, size) - np.nan_to_num(hessenberg[:, : size + 1, :size])
            rotation, triangle = np.linalg.qr(system, "complete")
            if not ((left := first * abs(rotation[:, 0, -1])) > goals).any():
                break
        sides = first[:, None, None] * rotation[:, 0, :size, None].conj()
        weights = np.linalg.solve(triangle[:, :size], sides).astype(np.complex64)
        return (torch.from_numpy(weights).to(right.device).mT @ known).view_as(right), left


def _norms(fields: Tensor) -> Tensor:
    parts = torch.view_as_real(fields).flatten(1)
    return torch.linalg.vecdot(parts, parts).sqrt()
