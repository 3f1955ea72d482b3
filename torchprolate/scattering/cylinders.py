"""The exact series for several disjoint circular cylinders, with multiple scattering."""

import cmath
import math
from collections.abc import Sequence
from itertools import combinations, permutations

import numpy as np
import torch
from scipy.special import h1vp, hankel1, jv, jvp
from torch import Tensor

from .. import _arguments
from ..acquisition import Acquisition, as_acquisition
from ..equations import equation_named
from ..equations.equation import Equation
from ..harmonics import full_order, receiver_factors, source_factors
from .phantoms import Disc

_NEARLY_EMPTY = 1e-8  # stands for 1 + q = 0, where the series has only a limit


def cylinder_far_field(
    discs: Sequence[Disc],
    wavenumber: complex,
    acquisition: Acquisition | int,
    equation: str = "scalar",
    density: Sequence[float] | None = None,
    metal: Sequence[bool] | None = None,
) -> Tensor:
    """Return the data of disjoint `discs`, complex128 ``(observation, incidence)``.

    The acquisition may have finite radii or points, and the wavenumber then be complex.
    Entries that it masks are NaN.

    Args:
        discs: The cylinders.
        wavenumber: k.
        acquisition: The geometry, or a count of far-field directions.
        equation: As for `Scattering`.
        density: For the acoustic equation, each disc's ρ over the background's.
        metal: For each disc, whether no wave enters it: a perfect conductor, or for the acoustic
            equation a rigid body. Its contrast is then not used.
    """
    k = _arguments.wavenumber(wavenumber)
    if not discs:
        raise ValueError("discs is empty. Give at least one Disc.")
    physics, count = equation_named(equation), len(discs)
    densities = np.ones(count) if density is None else np.asarray(density, dtype=float)
    opaque = np.zeros(count, dtype=bool) if metal is None else np.asarray(metal, dtype=bool)
    if density is not None:
        physics.check_has_density()
    if not densities.shape == opaque.shape == (count,) or not (densities > 0).all():
        raise ValueError(
            "density and metal need one value for each disc, and a density is positive."
        )
    acquisition = as_acquisition(acquisition, max(abs(d.centre) + d.radius for d in discs), k)
    for (i, first), (j, other) in combinations(enumerate(discs), 2):
        if abs(first.centre - other.centre) < first.radius + other.radius:
            raise ValueError(
                f"discs {i} and {j} overlap, but the series needs disjoint ones. Use Scattering."
            )

    orders = [np.arange(-n, n + 1) for n in (full_order(abs(k) * d.radius) + 4 for d in discs)]
    ends = np.cumsum([len(a) for a in orders])
    blocks = [slice(end - len(a), end) for a, end in zip(orders, ends, strict=True)]
    # Unknowns are the outgoing waves at each disc's own surface, which keeps the system balanced.
    surface = np.concatenate([hankel1(a, k * d.radius) for a, d in zip(orders, discs, strict=True)])
    materials = zip(discs, orders, densities, opaque, strict=True)
    response = np.concatenate([_response(k, physics, *material) for material in materials])

    coupling = np.zeros((ends[-1], ends[-1]), dtype=complex)
    for i, j in permutations(range(len(discs)), 2):  # Graf's addition theorem
        steps = orders[j] - orders[i][:, None]
        span = np.arange(steps.min(), steps.max() + 1)
        waves = _outgoing(span, k, np.array([discs[i].centre - discs[j].centre]))[0]
        coupling[blocks[i], blocks[j]] = waves[steps - span[0]]

    pairs = list(zip(orders, discs, strict=True))
    incident = np.vstack([_incident(a, k, d.centre, acquisition) for a, d in pairs])
    received = np.hstack([_received(a, k, d.centre, acquisition) for a, d in pairs])
    gain = (response * surface)[:, None]
    amplitudes = np.linalg.solve(np.eye(ends[-1]) - gain * coupling / surface, gain * incident)
    data = (received / surface) @ amplitudes
    data[~acquisition.measured] = math.nan
    return torch.from_numpy(data)


def _response(
    k: float, equation: Equation, disc: Disc, orders: np.ndarray, density: float, metal: bool
) -> np.ndarray:
    """Return the outgoing wave that one cylinder gives for each regular wave."""
    contrast = disc.contrast if disc.contrast != -1 else _NEARLY_EMPTY - 1
    values = torch.tensor([contrast, density], dtype=torch.complex128, device="cpu")
    a, b = (1 + complex(change) for change in equation.coefficients(*values))
    index, x = cmath.sqrt(b / a), k * disc.radius
    inner, slope = jv(orders, index * x), a * index * jvp(orders, index * x)
    if metal:  # the field vanishes on it, or else the flux does
        inner, slope = (0, 1) if equation.varies == "b" else (1, 0)
    return (slope * jv(orders, x) - inner * jvp(orders, x)) / (
        inner * h1vp(orders, x) - slope * hankel1(orders, x)
    )


def _outgoing(orders: np.ndarray, k: float, points: np.ndarray) -> np.ndarray:
    """Return H_a(k|z|) exp(ia arg z), as ``(points, orders)``."""
    return hankel1(orders, k * abs(points)[:, None]) * np.exp(
        1j * np.outer(np.angle(points), orders)
    )


def _incident(orders: np.ndarray, k: float, centre: complex, rig: Acquisition) -> np.ndarray:
    travel = np.exp(1j * rig.incidence)
    if rig.source_radius < math.inf:
        return 0.25j * _outgoing(-orders, k, centre + rig.distances[1] * travel).T
    phase = k * (travel.conj() * centre).real - np.outer(orders, rig.incidence)
    return source_factors(orders, k, math.inf)[:, None] * np.exp(1j * phase)


def _received(orders: np.ndarray, k: float, centre: complex, rig: Acquisition) -> np.ndarray:
    towards = np.exp(1j * rig.observation)
    if rig.receiver_radius < math.inf:
        return _outgoing(orders, k, rig.distances[0] * towards - centre)
    phase = np.outer(rig.observation, orders) - k * (towards.conj() * centre).real[:, None]
    return receiver_factors(orders, k, math.inf) * np.exp(1j * phase)
