"""The solver's derivative, from the fields that the sweep leaves: two products and no solve."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._tables import TableModule, to_pairs
from ..harmonics import near_field_orders, needed_directions
from ..pixels import pixel_centres
from .sweep import Run, Sweep, cardinal

_LANCZOS_LOBES = 5


def field_points(size: float, index: float) -> int:
    """Return how many points across the disk resolve a product of two fields in this medium."""
    return 2 * math.ceil((1.75 * size * index + 6) / 2)


class FieldGrid(TableModule):
    """The Cartesian points on which the fields are kept, in order of their distance.

    Args:
        sweep: The solver.
        across: Points across the disk, from `field_points`.
        pixels: Pixels across the images that the derivative acts on.
    """

    lowering: Tensor
    points: Tensor
    places: Tensor
    waves: Tensor
    weights: Tensor

    def __init__(self, sweep: Sweep, across: int, pixels: int) -> None:
        super().__init__()
        self.sweep, self.across, self.pixels = sweep, min(across, pixels), pixels
        near = near_field_orders(sweep.acquisition, sweep.radius)
        # Higher orders reach neither the disk nor the sensors.
        self.highest = min(sweep.orders[-1], needed_directions(sweep.size.real) // 2 + near)
        self._register_tables(sweep.dtype, sweep.device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        centres, top = pixel_centres(self.across), self.sweep.orders[-1]
        offsets = (centres[:, None] - pixel_centres(self.pixels)) * self.across / 2
        window = np.sinc(offsets / _LANCZOS_LOBES) * (abs(offsets) < _LANCZOS_LOBES)
        lowering = np.sinc(offsets) * window
        positions = (centres + 1j * centres[:, None]).ravel()
        points = np.argsort(abs(positions), kind="stable")
        points = points[abs(positions[points]) <= 1 + 1 / self.across]
        places = np.full(self.across**2, len(points))
        places[points] = np.arange(len(points))
        weights = cardinal(len(self.sweep.orders), abs(positions[points]))
        self._spans = [
            (int(used[0]), int(used[-1] - used[0]) + 1) if len(used) else (0, 0)
            for used in map(np.flatnonzero, weights)
        ]
        self._counts = [count for _, count in self._spans]
        spanned = [row[at : at + n] for row, (at, n) in zip(weights, self._spans, strict=True)]
        angles = np.angle(positions[points])
        return {
            "lowering": lowering / lowering.sum(axis=0),
            "points": points,
            "places": places,
            "waves": to_pairs(np.exp(1j * np.outer(angles, np.arange(-top, top + 1)))),
            "weights": np.concatenate(spanned)[:, None, None],
        }

    def sensors(self) -> tuple[Tensor, Tensor]:
        """Return the solver's two sensor matrices for the orders that are kept."""
        first, width = self.sweep.orders[-1] - self.highest, 2 * self.highest + 1
        return (
            torch.view_as_complex(self.sweep.receivers).narrow(1, first, width),
            torch.view_as_complex(self.sweep.sources).narrow(0, first, width),
        )

    def linearise(self, trace: list[Run]) -> "Linearisation":
        """Return the derivative at the batch of contrasts that left this trace."""
        top, width = self.sweep.orders[-1], 2 * self.highest + 1
        waves = torch.view_as_complex(self.waves)
        incident = torch.eye(2 * top + 1, dtype=waves.dtype, device=self.device)
        batch = trace[0].regular.shape[0]
        fields = waves.new_zeros(batch, waves.shape[0], width)
        shells = self.sweep.fields(trace, incident.narrow(1, top - self.highest, width))
        spans = zip(self._spans[::-1], self.weights.split(self._counts)[::-1], strict=True)
        for harmonics, ((first, count), weights) in zip(shells, spans, strict=True):
            orders = harmonics.shape[1]
            table = self.waves.narrow(0, first, count).narrow(1, top - orders // 2, orders)
            fields.narrow(1, first, count).add_(torch.view_as_complex(table * weights) @ harmonics)

        # By reciprocity, receiver a sees the field of the incident wave -a. Where sensors are
        # fewer than orders, their own fields are cheaper.
        receivers, sources = self.sensors()
        left = fields @ receivers.flip(1).T if receivers.shape[0] < width else fields
        return Linearisation(self, left, fields @ sources if sources.shape[1] < width else fields)


class Linearisation(NamedTuple):
    """The derivative δF = (i/4) k² ∫ δq ũ u, with the fields ũ and u as ``(batch, points, ...)``.

    It is accurate to a few percent, which is enough to choose a step.
    """

    grid: FieldGrid
    left: Tensor
    right: Tensor

    def _outer(self) -> tuple[Tensor | None, Tensor | None, complex]:
        grid, (receivers, sources) = self.grid, self.grid.sensors()
        width = sources.shape[0]
        return (
            None if receivers.shape[0] < width else receivers.flip(1),
            None if sources.shape[1] < width else sources,
            0.25j * grid.sweep.size**2 * (2 / grid.pixels) ** 2,
        )

    def apply(self, change: Tensor) -> Tensor:
        """Map parts ``(batch, 2, y, x)`` to complex ``(batch, observation, incidence)``."""
        grid, (receivers, sources, scale) = self.grid, self._outer()
        parts = (grid.lowering @ change @ grid.lowering.T).flatten(2).index_select(2, grid.points)
        values = torch.complex(*parts.unbind(1)) * scale
        data = self.left.mT @ (values.unsqueeze(2) * self.right)
        data = data if receivers is None else receivers @ data
        return data if sources is None else data @ sources

    def adjoint(self, data: Tensor) -> Tensor:
        """Apply the adjoint of `apply`, for the real part of the inner product."""
        grid, (receivers, sources, scale) = self.grid, self._outer()
        data = data.conj().resolve_conj()
        data = data if sources is None else data @ sources.T
        data = data if receivers is None else receivers.T @ data
        values = (self.left @ data).mul_(self.right).sum(2) * scale
        parts = torch.nn.functional.pad(torch.stack([values.real, -values.imag], dim=1), (0, 1))
        parts = parts.index_select(2, grid.places).unflatten(2, (grid.across, grid.across))
        return grid.lowering.T @ parts @ grid.lowering
