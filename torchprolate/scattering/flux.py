"""The direct solver for ∇·(a ∇u) + k² b u = 0, where the flux a ∂u/∂r joins the field u."""

from typing import Any

import numpy as np
import torch
from scipy.special import h1vp, hankel1, jv, jvp
from torch import Tensor

from ..acquisition import Acquisition
from ..equations.equation import Varies
from .shells import Run, ShellSolver, gathered, shell_orders, toeplitz

# The cell over which an edge is averaged: its radial width in shells, and its angular width times
# the highest order. With these, discs up to ε = 3 were nearest to the exact series.
_CELL = 0.3, 0.53
_SPARE = 1.5  # times the scalar solver's spare orders, as the flux jumps at an edge
_DISPERSION = 0.75  # of the full correction for the orders, which overshoots where they do not run


def solver_for(
    varies: Varies,
    kr: complex,
    acquisition: Acquisition,
    radius: float,
    orders: list[int],
    *rest: Any,
) -> ShellSolver:
    """Return the solver for the coefficients that vary. `ShellSolver` has the other arguments."""
    kind = {"b": ShellSolver, "a": FluxSolver, "ab": AcousticSolver}[varies]
    return kind(kr, acquisition, radius, orders, *rest)


def orders_for(
    varies: Varies,
    kr: float,
    acquisition: Acquisition,
    radius: float,
    resolution: float,
    least_shells: int = 4,
) -> list[int]:
    """Return the highest order that each shell of that solver carries."""
    orders = shell_orders(kr, acquisition, radius, resolution, least_shells)
    if varies == "b":
        return orders
    middles = np.arange(len(orders)) + 0.5
    radiating = kr * middles / len(orders)
    # A wave that decays by more than e² across a shell would make the steps unstable.
    wanted = np.minimum(radiating + _SPARE * (orders - radiating), 2 * middles)
    return np.maximum.accumulate(np.ceil(wanted)).astype(int).tolist()


class FluxSolver(ShellSolver):
    """Takes the components a - 1 and 1 / a - 1, for media with b = 1.

    Each shell has two sheets. The middle one changes the flux f = a ∂u/∂(kr), by b - 1 and by
    a - 1 times the field's tangential slope. The outer one changes u, by 1 / a - 1 times f.

    An edge within a cell acts as an anisotropic medium, with the mean of a along it and the
    harmonic mean across it. Without that, the error would fall only as the shells' thickness.
    """

    sheets_per_shell = 2
    signs: tuple[int, ...] = (-1, 1)

    cells: Tensor
    blur: Tensor
    frequencies: Tensor
    inverse_radii: Tensor

    def _sheet_waves(self, orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        argument = self.kr * self.radii[:, None]
        regular, outgoing = (
            np.stack([value(orders, argument), slope(orders, argument)], axis=1)
            for value, slope in ((jv, jvp), (hankel1, h1vp))
        )
        return regular, outgoing

    def _build_tables(self) -> dict[str, np.ndarray]:
        width, angles = max(_CELL[0] / len(self.orders), 0.5 / self.rings), 4 * self.rings
        offsets = ((np.arange(self.rings) + 0.5) / self.rings - self.radii[:, None]) / width
        weights = np.exp(-(offsets**2) / 2)
        weights /= weights.sum(axis=1, keepdims=True)
        slopes = weights * (offsets - (weights * offsets).sum(axis=1, keepdims=True)) / width
        frequencies = np.fft.fftfreq(angles, 1 / angles)
        spread = _CELL[1] / np.repeat(self.orders, 2)[:, None]
        inverse = 1 / (self.kr * self.radii[:, None])
        return super()._build_tables() | {
            "cells": np.stack([weights, slopes]),
            "blur": np.exp(-((spread * frequencies) ** 2) / 2),
            "frequencies": frequencies / self.radii[:, None],
            "inverse_radii": np.stack([inverse.real, inverse.imag], axis=-1),
        }

    def derivative_factors(self, sheet: int, orders: Tensor) -> list[tuple[int, Tensor | None]]:
        if sheet % 2:
            return [(1, None)]
        tangential = orders * (1j / (self.kr * self.radii[sheet]))
        return [(0, tangential), (2, None)][: len(self.signs) - 1]

    def _edges(self, a: Tensor, inverse: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return what edges add to a and to 1 / a at the sheets, and how they couple u and f."""
        weights, slopes = self.cells.unbind()
        mean, mean_inverse, radial = (
            torch.fft.fft(gathered(*pair)) * self.blur
            for pair in ((weights, a), (weights, inverse), (slopes, a))
        )
        around = torch.fft.ifft(mean * (1j * self.frequencies))
        along, across = 1 + torch.fft.ifft(mean), 1 / (1 + torch.fft.ifft(mean_inverse))
        radial = torch.fft.ifft(radial)
        squares = [(slope * slope.conj()).real for slope in (radial, around)]
        steepness, gap = squares[0] + squares[1] + 1e-8, along - across
        outwards = across + gap * (squares[1] / steepness)  # the medium's a for radial slopes
        coupling = -gap * ((radial * around.conj()).real / steepness) / outwards
        return along * across / outwards - along, 1 / outwards - 1 / across, coupling

    def _spectra(self, medium: Tensor) -> Tensor:
        """Return six rows a shell: three powers of the order, 1 / a, and each sheet's coupling."""
        a, inverse, *rest = medium.unbind(-3)
        more_a, more_inverse, coupling = self._edges(a, inverse)
        a, inverse = (
            gathered(self.gathering, a) + more_a,
            gathered(self.gathering, inverse) + more_inverse,
        )
        b = gathered(self.gathering, rest[0]) if rest else torch.zeros_like(a)
        # As in Numerov's method, these terms make the speed of waves right to fourth order.
        small, slow = (self.kr / len(self.orders)) ** 2 / 12, 1 / (1 + inverse)
        contrast, share = inverse + b + inverse * b, small * inverse * slow
        constant = b - small * slow * contrast * contrast + share * b
        quartic = _DISPERSION * share * a
        middle = torch.stack([constant, -a - quartic - share * b, quartic, coupling], dim=-2)
        outer = torch.stack([inverse, coupling], dim=-2)
        rows = torch.cat(
            [
                middle.unflatten(-3, (-1, 2)).select(-3, 0),
                outer.unflatten(-3, (-1, 2)).select(-3, 1),
            ],
            dim=-2,
        )
        spectra = torch.fft.fft(rows, norm="forward").index_select(-1, self.harmonics)
        strengths = torch.view_as_complex(self.strengths).view(-1, 2, 1).repeat_interleave(4, dim=1)
        return (spectra * strengths.narrow(1, 0, 6)).flatten(-3, -2)

    def _cross(
        self, b: Tensor, rows: Tensor, regular: Tensor, outgoing: Tensor, first: int
    ) -> tuple[Tensor, Run]:
        width, fields = b.shape[-1], []
        a = torch.eye(width, dtype=b.dtype, device=b.device)
        orders = torch.arange(-(width // 2), width // 2 + 1, device=b.device).unsqueeze(1)
        inverse_radii = torch.view_as_complex(self.inverse_radii).narrow(0, first, len(regular))
        matrices, sheets = iter(toeplitz(rows).unbind(-3)), (regular, outgoing, inverse_radii)
        for sheet, (bessel, hankel, inverse_radius) in enumerate(
            zip(*map(torch.unbind, sheets), strict=True)
        ):
            waves = list(zip(bessel.unbind(), hankel.unbind(), strict=True))
            field, flux = (torch.addcmul(j * a, h, b) for j, h in waves)
            slope = orders * inverse_radius  # times i, it gives the tangential slope
            if sheet % 2:
                radiated = next(matrices) @ flux - next(matrices) @ (1j * slope * field)
            else:
                products = slope * slope.T
                constant, square, quartic, coupling = (next(matrices) for _ in range(4))
                matrix = torch.addcmul(constant, products, torch.addcmul(square, products, quartic))
                radiated = torch.addcmul(matrix @ field, 1j * slope, coupling @ flux)
            fields.append(flux if sheet % 2 else field)
            j, h = waves[sheet % 2]
            a, b = torch.addcmul(a, -h, radiated), torch.addcmul(b, j, radiated)
        return b, Run(fields, a)


class AcousticSolver(FluxSolver):
    """Takes b - 1 as a third component."""

    signs = (-1, 1, 1)
