"""The full wave model at each wavenumber of a fit, on the direct solver.

A pass back inwards through the solver's stored matrices gives the field of every source and, by
reciprocity, of every receiver. On a coarse Cartesian grid they make the derivative two matrix
products, accurate to a few percent, which is enough since the residual is exact.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ..._tables import TableModule
from ...acquisition import Acquisition, as_acquisition
from ...equations.equation import slope
from ...harmonics import receiver_factors, source_factors
from ...scattering.derivative import Derivative, FieldGrid, field_points, refractive_index
from ...scattering.flux import orders_for, solver_for
from ...scattering.polar import PolarSampler
from ...scattering.shells import Run, ShellSolver, ring_count
from ..problem import Bounds
from .material import Material

_INDEX_STEP = 1.12  # the fields' grid grows by this factor, so that few grids are ever built
# Bytes at the peak of one linearisation with its tables, for each (kR)³ and (kR)² of a wavenumber,
# and a factor for the equations with a flux. benchmarks/memory.py checks them.
_BYTES_PER_CUBED_KR, _BYTES_PER_SQUARED_KR, _WITH_A_FLUX = 500, 40_000, 2.5


def step_bytes(sizes: Sequence[float], material: Material) -> float:
    """Estimate the memory of one scan's Gauss-Newton step on a rough solver, at these kR."""
    scalar = sum(_BYTES_PER_CUBED_KR * kr**3 + _BYTES_PER_SQUARED_KR * kr**2 for kr in sizes)
    return scalar * (1 if material.varies == "b" else _WITH_A_FLUX)


def born_transfers(
    kr: complex,
    rig: Acquisition,
    radius: float,
    pixels: int,
    sensitivities: Callable[[np.ndarray], list[np.ndarray]] = lambda cosine: [np.ones_like(cosine)],
) -> np.ndarray:
    """Return the eigenvalues of the Born model's normal operator, ``(channels, *grid of rfft2)``.

    `sensitivities` gives each channel's factor, from the cosine of the scattering angle.
    """
    zero, (outward, inward) = np.zeros(1, dtype=int), (side / radius for side in rig.distances)
    left, right = receiver_factors(zero, kr, outward), source_factors(zero, kr, inward)
    power = abs(kr**2 / 4 * left[:, None] * right) ** 2 * rig.measured
    # Each entry measures one spatial frequency, and the FFT's lie π apart.
    transfers = np.exp(1j * rig.incidence) - np.exp(1j * rig.observation)[:, None]
    channels = sensitivities(1 - abs(transfers) ** 2 / 2)
    counts = np.zeros((len(channels), pixels, pixels))
    for count, sensitivity in zip(counts, channels, strict=True):
        for bins in (kr.real / np.pi * transfers, -kr.real / np.pi * transfers):
            place = (np.rint(part).astype(int) % pixels for part in (bins.imag, bins.real))
            np.add.at(count, tuple(place), power * sensitivity**2 / 2)
    smooth = (4 / pixels) ** 2 * gaussian_filter(counts, (0, 0.8, 0.8), mode="wrap")
    return smooth[..., : pixels // 2 + 1]


class Frequency(TableModule):
    """The tables of one wavenumber, for images of `pixels` across.

    Attributes:
        transfer: The eigenvalues of the Born model's normal operator, on the grid of ``rfft2``.
        factors: What this wavenumber sees of each channel, ``(channels, 1, 1)``.
    """

    transfer: Tensor
    factors: Tensor

    def __init__(self, solver: ShellSolver, material: Material, pixels: int, loss: float) -> None:
        super().__init__()
        self.solver, self.material, self.pixels, self.loss = solver, material, pixels, loss
        self.thickness = solver.kr.real / len(solver.orders)
        self.grids = torch.nn.ModuleDict()
        self._register_tables(solver.dtype, solver.device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        factors = np.array([1.0, self.loss, *(1.0 for _ in self.material.extras)])[:, None, None]
        geometry = self.solver.kr, self.solver.acquisition, self.solver.radius, self.pixels
        sensitivities = partial(self.material.sensitivities, thickness=self.thickness)
        return {
            "transfer": factors**2 * born_transfers(*geometry, sensitivities),
            "factors": factors,
        }

    def seen(self, parts: Tensor) -> Tensor:
        """Apply `factors`."""
        return parts if self.loss == 1 else parts * self.factors

    def medium(self, parts: Tensor) -> Tensor:
        """Return the solver's components for parts on any grid."""
        return self.material.medium(self.seen(parts), self.thickness)

    def slopes(self, parts: Tensor) -> Tensor | None:
        """Return the medium's derivative in each pixel, ``(batch, 2 components, channels, y, x)``.

        It is None where the medium is the parts themselves.
        """
        if self.material.linear:
            return None
        units = torch.eye(parts.shape[1], dtype=parts.dtype, device=parts.device)[..., None, None]
        each = (slope(self.medium, parts, unit) for unit in units)
        return torch.stack(
            [torch.cat([derivative.real, derivative.imag], dim=1) for derivative in each], dim=2
        )

    def grid(self, level: int) -> FieldGrid:
        """Return the grid that resolves the fields at one of the `grid_levels`."""
        if str(level) not in self.grids:
            across = min(self.pixels, field_points(self.solver.kr.real, _INDEX_STEP**level))
            self.grids[str(level)] = FieldGrid(self.solver, across, self.pixels)
        return self.grids[str(level)]  # type: ignore[return-value]


def grid_levels(parts: Tensor) -> list[int]:
    """Return how fine a grid of fields each image needs. This waits for the device."""
    peaks = parts.square().sum(1).amax(dim=(1, 2)).sqrt().nan_to_num().tolist()
    return [max(1, math.ceil(math.log(refractive_index(q), _INDEX_STEP))) for q in peaks]


@dataclass(frozen=True)
class WaveModel:
    """A `Model` of several wavenumbers, which share the polar samples of the parts.

    With a `field_level`, that one of the `grid_levels` serves every image, so that linearising
    does not wait for the device.
    """

    frequencies: Sequence[Frequency]
    sampler: PolarSampler
    field_level: int | None = field(default=None, kw_only=True)

    @classmethod
    def build(
        cls,
        rigs: Sequence[tuple[complex, Acquisition]],
        radius: float,
        material: Material,
        pixels: int,
        resolution: float,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
        conductivity: bool = False,
    ) -> "WaveModel":
        """Build the tables for each wavenumber and acquisition, at the solver's `resolution`.

        With `conductivity`, Im q falls as 1/k, and parts hold its value at the highest wavenumber.
        """
        top = max(k.real for k, _ in rigs)
        orders, shells = list[list[int]](), 4
        for k, rig in reversed(rigs):
            geometry = k.real * radius, as_acquisition(rig, radius, k), radius
            orders.insert(0, orders_for(material.varies, *geometry, resolution, shells))
            shells = len(orders[0]) if material.same_shells else shells
        # Rings half a pixel apart are enough, and a rough solver needs fewer still.
        rings = max(
            ring_count(shell_orders, math.ceil(pixels * min(1, resolution)))
            for shell_orders in orders
        )
        frequencies = []
        for (k, rig), shell_orders in zip(rigs, orders, strict=True):
            solver = solver_for(
                material.varies, k * radius, rig, radius, shell_orders, rings, dtype, device
            )
            loss = top / k.real if conductivity else 1.0
            frequencies.append(Frequency(solver, material, pixels, loss))
        return cls(frequencies, PolarSampler(rings, radius, dtype, device))

    def at(self, chosen: Sequence[int]) -> "WaveModel":
        """Return the model of the wavenumbers with these indices."""
        return replace(self, frequencies=[self.frequencies[index] for index in chosen])

    def bounds(self, lower: Tensor, upper: Tensor) -> Bounds:
        """Return the bounds on the parts, for these on the whole medium."""
        return Bounds(lower, upper)

    @property
    def pixels(self) -> int:
        return self.frequencies[0].pixels

    @property
    def bandwidth(self) -> float:
        return 2 * max(frequency.solver.kr.real for frequency in self.frequencies)

    @property
    def transfers(self) -> list[Tensor]:
        return [frequency.transfer for frequency in self.frequencies]

    def __call__(self, parts: Tensor) -> list[Tensor]:
        samples = self.sampler.channels(parts)
        return [frequency.solver(frequency.medium(samples)) for frequency in self.frequencies]

    def linearise(self, parts: Tensor) -> "LinearisedWaves":
        samples, traces = self.sampler.channels(parts), [list[Run]() for _ in self.frequencies]
        pairs = zip(self.frequencies, traces, strict=True)
        data = [frequency.solver(frequency.medium(samples), trace) for frequency, trace in pairs]
        return LinearisedWaves(self, parts, data, traces)


@dataclass(frozen=True)
class LinearisedWaves:
    """A `Linearised` model, which computes the fields only if a derivative is asked for."""

    model: WaveModel
    parts: Tensor
    data: list[Tensor]
    traces: list[list[Run]]

    def rows(self, chosen: Tensor) -> "LinearisedWaves":
        parts, *data = (tensor.index_select(0, chosen) for tensor in (self.parts, *self.data))
        traces = [[run.rows(chosen) for run in trace] for trace in self.traces]
        return LinearisedWaves(self.model, parts, data, traces)

    @cached_property
    def _groups(self) -> list[tuple[Tensor | None, list[Derivative]]]:
        """The derivatives, for each set of rows that needs the same grid of fields.

        One grid for the whole batch would make a scan's result depend on its neighbours.
        """
        fixed, groups = self.model.field_level, []
        levels = grid_levels(self.parts) if fixed is None else [fixed] * len(self.parts)
        for level in sorted(set(levels)):
            members = [row for row, other in enumerate(levels) if other == level]
            rows = (
                None if len(members) == len(levels) else torch.tensor(members).to(self.parts.device)
            )
            traces = (self if rows is None else self.rows(rows)).traces
            pairs = zip(self.model.frequencies, traces, strict=True)
            groups.append((rows, [frequency.grid(level).at(trace) for frequency, trace in pairs]))
        return groups

    def _by_group(self, number: int, values: Tensor, like: Tensor, adjoint: bool) -> Tensor:
        """Apply the derivative of one wavenumber, or its adjoint, to every row."""
        result = None
        for rows, derivatives in self._groups:
            function = derivatives[number].adjoint if adjoint else derivatives[number].apply
            if rows is None:
                return function(values)
            of_group = function(values.index_select(0, rows))
            result = like.new_empty(len(values), *of_group.shape[1:]) if result is None else result
            result.index_copy_(0, rows, of_group)
        assert result is not None
        return result

    @cached_property
    def _slopes(self) -> list[Tensor | None]:
        return [frequency.slopes(self.parts) for frequency in self.model.frequencies]

    def apply(self, change: Tensor) -> list[Tensor]:
        data = []
        for number, (frequency, slopes) in enumerate(
            zip(self.model.frequencies, self._slopes, strict=True)
        ):
            medium = (
                frequency.seen(change) if slopes is None else (slopes * change.unsqueeze(1)).sum(2)
            )
            data.append(self._by_group(number, medium, self.data[number], adjoint=False))
        return data

    def adjoint(self, data: Sequence[Tensor]) -> Tensor:
        changes = []
        for number, (frequency, slopes) in enumerate(
            zip(self.model.frequencies, self._slopes, strict=True)
        ):
            medium = self._by_group(number, data[number], self.parts, adjoint=True)
            changes.append(
                frequency.seen(medium) if slopes is None else (slopes * medium.unsqueeze(2)).sum(1)
            )
        return sum(changes[1:], changes[0])
