"""Images from coefficients. Modes are tabulated on one octant, and symmetry gives the rest."""

import numpy as np
import torch
from torch import Tensor

from .. import _arguments
from .._tables import TableModule, can_gather_complex
from ..pixels import inside_disk, pixel_centres
from ..prolate.basis import ProlateBasis, angular, continued
from ..prolate.layout import block_shape, block_sources
from .batching import thread_groups
from .upsampling import node_count, upsampling

_MAX_DENSE_ENTRIES = 12_000_000
# Upsampling is as exact as each type's rounding, if the modes stay moderate outside the disk.
_TOLERANCES = {torch.float32: 1e-4, torch.float64: 1e-13}
_LEAST_EIGENVALUE = 0.01

# Each of the grid's eight symmetries takes the angle θ to sign · θ + turns · π/2.
_SYMMETRIES = [(sign, turns) for sign in (1, -1) for turns in range(4)]
# Sums over modes that these treat alike: (m mod 4, cos or sin coefficient, cos or sin of mθ).
# A quarter turn exchanges cos and sin at odd m, where orders 1 and 3 differ only by a sign.
_EVEN = [(0, 0, 0), (0, 1, 1), (2, 0, 0), (2, 1, 1)]
_ODD = [(1, 0, 0), (1, 1, 0), (1, 0, 1), (1, 1, 1)]


def _octant(axis: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return radii and angles of a grid's points with 0 ≤ y ≤ x, and its places among copies."""
    size = len(axis)
    doubled = 2 * np.arange(size) + 1 - size
    (x, y), grid = np.meshgrid(doubled, doubled), axis + 1j * axis[:, None]
    chosen = (y >= 0) & (y <= x) & (abs(grid) <= reach)
    points = x[chosen] + 1j * y[chosen]
    # One more point, at which every table is zero, serves all those out of reach.
    places = np.full((size, size), len(points))
    for copy, (sign, turns) in enumerate(_SYMMETRIES):
        moved = (points if sign == 1 else points.conj()) * 1j**turns
        rows, columns = ((np.rint(v).astype(int) + size - 1) // 2 for v in (moved.imag, moved.real))
        places[rows, columns] = copy * (len(points) + 1) + np.arange(len(points))
    return abs(grid[chosen]), np.angle(grid[chosen]), places.ravel()


def _unfolding() -> np.ndarray:
    """Return the signs with which the eight sums make the eight copies of the octant."""
    signs = np.empty((8, 8))
    for row, (sign, turns) in enumerate(_SYMMETRIES):
        for column, (m, kind, table) in enumerate(_EVEN + _ODD):
            cos, sin = np.rint([np.cos(m * turns * np.pi / 2), np.sin(m * turns * np.pi / 2)])
            signs[row, column] = [[cos, -sign * sin], [sin, sign * cos]][kind][table]
    return signs


def _joined(parts: Tensor) -> Tensor:
    """Map ``(groups, 2 × rows, ...)``, with real parts first, to complex ``(batch, ...)``."""
    return torch.complex(*parts.unflatten(1, (2, -1)).unbind(1)).flatten(0, 1)


def fits_tables(modes: int, size: int) -> bool:
    """Tell whether the tables by order, the smaller kind, stay within the limit."""
    return modes * size**2 * np.pi / 64 <= _arguments.MAX_TABLE_ENTRIES


def table_entries(modes: int, size: int) -> float:
    """Return the size of the dense tables; refuse if even those by order pass the limit."""
    entries = modes * size**2 * np.pi / 32
    if not fits_tables(modes, size):
        raise ValueError(
            f"image_size {size} with {modes} or more modes passes the limit of "
            f"{_arguments.MAX_TABLE_ENTRIES:,} table entries. Choose a smaller image."
        )
    return entries


def _least_eigenvalue(basis: ProlateBasis) -> float:
    return float(abs(basis.eigenvalues).min() / abs(basis.eigenvalues).max())


def _nodes(basis: ProlateBasis, dtype: torch.dtype) -> int:
    """Return the nodes across the coarse grid. Outside the disk, a mode grows as 1 / α."""
    return node_count(basis.bandwidth, _TOLERANCES[dtype] * min(_least_eigenvalue(basis), 0.1))


def _repays_upsampling(basis: ProlateBasis, nodes: int, size: int) -> bool:
    """Tell whether it is exact, and takes fewer multiplications."""
    # An octant's table is used 1.5 times, and placing a pixel costs about 16 multiplications.
    saved = 1.5 * len(basis) * (size**2 * np.pi / 4 - nodes**2) / 8 + 16 * (size**2 - nodes**2)
    return _least_eigenvalue(basis) >= _LEAST_EIGENVALUE and saved > nodes * size * (nodes + size)


class Synthesis(TableModule):
    """Evaluate Σ q_j ψ_j at the pixel centres.

    Small problems multiply by dense tables of the modes. Large ones sum the radial functions of
    each order first, which takes a third of the memory. Where the pixels are much finer than the
    bandwidth needs, the sum is taken on a coarse square grid, and upsampled along each axis.
    """

    sources: Tensor
    signs: Tensor
    even: Tensor
    odd: Tensor
    radial: Tensor
    angular: Tensor
    unfolding: Tensor
    places: Tensor
    upsampling: Tensor
    inside: Tensor

    def __init__(
        self,
        basis: ProlateBasis,
        size: int,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.basis, self.size = basis, size
        entries, nodes = table_entries(len(basis), size), _nodes(basis, torch.float32)
        self._upsampled = self._tables_follow_dtype = _repays_upsampling(basis, nodes, size)
        if self._upsampled:
            entries = len(basis) * nodes**2 / 8
        self._dense = bool(entries <= _MAX_DENSE_ENTRIES)
        m, n, _ = basis.modes.T
        self._counts = [int(n[m == order].max()) + 1 for order in range(block_shape(basis)[0])]
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        orders, tables = range(len(self._counts)), {"unfolding": _unfolding()}
        if self._upsampled:
            count = _nodes(self.basis, self.dtype)
            nodes, tables["upsampling"] = upsampling(self.basis.bandwidth, count, self.size)
            tables["inside"] = inside_disk(self.size).astype(float)
            radii, angles, tables["places"] = _octant(nodes, np.inf)
            profiles = continued(self.basis, radii)
        else:
            radii, angles, tables["places"] = _octant(pixel_centres(self.size), 1)
            profiles = (self.basis.radial(m, radii) for m in orders)
        radial = np.zeros((sum(self._counts), len(radii) + 1))
        for rows in np.split(radial, np.cumsum(self._counts)[:-1]):
            rows[:, :-1] = next(profiles)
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
        paired = rows.is_complex()
        copies = self._octants(torch.cat([rows.real, rows.imag], dim=1) if paired else rows)
        if not self._upsampled:
            if paired and not can_gather_complex(copies):
                return _joined(
                    self._placed(copies.flatten(0, 1), self.size).unflatten(0, (groups, -1))
                )
            return self._placed(_joined(copies) if paired else copies.flatten(0, 1), self.size)
        count = self.upsampling.shape[1]
        grid = self._placed(copies.flatten(0, 1), count).unflatten(0, (groups, -1))
        lines = torch.bmm(grid.flatten(1, 2), self.upsampling.T.expand(groups, -1, -1))
        lines = lines.unflatten(1, (-1, count))
        if not paired:
            return self._along_y(lines.flatten(0, 1), self.inside)
        # The last product leaves the two parts side by side, as a complex image has them.
        inside = torch.stack([self.inside, self.inside], dim=2).flatten(1)
        images = self._along_y(torch.view_as_real(_joined(lines)).flatten(2), inside)
        return torch.view_as_complex(images.unflatten(2, (self.size, 2)))

    def _along_y(self, lines: Tensor, inside: Tensor) -> Tensor:
        """Upsample ``(batch, nodes, columns)`` to ``(batch, y, columns)``, zero off the disk."""
        return torch.bmm(self.upsampling.expand(lines.shape[0], -1, -1), lines).mul_(inside)

    def _placed(self, copies: Tensor, across: int) -> Tensor:
        # Unlike index_select, gather uses every thread.
        grid = copies.gather(1, self.places.expand(copies.shape[0], -1))
        return grid.unflatten(1, (across, across))

    def analyse(self, images: Tensor) -> Tensor:
        """Map ``(batch, y, x)`` to Σ q ψ_j · pixel area: the coefficients, on a fine grid."""
        if images.is_complex():
            parts = self.analyse(torch.cat([images.real, images.imag]))
            return torch.complex(*parts.unflatten(0, (2, -1)).unbind(0))
        if self._upsampled:
            images = self.upsampling.T @ (images * self.inside) @ self.upsampling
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
