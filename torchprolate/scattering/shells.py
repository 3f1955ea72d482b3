"""The direct solver, which works outwards through thin shells in circular harmonics.

The contrast is sampled on a polar grid and gathered into thin shells with cubic weights. A pass
from the centre adds one shell at a time to the transition matrix in circular harmonics, with one
product for each shell and one linear solve for each run of up to six. That gives every source and
receiver at once, with no iteration that could fail. A Cartesian GMRES solver checks it.

For TE and sound each shell has a second sheet, which acts on the flux. An edge within a cell is
treated as an anisotropic medium, with the mean of a along it and the harmonic mean across it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import next_fast_len
from scipy.special import hankel1, jv
from torch import Tensor
from torch.nn import functional

from .._precision import full_precision
from .._tables import TableModule, is_readable, to_pairs, with_cpu_fallback
from ..acquisition import Acquisition
from ..harmonics import near_field_orders, sensor_matrices

# Between two linear solves, evanescent waves grow and cost digits. A run of shells is short
# enough for an opaque body, and ends early near the centre, where high orders grow fastest.
_LONGEST_RUN = 6
_MOST_GROWTH = 40.0


class Run(NamedTuple):
    """What the solver leaves of a run of sheets: their fields, and the final regular waves."""

    fields: list[Tensor]
    regular: Tensor

    def rows(self, chosen: Tensor) -> "Run":
        """Return the run of some media of a batch."""
        *fields, regular = (
            tensor.index_select(0, chosen) for tensor in (*self.fields, self.regular)
        )
        return Run(fields, regular)


def shell_orders(
    kr: float, acquisition: Acquisition, radius: float, resolution: float, least_shells: int = 4
) -> list[int]:
    """Return the highest order that each shell carries."""
    # Resonances sharpen as kR grows, and then need more than a fixed count per wavelength.
    fineness = resolution * min(max(1, kr / 16) ** 0.4, 1.5)
    shells = max(least_shells, math.ceil(fineness * (2.5 * kr + 8)))
    reach = (np.arange(shells) + 0.5) / shells
    # Waves trapped in a medium of index n have orders up to n k r, beyond those that radiate.
    spare = fineness * (0.45 * kr * reach + 2.5 * (kr * reach) ** (1 / 3) + 3)
    spare += reach * near_field_orders(acquisition, radius)
    return np.ceil(kr * reach + spare).astype(int).tolist()


def ring_count(orders: list[int], least: int) -> int:
    """Return on how many rings to sample a contrast for these shells."""
    return next_fast_len(max(least, 2 * len(orders), orders[-1] + 1), real=True)


def _solve(matrix: Tensor, right: Tensor) -> Tensor:
    # solve_ex does not wait for the device to report; a singular system gives NaN.
    return with_cpu_fallback(lambda a, b: torch.linalg.solve_ex(a, b)[0], matrix, right)


class ShellSolver(TableModule):
    """Solve Δu + k² (1 + q) u = 0, from polar samples of q to the data.

    Each shell's contrast is gathered on a *sheet*, a circle of no thickness. Between sheets, each
    solution is J a + H b in harmonics. A sheet with the Toeplitz matrix U of the contrast's
    harmonics radiates s = U (J a + H b), which takes H s from a and adds J s to b: one matrix
    product. After a *run* of a few sheets, one linear solve makes a the identity again. Then b is
    the transition matrix of everything within, scaled as X(a, b) = H_a T(a, b) H_b with H taken
    at the run's last sheet.

    Args:
        kr: kR, complex in a lossy background.
        acquisition: The geometry.
        radius: R.
        orders: From `shell_orders`.
        rings: Of the samples.
        dtype: float32 or float64.
        device: Where the tables go.
    """

    sheets_per_shell = 1
    signs: tuple[int, ...] = (1,)  # of each component's term in the derivative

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
        kr: complex,
        acquisition: Acquisition,
        radius: float,
        orders: list[int],
        rings: int,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.kr, self.acquisition, self.radius = kr, acquisition, radius
        self.orders, self.rings = orders, rings
        # The first sheet of each shell lies in its middle, and a second one on its outer face.
        places = np.arange(len(orders))[:, None] + [0.5, 1.0][: self.sheets_per_shell]
        self.radii = places.ravel() / len(orders)
        self._register_tables(dtype, device)

    def _sheet_waves(self, orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the regular and the outgoing waves at the sheets, ``(sheets, fields, orders)``."""
        argument = self.kr * self.radii[:, None]
        return jv(orders, argument)[:, None], hankel1(orders, argument)[:, None]

    def _run_ends(self, hankel: np.ndarray, limits: list[int]) -> list[int]:
        """Return the last sheet of each run."""
        ends, step = [0], self.sheets_per_shell
        hankel, limits = hankel[step - 1 :: step], limits[::step]
        for shell in range(1, len(limits)):
            first, top = ends[-2] + 1 if len(ends) > 1 else 0, limits[shell - 1]
            growth = abs(hankel[first, limits[first]] / hankel[shell, limits[first]])
            growth = max(growth, abs(hankel[shell - 1, top] / hankel[shell, top]))
            if shell - first < _LONGEST_RUN and growth <= _MOST_GROWTH:
                ends.pop()
            ends.append(shell)
        return [step * (end + 1) - 1 for end in ends]

    def _build_tables(self) -> dict[str, np.ndarray]:
        shells, highest, radii = len(self.orders), self.orders[-1], self.radii[:, None]
        # Orders that a sheet does not carry are clamped, as their Hankel functions overflow.
        limits, orders = np.repeat(self.orders, self.sheets_per_shell), np.arange(highest + 1)
        carried, used = np.minimum(orders, limits[:, None]), orders <= limits[:, None]
        hankel = hankel1(carried, self.kr * radii)
        regular, outgoing = self._sheet_waves(carried)
        ends = self._run_ends(hankel, limits.tolist())
        self.lengths: list[int] = np.diff(ends, prepend=-1).tolist()
        self.run_orders: list[int] = limits[ends].tolist()
        scale = np.repeat(hankel[ends], self.lengths, axis=0)

        signed = np.arange(-highest, highest + 1)
        even = abs(signed)  # all but H itself are the same for orders a and -a
        last = hankel[-1, even] * (-1.0) ** np.minimum(signed, 0)
        receivers, sources = sensor_matrices(self.acquisition, self.kr, self.radius, highest)
        rings = (np.arange(self.rings) + 0.5) / self.rings
        return {
            "gathering": self.interpolation(rings) * rings / self.rings * shells / radii,
            "strengths": to_pairs(0.5j * np.pi * self.kr**2 * radii / shells),
            "regular": to_pairs((regular * (used * scale)[:, None])[..., even, None]),
            "outgoing": to_pairs((outgoing * (used / scale)[:, None])[..., even, None]),
            "ratios": to_pairs((hankel[ends] / hankel[[ends[0], *ends[:-1]]])[:, even, None]),
            "harmonics": np.arange(2 * highest, -2 * highest - 1, -1) % (4 * self.rings),
            "receivers": to_pairs(receivers / last),
            "sources": to_pairs(sources / last[:, None]),
            "unmeasured": ~self.acquisition.measured,
        }

    def interpolation(self, radii: np.ndarray) -> np.ndarray:
        """Return the weights ``(sheets, radii)`` of cubic interpolation among sheets of one kind.

        Gathering the contrast with them integrates it against any smooth field to fourth order,
        wherever its edges fall. A plain average over each shell is of second order.
        """
        shells, step = len(self.orders), self.sheets_per_shell
        weights = np.zeros((shells, step, len(radii)))
        for kind in range(step):
            position = (radii - self.radii[kind]) * shells
            first = np.clip(np.floor(position).astype(int) - 1, 0, shells - 4)
            for node in range(4):
                others = [other for other in range(4) if other != node]
                factors = [(position - first - other) / (node - other) for other in others]
                weights[first + node, kind, np.arange(len(radii))] = np.prod(factors, axis=0)
        return weights.reshape(-1, len(radii))

    def forward(self, medium: Tensor, trace: list[Run] | None = None) -> Tensor:
        """Map ``(..., components, rings, angles)`` to ``(..., observation, incidence)``.

        Args:
            medium: Complex samples. The one component of the scalar equation is q.
            trace: A list that receives what `fields` needs.

        Returns:
            All the data, even those that the acquisition masks.
        """
        receivers, sources = map(torch.view_as_complex, (self.receivers, self.sources))
        if medium.numel() == 0:
            return medium.new_zeros(*medium.shape[:-3], *self.unmeasured.shape)
        with full_precision(medium.device):
            return receivers @ self._transition(self._spectra(medium), trace) @ sources

    def derivative_factors(self, sheet: int, orders: Tensor) -> list[tuple[int, Tensor | None]]:
        """Return the components of the medium that act on a sheet's field, and through what.

        The derivative is (i/4) k² Σ ± ∫ δc (D ũ) (D u), over the components c. Each D multiplies
        the harmonics `orders` by a factor, with None for 1.
        """
        return [(0, None)]

    def _spectra(self, medium: Tensor) -> Tensor:
        """Return the harmonics of the sheets, ``(..., rows, harmonics)``, equally many for each."""
        contrast = gathered(self.gathering, medium.squeeze(-3))
        # Numerov's correction for the kink of Green's function at the sheet.
        contrast = contrast - contrast * contrast * ((self.kr / len(self.orders)) ** 2 / 12)
        spectrum = torch.fft.fft(contrast, norm="forward").index_select(-1, self.harmonics)
        return spectrum * torch.view_as_complex(self.strengths)

    def _cross(
        self, b: Tensor, rows: Tensor, regular: Tensor, outgoing: Tensor, first: int
    ) -> tuple[Tensor, Run]:
        """Carry b through the run that begins at the sheet `first`, given its tables."""
        a, fields = torch.eye(b.shape[-1], dtype=b.dtype, device=b.device), []
        waves = regular.squeeze(1).unbind(), outgoing.squeeze(1).unbind()
        for row, bessel, hankel in zip(rows.unbind(-2), *waves, strict=True):
            fields.append(torch.addcmul(bessel * a, hankel, b))
            radiated = toeplitz(row) @ fields[-1]
            a, b = torch.addcmul(a, -hankel, radiated), torch.addcmul(b, bessel, radiated)
        return b, Run(fields, a)

    def _transition(self, spectra: Tensor, trace: list[Run] | None) -> Tensor:
        highest, rows_per_sheet = self.orders[-1], spectra.shape[-2] // len(self.radii)
        may_skip = trace is None and is_readable(spectra) and not spectra.requires_grad
        runs = zip(
            self.run_orders,
            np.cumsum([0, *self.lengths[:-1]]).tolist(),
            spectra.split([rows_per_sheet * length for length in self.lengths], -2),
            torch.view_as_complex(self.regular).split(self.lengths),
            torch.view_as_complex(self.outgoing).split(self.lengths),
            torch.view_as_complex(self.ratios).unbind(),
            strict=True,
        )
        b = spectra.new_zeros(*spectra.shape[:-2], 1, 1)
        for order, first, harmonics, regular, outgoing, ratio in runs:
            width, inner = 2 * order + 1, b.shape[-1] // 2
            ratio = ratio.narrow(0, highest - inner, 2 * inner + 1)
            b = functional.pad(b * (ratio * ratio.T), (order - inner,) * 4)
            if may_skip and not harmonics.any():
                continue
            rows = harmonics.narrow(-1, 2 * (highest - order), 2 * width - 1)
            waves = [table.narrow(2, highest - order, width) for table in (regular, outgoing)]
            b, run = self._cross(b, rows, waves[0], waves[1], first)
            b = _solve(run.regular.mT, b.mT).mT
            if trace is not None:
                trace.append(run)
        return b

    def fields(self, trace: list[Run], waves: Tensor) -> Iterator[Tensor]:
        """Yield the total field's harmonics on each sheet, from the outermost inwards.

        Args:
            trace: From `forward`.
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


def gathered(weights: Tensor, samples: Tensor) -> Tensor:
    """Apply real ``(sheets, rings)`` to complex ``(..., rings, angles)``."""
    parts = torch.view_as_real(samples).flatten(-2)
    return torch.view_as_complex((weights @ parts).unflatten(-1, (-1, 2)))


def toeplitz(harmonics: Tensor) -> Tensor:
    """Return the matrix that multiplies by a function, from its harmonics in descending order."""
    return harmonics.unfold(-1, (harmonics.shape[-1] + 1) // 2, 1).flip(-2)
