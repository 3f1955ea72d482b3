"""The fixed layer in three dimensions, from far fields to prolate coefficients and a volume."""

import math
from typing import Any

import numpy as np
import torch
from scipy.special import spherical_jn
from torch import Tensor

from .. import _arguments
from .._tables import TableModule, as_complex, full_precision, to_pairs
from ..findings import flag, note, report
from ..inverse.layer import Reconstruction
from ..pixels import pixel_centres
from ..prolate.ball import BallBasis, ball_rule, legendre, sphere_rule, spherical_harmonics
from ..prolate.basis import check_cutoff

MAX_KR, MAX_DIRECTIONS = 24.0, 8192
_SOLVED = 1e-3  # of the cutoff: modes down to it are solved for, so that they leak into no others
_SPARE_DIRECTIONS = 1.1  # for each harmonic that is fitted
_UNSEEN = 0.03  # of the largest singular value: a mixture of harmonics that the directions miss


def highest_degree(kr: float) -> int:
    """Return the degree of spherical harmonics beyond which the ball radiates next to nothing."""
    return math.ceil(kr + 2 * kr ** (1 / 3) + 2)


class BallInverse(TableModule):
    """Invert three-dimensional Born scattering on the ball's prolate functions. Nothing is trained.

    The data are k² ∫ q(y) exp(ik(d - x̂)·y) dy. Their spherical harmonics are fitted and
    back-projected onto the modes, which leaves one small linear system for each degree.

    Args:
        wavenumber: k.
        observation: The directions x̂: unit vectors ``(n, 3)``, spread nearly evenly.
        incidence: The directions d in which the incident waves travel, likewise.
        radius: R, of the ball that holds the scatterer.
        cutoff: Keep the modes with |α| > cutoff · |α₀₀|.
        image_size: Voxels across [-R, R].
        dtype: float32 or float64. Data are converted to the matching complex type.
        device: Where the tables go.

    Attributes:
        basis: Has the `modes`, as rows (l, m, n), and their `eigenvalues`.

    Example:
        >>> directions = torch.nn.functional.normalize(torch.randn(200, 3), dim=1)
        >>> layer = BallInverse(2.0, directions, directions, image_size=8)
        >>> layer(torch.zeros(5, 200, 200, dtype=torch.complex64)).image.shape
        torch.Size([5, 8, 8, 8])
    """

    receivers: Tensor
    sources: Tensor
    waves: Tensor
    degrees: Tensor
    shells: Tensor
    analysis: Tensor
    columns: Tensor
    weights: Tensor
    picks: Tensor
    profiles: Tensor
    turns: Tensor
    rings: Tensor
    _seen: int  # how many harmonics the sparser side tells apart

    def __init__(
        self,
        wavenumber: float,
        observation: Any,
        incidence: Any,
        radius: float = 1.0,
        cutoff: float = 0.1,
        image_size: int = 64,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        self.wavenumber, self.radius = _arguments.positive("wavenumber", wavenumber), float(radius)
        if (kr := _arguments.size_parameter(wavenumber, radius)) > MAX_KR:
            raise ValueError(
                f"kR is {kr:.4g}, above the limit of {MAX_KR:g} in three dimensions. Give a "
                f"smaller {flag('radius')} if the scatterer fits."
            )
        self.observation = _directions("observation", observation)
        self.incidence = _directions("incidence", incidence)
        self.cutoff, self.image_size = (
            check_cutoff(cutoff),
            _arguments.count("image_size", image_size, 512),
        )
        self.basis = BallBasis(2 * kr, self.cutoff)
        if len(self.basis) * self.image_size**3 / 36 > _arguments.MAX_TABLE_ENTRIES:
            raise ValueError(
                f"image_size {image_size} with {len(self.basis)} modes passes the limit of "
                f"{_arguments.MAX_TABLE_ENTRIES:,} table entries. Choose a smaller volume."
            )
        self._highest = highest_degree(kr)
        self._scan_shape = len(self.observation), len(self.incidence)
        self._register_tables(dtype, device)
        if self._seen < math.ceil(kr + 1) ** 2:
            report(
                note(
                    "few_directions",
                    f"too few directions: kR = {kr:.3g} needs about {(self._highest + 1) ** 2} on "
                    f"each side, spread evenly, but these tell only {self._seen} harmonics apart. "
                    "Parts far from the centre may be wrong.",
                )
            )

    def _fitting(self, directions: np.ndarray, phase: complex) -> np.ndarray:
        """Return the matrix from values at these directions to harmonics, each times phaseˡ."""
        count = (self._highest + 1) ** 2
        highest = min(
            self._highest, max(0, int(math.sqrt(len(directions) / _SPARE_DIRECTIONS)) - 1)
        )
        left, values, right = np.linalg.svd(spherical_harmonics(highest, directions), False)
        seen = values > _UNSEEN * values[0]
        self._seen = min(self._seen, int(seen.sum()))
        matrix = np.pad(
            right[seen].T / values[seen] @ left[:, seen].T, ((0, count - len(right.T)), (0, 0))
        )
        return matrix * phase ** np.sqrt(np.arange(count)).astype(int)[:, None]

    def _build_tables(self) -> dict[str, np.ndarray]:
        basis, highest, top = self.basis, self._highest, len(self.basis.counts) - 1
        (radii, measure), self._seen = ball_rule(int(basis.bandwidth) + 24), MAX_DIRECTIONS
        directions, areas = sphere_rule(2 * highest + top)
        bessel = spherical_jn(np.arange(highest + 1), basis.bandwidth / 2 * radii[:, None])
        least, solved = _SOLVED * basis.cutoff * abs(basis.eigenvalues[0]), []
        for degree, (_, values) in enumerate(basis.families):
            values = values[: int(np.cumprod(abs(values) > max(least, 1e-12)).sum())]
            radial = basis.radial(degree, radii, len(values))
            # Pairs of directions fill the ball of nodes p with the density 1 / (2π|p|).
            gram = (radial * measure / (2 * np.pi * radii)) @ radial.T
            solved.append(
                np.linalg.solve(gram, radial * measure / values[:, None]) / values[:, None]
            )
        (degree, m, _), scale = basis.modes.T, 1 / (self.wavenumber**2 * self.radius**3)
        of_column = np.sqrt(np.arange((highest + 1) ** 2)).astype(int)
        return self._synthesis_tables() | {
            "receivers": to_pairs(self._fitting(self.observation, 1j)),
            "sources": to_pairs(self._fitting(self.incidence, -1j).T),
            "waves": spherical_harmonics(highest, directions),
            "degrees": np.eye(highest + 1)[of_column],
            "shells": (bessel[:, :, None] * bessel[:, None]).reshape(len(radii), -1).T,
            "analysis": spherical_harmonics(top, directions).T * areas,
            "columns": degree**2 + degree + m,
            "weights": scale * np.array([solved[d][n] for d, _, n in basis.modes.tolist()]),
        }

    def _synthesis_tables(self) -> dict[str, np.ndarray]:
        """Tabulate each order m on the half plane of z and of the distance from the z axis."""
        centres, (degree, m, _) = pixel_centres(self.image_size), self.basis.modes.T
        plane, top = (centres + 1j * centres[:, None]).ravel(), degree.max()
        across, rings = np.unique(np.minimum(abs(plane), 1.5).round(12), return_inverse=True)
        radii = np.hypot(centres[:, None], across).ravel()
        cosines = np.repeat(centres, len(across)) / np.maximum(radii, 1e-30)
        radial = [self.basis.radial(d, radii.clip(0, 1)) * (radii <= 1) for d in range(top + 1)]
        profiles = [
            radial[d] * polar
            for order in range(top + 1)
            for d, polar in enumerate(legendre(order, top, cosines)[order:], order)
        ]
        self._counts = [int((m == order).sum()) for order in range(top + 1)]
        angles = np.outer(np.arange(top + 1), np.angle(plane))
        picks = [
            np.stack([np.flatnonzero(m == o), np.flatnonzero(m == -o)]) for o in range(top + 1)
        ]
        return {
            "picks": np.hstack(picks).ravel(),
            "profiles": np.vstack(profiles),
            "turns": np.stack([np.cos(angles), np.sin(angles)], axis=1)[:, :, None],
            "rings": rings,
        }

    def forward(self, far_field: Tensor) -> Reconstruction:
        """Map complex ``(..., observation, incidence)`` to coefficients and ``(..., z, y, x)``."""
        coefficients = self.project(far_field)
        return Reconstruction(coefficients, self.synthesize(coefficients))

    def project(self, far_field: Tensor) -> Tensor:
        """Return the coefficients alone."""
        data = as_complex(self, "far_field", far_field, allow_real=False)
        if data.shape[-2:] != self._scan_shape:
            raise ValueError(
                f"far_field has shape {tuple(data.shape)}, but this layer expects "
                f"(..., {self._scan_shape[0]}, {self._scan_shape[1]}): observation by incidence."
            )
        widths = [2 * degree + 1 for degree in range(self._highest + 1)]
        with full_precision(self.device):
            matrix = (
                torch.view_as_complex(self.receivers) @ data @ torch.view_as_complex(self.sources)
            )
            coefficients = []
            for part in torch.stack([matrix.real, matrix.imag], -3).reshape(-1, *matrix.shape[-2:]):
                # The back-projection, by direction and by pair of degrees, and then by shell.
                blocks = zip(self.waves.split(widths, 1), part.split(widths), strict=True)
                pairs = torch.cat([(y @ rows * self.waves) @ self.degrees for y, rows in blocks], 1)
                harmonics = self.analysis @ (pairs @ self.shells)
                coefficients.append((harmonics.index_select(0, self.columns) * self.weights).sum(1))
        parts = torch.stack(coefficients) if coefficients else matrix.real.new_zeros(0)
        return torch.complex(*parts.reshape(*data.shape[:-2], 2, len(self.basis)).unbind(-2))

    def synthesize(self, coefficients: Tensor) -> Tensor:
        """Evaluate complex ``(..., modes)`` at the voxel centres; it is zero outside the ball."""
        coefficients, size = as_complex(self, "coefficients", coefficients), self.image_size
        if coefficients.shape[-1:] != (len(self.basis),):
            raise ValueError(
                f"coefficients has shape {tuple(coefficients.shape)}, but this layer expects "
                f"(..., {len(self.basis)}). Use a layer with the kR and cutoff that made them."
            )
        parts = torch.stack([coefficients.real, coefficients.imag]).index_select(-1, self.picks)
        groups = parts.unflatten(-1, (2, -1)).split(self._counts, -1)
        volume = parts.new_zeros(*parts.shape[:-1], size, size**2)
        with full_precision(self.device):
            for group, table, turn in zip(
                groups, self.profiles.split(self._counts), self.turns.unbind(), strict=True
            ):
                half_plane = (group @ table).unflatten(-1, (size, table.shape[1] // size))
                volume = volume + (half_plane.index_select(-1, self.rings) * turn).sum(-3)
        return torch.complex(*volume.unflatten(-1, (size, size)).unbind())

    def extra_repr(self) -> str:
        return (
            f"wavenumber={self.wavenumber:g}, radius={self.radius:g}, cutoff={self.cutoff:g}, "
            f"modes={len(self.basis)}, image_size={self.image_size}"
        )


def _directions(name: str, value: Any) -> np.ndarray:
    array = value.numpy(force=True) if isinstance(value, Tensor) else np.asarray(value)
    if array.shape[1:] != (3,) or array.dtype.kind not in "fiu":
        raise ValueError(f"{name} has shape {array.shape}, but it must be unit vectors, (n, 3).")
    _arguments.count(f"the number of {name} directions", len(array), MAX_DIRECTIONS)
    lengths = np.linalg.norm(array.astype(float), axis=1, keepdims=True)
    if not (abs(lengths - 1) < 1e-3).all():
        raise ValueError(f"{name} holds vectors whose length is not 1. Divide each by its length.")
    return array / lengths
