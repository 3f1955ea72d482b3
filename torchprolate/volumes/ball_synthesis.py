"""Volumes from coefficients on the ball, and the adjoint of that map."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from .. import _arguments
from .._tables import TableModule
from ..pixels import pixel_centres
from ..prolate.ball import BallBasis, legendre


def check_voxels(basis: BallBasis, image_size: int) -> None:
    """Refuse a volume whose tables would be too large."""
    if len(basis) * image_size**3 / 36 > _arguments.MAX_TABLE_ENTRIES:
        raise ValueError(
            f"image_size {image_size} with {len(basis)} modes passes the limit of "
            f"{_arguments.MAX_TABLE_ENTRIES:,} table entries. Choose a smaller volume."
        )


class BallSynthesis(TableModule):
    """The tables that evaluate the modes at the centres of `image_size`³ voxels."""

    picks: Tensor
    profiles: Tensor
    turns: Tensor
    rings: Tensor

    def __init__(
        self, basis: BallBasis, image_size: int, dtype: torch.dtype, device: torch.device
    ) -> None:
        super().__init__()
        check_voxels(basis, image_size)
        self.basis, self.image_size = basis, image_size
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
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

    def _by_order(self) -> Iterator[tuple[Tensor, Tensor]]:
        return zip(self.profiles.split(self._counts), self.turns.unbind(), strict=True)

    def _evaluate(self, parts: Tensor) -> Tensor:
        """Map real ``(..., modes)`` to real ``(..., z, y, x)``."""
        size, parts = self.image_size, parts.index_select(-1, self.picks)
        groups = parts.unflatten(-1, (2, -1)).split(self._counts, -1)
        volume = parts.new_zeros(*parts.shape[:-1], size, size**2)
        for group, (table, turn) in zip(groups, self._by_order(), strict=True):
            half_plane = (group @ table).unflatten(-1, (size, table.shape[1] // size))
            volume = volume + (half_plane.index_select(-1, self.rings) * turn).sum(-3)
        return volume.unflatten(-1, (size, size))

    def _sums(self, volumes: Tensor) -> Tensor:
        """Map real ``(batch, z, y, x)`` to Σ q ψ_j · voxel volume: `_evaluate`'s adjoint."""
        size, planes, groups = self.image_size, volumes.flatten(2).unsqueeze(1), []
        for table, turn in self._by_order():
            half_plane = planes.new_zeros(len(planes), 2, size, table.shape[1] // size)
            groups.append(half_plane.index_add(3, self.rings, planes * turn).flatten(2) @ table.T)
        sums = planes.new_zeros(len(planes), len(self.basis))
        return sums.index_add(1, self.picks, torch.cat(groups, dim=2).flatten(1)) * (2 / size) ** 3
