"""The ball's Born data of given coefficients, and the coefficients of a given volume."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.special import spherical_jn
from torch import Tensor

from .._tables import TableModule, to_pairs
from ..pixels import averaging_matrix, subdivision
from ..prolate.ball import BallBasis, ball_rule, highest_degree, sphere_rule, spherical_harmonics
from .ball_synthesis import BallSynthesis

_SPARE_RADII = 24  # of the quadrature, beyond the bandwidth
_VOXELS_PER_BANDWIDTH, _LEAST_VOXELS, _ROUNDS = 1.0, 16, 3  # as for flat images


class BallBornData(TableModule):
    """Compute k² ∫ q(y) exp(ik(d - x̂)·y) dy, with both plane waves in spherical harmonics.

    Args:
        basis: The modes.
        observation: The directions x̂.
        incidence: The directions d.
        scale: k² R³.
        dtype: float32 or float64.
        device: Where the tables go.
    """

    profiles: Tensor
    angular: Tensor
    waves: Tensor
    shells: Tensor
    degrees: Tensor
    receivers: Tensor
    sources: Tensor

    def __init__(
        self,
        basis: BallBasis,
        observation: np.ndarray,
        incidence: np.ndarray,
        scale: float,
        dtype: torch.dtype,
        device: torch.device,
    ) -> None:
        super().__init__()
        self.basis, self._directions, self._scale = basis, (observation, incidence), scale
        # Forward data are wanted more exactly than the inverse needs to fit them.
        self._highest = highest_degree(basis.bandwidth / 2) + 2
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        basis, highest, top = self.basis, self._highest, len(self.basis.counts) - 1
        radii, measure = ball_rule(int(basis.bandwidth) + _SPARE_RADII)
        directions, areas = sphere_rule(2 * highest + top)
        bessel = spherical_jn(np.arange(highest + 1), basis.bandwidth / 2 * radii[:, None])
        radial = [basis.radial(degree, radii) * measure for degree in range(top + 1)]
        (degree, m, _), of_column = (
            basis.modes.T,
            np.sqrt(np.arange((highest + 1) ** 2)).astype(int),
        )
        receivers, sources = (
            4 * np.pi * spherical_harmonics(highest, side) * phase**of_column
            for side, phase in zip(self._directions, (-1j, 1j), strict=True)
        )
        return {
            "profiles": self._scale * np.array([radial[d][n] for d, _, n in basis.modes.tolist()]),
            "angular": (spherical_harmonics(top, directions) * areas[:, None])[
                :, degree**2 + degree + m
            ],
            "waves": spherical_harmonics(highest, directions),
            "shells": (bessel[:, :, None] * bessel[:, None]).reshape(len(radii), -1),
            "degrees": of_column,
            "receivers": to_pairs(receivers),
            "sources": to_pairs(sources.T),
        }

    def _matrix(self, part: Tensor) -> Tensor:
        """Map real ``(modes,)`` to ∫ q j_l j_l' Y_lm Y_l'm', by both harmonics."""
        pairs = self.angular @ (part.unsqueeze(1) * self.profiles) @ self.shells
        widths = [2 * degree + 1 for degree in range(self._highest + 1)]
        blocks = zip(self.waves.split(widths, 1), pairs.chunk(len(widths), dim=1), strict=True)
        return torch.cat(
            [waves.T @ (row.index_select(1, self.degrees) * self.waves) for waves, row in blocks]
        )

    def forward(self, coefficients: Tensor) -> Tensor:
        """Map complex ``(batch, modes)`` to complex ``(batch, observation, incidence)``."""
        matrices = [
            torch.complex(self._matrix(row.real), self._matrix(row.imag)) for row in coefficients
        ]
        receivers, sources = map(torch.view_as_complex, (self.receivers, self.sources))
        return receivers @ torch.stack(matrices) @ sources


class VolumeAnalysis(BallSynthesis):
    """Fit the modes, by least squares, to volumes of this `shape`.

    One that is no cube, or too coarse to hold the modes, is first averaged onto one that is.
    """

    def __init__(
        self, basis: BallBasis, shape: Sequence[int], dtype: torch.dtype, device: torch.device
    ) -> None:
        self._shape, least = (
            tuple(shape),
            max(_LEAST_VOXELS, _VOXELS_PER_BANDWIDTH * basis.bandwidth),
        )
        super().__init__(basis, max(shape) * subdivision(max(shape), least), dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        return super()._build_tables() | {
            f"along_{axis}": averaging_matrix(self.image_size, count).T
            for axis, count in zip("zyx", self._shape, strict=True)
        }

    def forward(self, volumes: Tensor) -> Tensor:
        """Map complex ``(batch, z, y, x)`` to complex ``(batch, modes)``."""
        parts = torch.cat([volumes.real, volumes.imag])
        for axis in "zyx":
            parts = torch.tensordot(parts, self.get_buffer(f"along_{axis}"), ([1], [0]))
        coefficients = sums = self._sums(parts)
        for _ in range(_ROUNDS):
            coefficients = coefficients + sums - self._sums(self._evaluate(coefficients))
        return torch.complex(*coefficients.unflatten(0, (2, -1)).unbind())
