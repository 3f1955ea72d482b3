"""Images from coefficients. Modes are tabulated on one octant, and symmetry gives the rest."""

import numpy as np
import torch
from torch import Tensor

from .. import _checks
from .._tables import TableModule
from ..prolate.basis import ProlateBasis, angular
from ..prolate.layout import block_shape, block_sources
from .batching import thread_groups

_MAX_DENSE_ENTRIES = 12_000_000

# Each of the grid's eight symmetries takes the angle θ to sign · θ + turns · π/2.
_SYMMETRIES = [(sign, turns) for sign in (1, -1) for turns in range(4)]
# Sums over modes that these treat alike: (m mod 4, cos or sin coefficient, cos or sin of mθ).
# A quarter turn exchanges cos and sin at odd m, where orders 1 and 3 differ only by a sign.
_EVEN = [(0, 0, 0), (0, 1, 1), (2, 0, 0), (2, 1, 1)]
_ODD = [(1, 0, 0), (1, 1, 0), (1, 0, 1), (1, 1, 1)]


def _octant(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return radii and angles of the pixels with 0 ≤ y ≤ x, and each pixel's place among copies."""
    doubled = 2 * np.arange(size) + 1 - size
    x, y = np.meshgrid(doubled, doubled)
    chosen = (y >= 0) & (y <= x) & (x**2 + y**2 <= size**2)
    points = x[chosen] + 1j * y[chosen]
    # One more point, at which every table is zero, serves all the pixels outside the disk.
    places = np.full((size, size), len(points))
    for copy, (sign, turns) in enumerate(_SYMMETRIES):
        moved = (points if sign == 1 else points.conj()) * 1j**turns
        rows, columns = ((np.rint(v).astype(int) + size - 1) // 2 for v in (moved.imag, moved.real))
        places[rows, columns] = copy * (len(points) + 1) + np.arange(len(points))
    return np.abs(points) / size, np.angle(points), places.ravel()


def _unfolding() -> np.ndarray:
    """Return the signs with which the eight sums make the eight copies of the octant."""
    signs = np.empty((8, 8))
    for row, (sign, turns) in enumerate(_SYMMETRIES):
        for column, (m, kind, table) in enumerate(_EVEN + _ODD):
            cos, sin = np.rint([np.cos(m * turns * np.pi / 2), np.sin(m * turns * np.pi / 2)])
            signs[row, column] = [[cos, -sign * sin], [sin, sign * cos]][kind][table]
    return signs


def fits_tables(modes: int, size: int) -> bool:
    """Tell whether the tables by order, the smaller kind, stay within the limit."""
    return modes * size**2 * np.pi / 64 <= _checks.MAX_TABLE_ENTRIES


def table_entries(modes: int, size: int) -> float:
    """Return the size of the dense tables; refuse if even those by order pass the limit."""
    entries = modes * size**2 * np.pi / 32
    if not fits_tables(modes, size):
        raise ValueError(
            f"image_size {size} with {modes} or more modes passes the limit of "
            f"{_checks.MAX_TABLE_ENTRIES:,} table entries. Choose a smaller image."
        )
    return entries


class Synthesis(TableModule):
    """Evaluate Σ q_j ψ_j at the pixel centres.

    Small problems multiply by dense tables of the modes. Large ones sum the radial functions of
    each order first, which takes a third of the memory.
    """

    sources: Tensor
    signs: Tensor
    even: Tensor
    odd: Tensor
    radial: Tensor
    angular: Tensor
    unfolding: Tensor
    places: Tensor

    def __init__(
        self,
        basis: ProlateBasis,
        size: int,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.basis, self.size = basis, size
        self._dense = bool(table_entries(len(basis), size) <= _MAX_DENSE_ENTRIES)
        m, n, _ = basis.modes.T
        self._counts = [int(n[m == order].max()) + 1 for order in range(block_shape(basis)[0])]
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        radii, angles, places = _octant(self.size)
        orders = range(len(self._counts))
        radial = np.zeros((sum(self._counts), len(radii) + 1))
        for m, rows in enumerate(np.split(radial, np.cumsum(self._counts)[:-1])):
            rows[:, :-1] = self.basis.radial(m, radii)
        waves = np.stack([angular(m, np.append(angles, 0)) for m in orders])

        # For each radial function, its order and its cos and sin modes.
        order = np.repeat(orders, self._counts)
        index = np.concatenate([np.arange(number) for number in self._counts])
        sources = block_sources(self.basis).reshape(len(orders), 2, -1)[order, :, index].T
        # Negating the sin coefficients and the sin table makes order 3 behave like order 1,
        # apart from the sign of the cross terms, which is what a quarter turn needs.
        waves[3::4, 1] *= -1
        signs = np.ones(sources.shape)
        signs[1, order % 4 == 3] = -1

        tables = {"unfolding": _unfolding(), "places": places}
        if not self._dense:
            return tables | {"sources": sources, "signs": signs, "radial": radial, "angular": waves}

        groups = [np.flatnonzero(order % 4 == 0), np.flatnonzero(order % 4 == 2)]
        longest = max(map(len, groups))
        even = np.zeros((4, longest, radial.shape[1]))
        picks = np.full((4, longest), len(self.basis))
        for slot, (m, kind, _) in enumerate(_EVEN):
            group = groups[m // 2]
            even[slot, : len(group)] = radial[group] * waves[order[group], kind]
            picks[slot, : len(group)] = sources[kind, group]
        group = np.flatnonzero(order % 2)
        return tables | {
            "even": even,
            "odd": radial[group] * waves[order[group]].swapaxes(0, 1),
            "sources": np.concatenate([picks.ravel(), sources[:, group].ravel()]),
            "signs": np.concatenate([np.ones(picks.size), signs[:, group].ravel()]),
        }

    def forward(self, coefficients: Tensor) -> Tensor:
        """Map real or complex ``(batch, modes)`` to the same type, ``(batch, y, x)``."""
        groups = thread_groups(coefficients)
        rows = coefficients.unflatten(0, (groups, -1))
        if rows.is_complex():
            parts = self._octants(torch.cat([rows.real, rows.imag], dim=1))
            copies = torch.complex(*parts.unflatten(1, (2, -1)).unbind(1)).flatten(0, 1)
        else:
            copies = self._octants(rows).flatten(0, 1)
        # Unlike index_select, gather uses every thread.
        images = copies.gather(1, self.places.expand(copies.shape[0], -1))
        return images.unflatten(1, (self.size, self.size))

    def analyse(self, images: Tensor) -> Tensor:
        """Map ``(batch, y, x)`` to Σ q ψ_j · pixel area: the coefficients, on a fine grid."""
        if images.is_complex():
            parts = self.analyse(torch.cat([images.real, images.imag]))
            return torch.complex(*parts.unflatten(0, (2, -1)).unbind(0))
        batch, points = images.shape[0], (self.even if self._dense else self.radial).shape[-1]
        copies = images.new_zeros(batch, 8 * points).index_add(1, self.places, images.flatten(1))
        sums = self.unfolding.T @ copies.unflatten(1, (8, points))
        picked = self._dense_adjoint(sums) if self._dense else self._adjoint_by_order(sums)
        rows = images.new_zeros(batch, len(self.basis) + 1)
        rows = rows.index_add(1, self.sources.flatten(), picked * self.signs.flatten())
        return rows.narrow(1, 0, len(self.basis)) * (2 / self.size) ** 2

    def _dense_adjoint(self, sums: Tensor) -> Tensor:
        *even, cos_cos, sin_cos, cos_sin, sin_sin = sums.unbind(1)
        cos, sin = self.odd.unbind()
        parts = [rows @ table.T for rows, table in zip(even, self.even.unbind(), strict=True)]
        odd = cos_cos @ cos.T + cos_sin @ sin.T, sin_cos @ cos.T + sin_sin @ sin.T
        return torch.cat([*parts, *odd], dim=1)

    def _adjoint_by_order(self, sums: Tensor) -> Tensor:
        pairs, parts = sums.unflatten(1, (4, 2)).unbind(1), []
        tables = zip(self.angular.unbind(), self.radial.split(self._counts), strict=True)
        for m, (wave, radial) in enumerate(tables):
            cos, sin = wave.unbind(0)
            profile = pairs[2] * cos + pairs[3] * sin if m % 2 else pairs[m // 2 % 2] * wave
            parts.append(profile @ radial.T)
        return torch.cat(parts, dim=2).flatten(1)

    def _octants(self, rows: Tensor) -> Tensor:
        """Map real ``(groups, rows, modes)`` to the eight copies of the octant, on a last axis."""
        padded = torch.nn.functional.pad(rows.flatten(0, 1), (0, 1))
        picked = padded.index_select(1, self.sources.flatten()) * self.signs.flatten()
        if self._dense:
            sums = self._dense_sums(picked.unflatten(0, rows.shape[:2])).flatten(0, 1)
        else:
            sums = self._sums_by_order(picked).transpose(0, 1)
        copies = torch.bmm(self.unfolding.expand(sums.shape[0], -1, -1), sums)
        return copies.flatten(1).unflatten(0, rows.shape[:2])

    def _dense_sums(self, picked: Tensor) -> Tensor:
        *even, cos, sin = picked.split(4 * [self.even.shape[1]] + 2 * [self.odd.shape[1]], dim=2)
        tables = self.even.unbind() + tuple(table for table in self.odd.unbind() for _ in range(2))
        pairs = zip((*even, cos, sin, cos, sin), tables, strict=True)
        groups = picked.shape[0]
        return torch.stack([torch.bmm(a, b.expand(groups, -1, -1)) for a, b in pairs], dim=2)

    def _sums_by_order(self, picked: Tensor) -> Tensor:
        batch, points = picked.shape[0], self.radial.shape[1]
        groups = picked.unflatten(1, (2, -1)).transpose(0, 1).split(self._counts, dim=2)
        sums = 4 * [picked.new_zeros(2, batch, points)]
        for m, (group, radial) in enumerate(
            zip(groups, self.radial.split(self._counts), strict=True)
        ):
            profile, wave = (
                torch.bmm(group, radial.expand(2, -1, -1)),
                self.angular.narrow(0, m, 1).transpose(0, 1),
            )
            if m % 2:
                cos, sin = wave.unbind(0)
                sums[2] = torch.addcmul(sums[2], profile, cos)
                sums[3] = torch.addcmul(sums[3], profile, sin)
            else:
                sums[m // 2 % 2] = torch.addcmul(sums[m // 2 % 2], profile, wave)
        return torch.cat(sums)
