"""The direct solver: a sweep outwards through thin shells, in circular harmonics."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import next_fast_len
from scipy.special import hankel1, jv
from torch import Tensor
from torch.nn import functional

from .._tables import TableModule, full_precision, is_readable, to_pairs, with_cpu_fallback
from ..acquisition import Acquisition
from ..harmonics import near_field_orders, sensor_matrices

# Between two linear solves, evanescent waves grow and cost digits. A run of shells is short
# enough for an opaque body, and ends early near the centre, where high orders grow fastest.
_LONGEST_RUN = 6
_MOST_GROWTH = 40.0


class Run(NamedTuple):
    """What the sweep leaves of a run of shells: their fields, and the final regular waves."""

    fields: list[Tensor]
    regular: Tensor


def shell_orders(
    size: float, acquisition: Acquisition, radius: float, resolution: float
) -> list[int]:
    """Return the highest order that each shell carries."""
    # Resonances sharpen as kR grows, and then need more than a fixed count per wavelength.
    fineness = resolution * min(max(1, size / 16) ** 0.4, 1.5)
    shells = max(4, math.ceil(fineness * (2.5 * size + 8)))
    reach = (np.arange(shells) + 0.5) / shells
    # Waves trapped in a medium of index n have orders up to n k r, beyond those that radiate.
    spare = fineness * (0.45 * size * reach + 2.5 * (size * reach) ** (1 / 3) + 3)
    spare += reach * near_field_orders(acquisition, radius)
    return np.ceil(size * reach + spare).astype(int).tolist()


def ring_count(orders: list[int], least: int) -> int:
    """Return on how many rings to sample a contrast for these shells."""
    return next_fast_len(max(least, 2 * len(orders), orders[-1] + 1), real=True)


def _solve(matrix: Tensor, right: Tensor) -> Tensor:
    # solve_ex does not wait for the device to report; a singular system gives NaN.
    return with_cpu_fallback(lambda a, b: torch.linalg.solve_ex(a, b)[0], matrix, right)


class Sweep(TableModule):
    """Map a contrast's polar samples to its data.

    Within a run of shells, each solution is J a + H b in harmonics, with H scaled to 1 at the
    run's last shell. A shell with the Toeplitz matrix U of the contrast's harmonics radiates
    s = U (J a + H b), which takes H s from a and adds J s to b: one matrix product. At the run's
    end one linear solve makes a the identity again, and b is then the transition matrix of
    everything within, scaled as X(a, b) = H_a T(a, b) H_b.

    Args:
        size: kR, complex in a lossy background.
        acquisition: The geometry.
        radius: R.
        orders: From `shell_orders`.
        rings: Of the samples.
        dtype: float32 or float64.
        device: Where the tables go.
    """

    gathering: Tensor
    strengths: Tensor
    regular: Tensor
    outgoing: Tensor
    ratios: Tensor
    harmonics: Tensor
    receivers: Tensor
    sources: Tensor
    unmeasured: Tensor

    def __init__(
        self,
        size: complex,
        acquisition: Acquisition,
        radius: float,
        orders: list[int],
        rings: int,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.size, self.acquisition, self.radius = size, acquisition, radius
        self.orders, self.rings = orders, rings
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        size, shells, highest = self.size, len(self.orders), self.orders[-1]
        radii, orders = (np.arange(shells) + 0.5) / shells, np.arange(highest + 1)
        # Orders that a shell does not carry are clamped, as their Hankel functions overflow.
        limit = np.array(self.orders)[:, None]
        carried, used = np.minimum(orders, limit), orders <= limit
        hankel, bessel = (function(carried, size * radii[:, None]) for function in (hankel1, jv))

        ends = [0]
        for shell in range(1, shells):
            first, top = ends[-2] + 1 if len(ends) > 1 else 0, self.orders[shell - 1]
            growth = abs(hankel[first, self.orders[first]] / hankel[shell, self.orders[first]])
            growth = max(growth, abs(hankel[shell - 1, top] / hankel[shell, top]))
            if shell - first < _LONGEST_RUN and growth <= _MOST_GROWTH:
                ends.pop()
            ends.append(shell)
        self.lengths: list[int] = np.diff(ends, prepend=-1).tolist()
        self.run_orders = [self.orders[end] for end in ends]
        scale = np.repeat(hankel[ends], self.lengths, axis=0)

        signed = np.arange(-highest, highest + 1)
        even = abs(signed)  # all but H itself are the same for orders a and -a
        last = hankel[-1, even] * (-1.0) ** np.minimum(signed, 0)
        receivers, sources = sensor_matrices(self.acquisition, size, self.radius, highest)
        rings = (np.arange(self.rings) + 0.5) / self.rings
        return {
            "gathering": cardinal(shells, rings) * rings / self.rings * shells / radii[:, None],
            "strengths": to_pairs(0.5j * np.pi * size**2 * radii[:, None] / shells),
            "regular": to_pairs((used * bessel * scale)[:, even, None]),
            "outgoing": to_pairs((used * hankel / scale)[:, even, None]),
            "ratios": to_pairs((hankel[ends] / hankel[[ends[0], *ends[:-1]]])[:, even, None]),
            "harmonics": np.arange(2 * highest, -2 * highest - 1, -1) % (4 * self.rings),
            "receivers": to_pairs(receivers / last),
            "sources": to_pairs(sources / last[:, None]),
            "unmeasured": ~self.acquisition.measured,
        }

    def forward(self, samples: Tensor) -> Tensor:
        """Map ``(..., rings, angles)`` to ``(..., observation, incidence)``; NaN where masked."""
        data, whole = self.of_shells(self.shells(samples)), self.acquisition.mask is None
        return data if whole else data.masked_fill(self.unmeasured, math.nan)

    def shells(self, samples: Tensor) -> Tensor:
        """Gather ``(..., rings, angles)`` into ``(..., shells, angles)``."""
        parts = torch.view_as_real(samples).flatten(-2)
        with full_precision(samples.device):
            return torch.view_as_complex((self.gathering @ parts).unflatten(-1, (-1, 2)))

    def of_shells(self, contrast: Tensor, trace: list[Run] | None = None) -> Tensor:
        """Return all the data of a contrast on the shells. `trace` receives what `fields` needs."""
        receivers, sources = map(torch.view_as_complex, (self.receivers, self.sources))
        if contrast.numel() == 0:
            return contrast.new_zeros(*contrast.shape[:-2], *self.unmeasured.shape)
        with full_precision(contrast.device):
            return receivers @ self._transition(contrast, trace) @ sources

    def _transition(self, contrast: Tensor, trace: list[Run] | None) -> Tensor:
        highest = self.orders[-1]
        # Numerov's correction for the kink of Green's function at the shell.
        contrast = contrast - contrast * contrast * ((self.size / len(self.orders)) ** 2 / 12)
        spectrum = torch.fft.fft(contrast, norm="forward").index_select(-1, self.harmonics)
        spectrum = spectrum * torch.view_as_complex(self.strengths)
        may_skip = trace is None and is_readable(contrast) and not contrast.requires_grad
        tables = (
            torch.view_as_complex(one).split(self.lengths) for one in (self.regular, self.outgoing)
        )
        ratios = torch.view_as_complex(self.ratios).unbind()
        runs = zip(self.run_orders, spectrum.split(self.lengths, -2), *tables, ratios, strict=True)

        b = contrast.new_zeros(*contrast.shape[:-2], 1, 1)
        for order, harmonics, regular, outgoing, ratio in runs:
            width, inner = 2 * order + 1, b.shape[-1] // 2
            ratio = ratio.narrow(0, highest - inner, 2 * inner + 1)
            b = functional.pad(b * (ratio * ratio.T), (order - inner,) * 4)
            if may_skip and not harmonics.any():
                continue
            a, fields = torch.eye(width, dtype=b.dtype, device=b.device), []
            rows = harmonics.narrow(-1, 2 * (highest - order), 2 * width - 1).unbind(-2)
            waves = (one.narrow(1, highest - order, width).unbind() for one in (regular, outgoing))
            for row, bessel, hankel in zip(rows, *waves, strict=True):
                field = torch.addcmul(bessel * a, hankel, b)
                radiated = row.unfold(-1, width, 1).flip(-2) @ field
                a, b = torch.addcmul(a, -hankel, radiated), torch.addcmul(b, bessel, radiated)
                fields.append(field)
            b = _solve(a.mT, b.mT).mT
            if trace is not None:
                trace.append(Run(fields, a))
        return b

    def fields(self, trace: list[Run], waves: Tensor) -> Iterator[Tensor]:
        """Yield the total field's harmonics on each shell, from the outermost inwards.

        Args:
            trace: From `of_shells`.
            waves: ``(orders, columns)``: incident waves, scaled as `sources` is.
        """
        highest, ratios = self.orders[-1], torch.view_as_complex(self.ratios).unbind()
        inner_orders = [0, *self.run_orders[:-1]]
        for run, ratio, inner in reversed(list(zip(trace, ratios, inner_orders, strict=True))):
            waves = _solve(run.regular, waves.expand(*run.regular.shape[:-1], -1))
            for field in reversed(run.fields):
                yield field @ waves
            width, order = 2 * inner + 1, waves.shape[-2] // 2
            waves = waves.narrow(-2, order - inner, width) * ratio.narrow(0, highest - inner, width)


def cardinal(shells: int, radii: np.ndarray) -> np.ndarray:
    """Return the weights ``(shells, radii)`` of cubic interpolation from shells to `radii`.

    Gathering the contrast with them integrates it against any smooth field to fourth order,
    wherever its edges fall. A plain average over each shell is of second order.
    """
    position = radii * shells - 0.5
    first = np.clip(np.floor(position).astype(int) - 1, 0, shells - 4)
    weights = np.zeros((shells, len(radii)))
    for node in range(4):
        factors = [
            (position - first - other) / (node - other) for other in range(4) if other != node
        ]
        weights[first + node, np.arange(len(radii))] = np.prod(factors, axis=0)
    return weights
