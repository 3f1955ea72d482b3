"""The fixed layer in three dimensions, from far fields to prolate coefficients and a volume.

`BallInverse` fits spherical harmonics on both sides and back-projects them onto the modes. Pairs of
directions fill the ball with the density 1 / (2π|p|), whose Gram matrix is inverted for each
degree.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.special import spherical_jn
from torch import Tensor

from .. import _arguments
from .._precision import full_precision
from .._tables import TableModule, as_complex, exactly_linear, helper_of, to_pairs
from ..findings import flag, note, report
from ..inverse.batching import in_chunks
from ..inverse.layer import Reconstruction, checked_images
from ..prolate.ball import (
    BallBasis,
    ball_rule,
    highest_degree,
    sphere_rule,
    spherical_harmonics,
)
from ..prolate.basis import check_cutoff
from .ball_operators import BallBornData, VolumeAnalysis
from .ball_synthesis import BallSynthesis, check_voxels

MAX_KR, MAX_DIRECTIONS = 24.0, 8192
_SOLVED = 1e-3  # of the cutoff: modes down to it are solved for, so that they leak into no others
_SPARE_DIRECTIONS = 1.1  # for each harmonic that is fitted
_UNSEEN = 0.03  # of the largest singular value: a mixture of harmonics that the directions miss


class BallInverse(BallSynthesis):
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

    Examples:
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
        TableModule.__init__(self)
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
            _arguments.count("image_size", image_size, _arguments.MAX_VOLUME_SIZE),
        )
        self.basis = BallBasis(2 * kr, self.cutoff)
        check_voxels(self.basis, self.image_size)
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
        return super()._build_tables() | {
            "receivers": to_pairs(self._fitting(self.observation, 1j)),
            "sources": to_pairs(self._fitting(self.incidence, -1j).T),
            "waves": spherical_harmonics(highest, directions),
            "degrees": np.eye(highest + 1)[of_column],
            "shells": (bessel[:, :, None] * bessel[:, None]).reshape(len(radii), -1).T,
            "analysis": spherical_harmonics(top, directions).T * areas,
            "columns": degree**2 + degree + m,
            "weights": scale * np.array([solved[d][n] for d, _, n in basis.modes.tolist()]),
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
        return exactly_linear(self._project, data)

    def _project(self, data: Tensor) -> Tensor:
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

    def _checked(self, coefficients: Tensor) -> Tensor:
        coefficients = as_complex(self, "coefficients", coefficients)
        if coefficients.shape[-1:] != (len(self.basis),):
            raise ValueError(
                f"coefficients has shape {tuple(coefficients.shape)}, but this layer expects "
                f"(..., {len(self.basis)}). Use a layer with the kR and cutoff that made them."
            )
        return coefficients

    def synthesize(self, coefficients: Tensor) -> Tensor:
        """Evaluate complex ``(..., modes)`` at the voxel centres; it is zero outside the ball."""
        coefficients = self._checked(coefficients)
        with full_precision(self.device):
            return torch.complex(
                *self._evaluate(torch.stack([coefficients.real, coefficients.imag])).unbind()
            )

    def analyze(self, image: Tensor) -> Tensor:
        """Map a real or complex volume ``(..., z, y, x)`` of any size to its coefficients.

        It spans [-R, R]³. `synthesize` undoes this within the modes.
        """
        volumes = checked_images(self, image, 3)
        shape = tuple(volumes.shape[-3:])
        analysis = helper_of(
            self, shape, partial(VolumeAnalysis, self.basis, shape, self.dtype, self.device)
        )
        coefficients = in_chunks(analysis, volumes.reshape(-1, *shape), 1, (len(self.basis),))
        return coefficients.reshape(*volumes.shape[:-3], len(self.basis))

    def born(self, coefficients: Tensor) -> Tensor:
        """Map complex ``(..., modes)`` to their Born data, ``(..., observation, incidence)``."""
        coefficients, scale = self._checked(coefficients), self.wavenumber**2 * self.radius**3
        geometry = self.basis, self.observation, self.incidence, scale
        model = helper_of(
            self, BallBornData, partial(BallBornData, *geometry, self.dtype, self.device)
        )
        data = in_chunks(model, coefficients.reshape(-1, len(self.basis)), 1, self._scan_shape)
        return data.reshape(*coefficients.shape[:-1], *self._scan_shape)

    def extra_repr(self) -> str:
        return (
            f"wavenumber={self.wavenumber:g}, radius={self.radius:g}, cutoff={self.cutoff:g}, "
            f"modes={len(self.basis)}, image_size={self.image_size}"
        )


def _directions(name: str, value: Any) -> np.ndarray:
    _arguments.constant(name, value)
    array = value.numpy(force=True) if isinstance(value, Tensor) else np.asarray(value)
    if array.shape[1:] != (3,) or array.dtype.kind not in "fiu":
        raise ValueError(f"{name} has shape {array.shape}, but it must be unit vectors, (n, 3).")
    _arguments.count(f"the number of {name} directions", len(array), MAX_DIRECTIONS)
    lengths = np.linalg.norm(array.astype(float), axis=1, keepdims=True)
    if not (abs(lengths - 1) < 1e-3).all():
        raise ValueError(f"{name} holds vectors whose length is not 1. Divide each by its length.")
    return array / lengths
