"""The solver's derivative, from the fields that a solve leaves: two products and no solve."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .._tables import TableModule, to_pairs
from ..harmonics import near_field_orders, needed_directions
from ..pixels import pixel_centres
from .shells import Run, ShellSolver

_LANCZOS_LOBES = 5
_LARGEST_INDEX = 4.0  # waves hardly enter a medium beyond it, so no grid is made finer


def refractive_index(contrast: float) -> float:
    """Return the index that a grid of fields must resolve, given the largest |q|."""
    return min(math.sqrt(1 + contrast), _LARGEST_INDEX)


def field_points(kr: float, index: float) -> int:
    """Return how many points across the disk resolve a product of two fields in this medium."""
    return 2 * math.ceil((1.75 * kr * index + 6) / 2)


def _lowering(across: int, pixels: int) -> np.ndarray:
    """Return the matrix that shares out each pixel's value among the points of another grid."""
    offsets = pixel_centres(across)[:, None] - pixel_centres(pixels)
    if across > pixels:  # the cubic convolution with which the solver reads an image
        x = abs(offsets) * pixels / 2
        kernel = np.where(x < 1, (1.25 * x - 2.25) * x**2 + 1, -0.75 * (x - 1) * (x - 2) ** 2)
        return kernel * (x < 2) * pixels / across
    x = offsets * across / 2
    kernel = np.sinc(x) * np.sinc(x / _LANCZOS_LOBES) * (abs(x) < _LANCZOS_LOBES)
    return kernel / kernel.sum(axis=0)


class FieldGrid(TableModule):
    """The Cartesian points on which the fields are kept, in order of their distance.

    Args:
        solver: The solver.
        across: Points across the disk, from `field_points`.
        pixels: Pixels across the images that the derivative acts on.
    """

    lowering: Tensor
    points: Tensor
    places: Tensor
    waves: Tensor
    weights: Tensor
    orders: Tensor

    def __init__(self, solver: ShellSolver, across: int, pixels: int) -> None:
        super().__init__()
        self.solver, self.across, self.pixels = solver, across, pixels
        near = near_field_orders(solver.acquisition, solver.radius)
        # Higher orders reach neither the disk nor the sensors.
        self.highest = min(solver.orders[-1], needed_directions(solver.kr.real) // 2 + near)
        self._register_tables(solver.dtype, solver.device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        centres, top = pixel_centres(self.across), self.solver.orders[-1]
        positions = (centres + 1j * centres[:, None]).ravel()
        points = np.argsort(abs(positions), kind="stable")
        points = points[abs(positions[points]) <= 1 + 1 / self.across]
        places = np.full(self.across**2, len(points))
        places[points] = np.arange(len(points))
        weights = self.solver.interpolation(abs(positions[points]))
        # Each sheet touches one span of the points: its first point, and how many.
        self._spans = [
            (int(used[0]), int(used[-1] - used[0]) + 1) if len(used) else (0, 0)
            for used in map(np.flatnonzero, weights)
        ]
        spanned = [row[at : at + n] for row, (at, n) in zip(weights, self._spans, strict=True)]
        orders = np.arange(-top, top + 1)
        return {
            "lowering": _lowering(self.across, self.pixels),
            "points": points,
            "places": places,
            "waves": to_pairs(np.exp(1j * np.outer(np.angle(positions[points]), orders))),
            "weights": np.concatenate(spanned)[:, None, None],
            "orders": orders[:, None].astype(float),
        }

    def at(self, trace: list[Run]) -> "Derivative":
        """Return the derivative at the batch of media that left this trace."""
        solver, top, width = self.solver, self.solver.orders[-1], 2 * self.highest + 1
        # By reciprocity, receiver a sees the field of the incident wave -a.
        receivers = torch.view_as_complex(solver.receivers).narrow(1, top - self.highest, width)
        sources = torch.view_as_complex(solver.sources).narrow(0, top - self.highest, width)
        incident = torch.eye(2 * top + 1, dtype=sources.dtype, device=self.device)
        shape = trace[0].regular.shape[0], len(solver.signs), self.waves.shape[0], width
        fields = sources.new_zeros(shape)
        weights = self.weights.split([n for _, n in self._spans])
        inwards = solver.fields(trace, incident.narrow(1, top - self.highest, width))
        for sheet, harmonics in zip(reversed(range(len(weights))), inwards, strict=True):
            (first, count), carried = self._spans[sheet], harmonics.shape[1]
            lowest = top - carried // 2
            waves = self.waves.narrow(0, first, count).narrow(1, lowest, carried)
            waves = torch.view_as_complex(waves * weights[sheet])
            orders = self.orders.narrow(0, lowest, carried)
            for component, factor in solver.derivative_factors(sheet, orders):
                values = waves @ (harmonics if factor is None else factor * harmonics)
                fields.select(1, component).narrow(1, first, count).add_(values)

        # Where sensors are fewer than orders, their own fields are cheaper to keep.
        fields, receivers = fields.flatten(1, 2), receivers.flip(1)
        left = (fields @ receivers.T, None) if receivers.shape[0] < width else (fields, receivers)
        right = (fields @ sources, None) if sources.shape[1] < width else (fields, sources)
        return Derivative(self, *left, *right)


class Derivative(NamedTuple):
    """The map δF = (i/4) k² ∫ δq ũ u, or its sum over the components of another equation.

    It is accurate to a few percent, which is enough to choose a step.

    Attributes:
        grid: Where the fields are kept.
        left: The fields ũ, ``(batch, components × points, columns)``.
        receivers: From those columns to the receivers; None if they are the receivers already.
        right: The fields u, likewise.
        sources: From their columns to the sources, or None.
    """

    grid: FieldGrid
    left: Tensor
    receivers: Tensor | None
    right: Tensor
    sources: Tensor | None

    def _scaled(self, values: Tensor) -> Tensor:
        scale = 0.25j * self.grid.solver.kr**2 * (2 / self.grid.pixels) ** 2
        signs = self.grid.solver.signs
        if len(signs) == 1:
            return values * scale
        parts = zip(values.chunk(len(signs), dim=1), signs, strict=True)
        return torch.cat([part * (sign * scale) for part, sign in parts], dim=1)

    def apply(self, change: Tensor) -> Tensor:
        """Map real ``(batch, 2 × components, y, x)``, real parts first, to complex data."""
        grid = self.grid
        parts = (grid.lowering @ change @ grid.lowering.T).flatten(2).index_select(2, grid.points)
        values = self._scaled(torch.complex(*parts.flatten(1).chunk(2, dim=1)))
        data = self.left.mT @ (values.unsqueeze(2) * self.right)
        data = data if self.receivers is None else self.receivers @ data
        return data if self.sources is None else data @ self.sources

    def adjoint(self, data: Tensor) -> Tensor:
        """Apply the adjoint of `apply`, for the real part of the inner product."""
        grid, data = self.grid, data.conj().resolve_conj()
        data = data if self.sources is None else data @ self.sources.T
        data = data if self.receivers is None else self.receivers.T @ data
        values = self._scaled((self.left @ data).mul_(self.right).sum(2))
        parts = torch.cat([values.real, -values.imag], dim=1)
        parts = functional.pad(parts.unflatten(1, (-1, grid.points.shape[0])), (0, 1))
        parts = parts.index_select(2, grid.places).unflatten(2, (grid.across, grid.across))
        return grid.lowering.T @ parts @ grid.lowering
