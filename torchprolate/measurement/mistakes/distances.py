"""The rival explanation that the sensors stand at other distances than the file says.

A sensor at the distance ρ bends the wave fronts by the curvature 1 / ρ. Reciprocity shows the
difference between the receivers' and the sources' curvature. The conservation of energy shows
their sum, and the phase kρ. benchmarks/verdict.py checks the constants.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ...acquisition import Acquisition
from ...findings import Finding, doubt, flag
from ..energy import energy_balance
from .reciprocity import Breach, unexplained

_ALIKE = 1.2  # within this ratio, reciprocity cannot choose between the two sides
_NEAREST, _TRIALS = 1.1, 9  # the least distance over the scatterer's radius; trials down to it
_NUDGE = 0.05  # a change of the curvature, times that radius, that shows which way is downhill
_BALANCED = 0.08  # an imbalance of energy, beyond the noise, at which distances are believed
_CLEARLY_LESS = 0.4  # two changed distances must cut the imbalance to this share
_NEGATIVE = 0.02  # weak data conserve energy with either sign of q, so a positive one is preferred
_PHASES = np.linspace(-np.pi, np.pi, 72, endpoint=False)


class _Data(NamedTuple):
    """A scan, as it looks with other curvatures of its receivers and sources."""

    scan: np.ndarray
    wavenumber: float
    rig: Acquisition
    noise: float | None
    support: float

    def at(self, curvatures: np.ndarray) -> Acquisition:
        receivers, sources = (
            1 / curvature if curvature > 0 else math.inf for curvature in curvatures
        )
        rig = self.rig
        return Acquisition(rig.observation, rig.incidence, receivers, sources, rig.mask)

    def unexplained(self, curvatures: np.ndarray) -> float:
        """Return the share of the data that no reciprocal scatterer gives."""
        return unexplained(self.scan, self.wavenumber, self.at(curvatures), self.support)

    def imbalance(self, curvatures: np.ndarray) -> tuple[float, float]:
        """Return how far the data are from lossless at their best phase, and that phase."""
        geometry = self.wavenumber, self.at(curvatures)
        if (balance := energy_balance(self.scan, *geometry, self.noise, self.support)) is None:
            return math.inf, 0.0
        gains = np.exp(1j * _PHASES)
        negative = (np.trace(balance.linear) / gains).imag < 0
        costs = [balance.imbalance(gain) for gain in gains] + _NEGATIVE * negative
        return float(costs.min()), float(_PHASES[costs.argmin()])

    def least(
        self, cost: Callable[[np.ndarray], float], base: np.ndarray, moved: np.ndarray
    ) -> np.ndarray:
        """Return the curvatures of least cost, where those that are `moved` change together."""
        base = base - moved * base[moved].min()
        most = max(1 / (_NEAREST * self.support) - base[moved].max(), 1e-3 / self.support)
        trials = most * np.linspace(0, 1, _TRIALS) ** 2
        best = int(np.argmin([cost(base + moved * step) for step in trials]))
        bounds = trials[max(best - 1, 0)], trials[min(best + 1, _TRIALS - 1)]
        with np.errstate(invalid="ignore"):  # a cost is infinite where it cannot be judged
            found = minimize_scalar(
                lambda step: cost(base + moved * step),
                bounds=bounds,
                options={"xatol": 2e-4 * most},
            )
        return base + moved * found.x


def distance_mistake(
    scan: np.ndarray,
    wavenumber: complex,
    rig: Acquisition,
    noise: float | None,
    support: float | None,
    found: Breach | None,
    suspected: bool = False,
) -> Finding | None:
    """Name the distances that explain a scan clearly better than the given ones do.

    Args:
        scan: Complex, with NaN where nothing was measured.
        wavenumber: k.
        rig: The sensors as given.
        noise: As `estimate_noise` has it.
        support: The scatterer's radius, from `support_radius`.
        found: The scan's breach of reciprocity, if it has one.
        suspected: Whether something else is amiss already. Only then is the slow search made for
            two wrong distances that leave reciprocity intact.
    """
    if rig.has_points or wavenumber.imag or support is None:
        return None
    data = _Data(scan, wavenumber.real, rig, noise, support)
    given = 1 / np.array([rig.receiver_radius, rig.source_radius])
    reciprocal = _reciprocal(data, given, found) if found else []
    if not (reciprocal or suspected):
        return None
    best = min(reciprocal or [given], key=lambda curvatures: data.imbalance(curvatures)[0])
    imbalance, phase = data.imbalance(best)
    if math.inf > imbalance > _BALANCED:
        both = data.least(
            lambda curvatures: data.imbalance(curvatures)[0], best, np.array([True, True])
        )
        other, its_phase = data.imbalance(both)
        if other < min(_CLEARLY_LESS * imbalance, _BALANCED + data.unexplained(both)):
            best, phase = both, its_phase
    changed = best != given
    # A search that ends at its nearest distance has found none: the scatterer is only larger.
    if not changed.any() or math.isclose(best[changed].max() * _NEAREST * support, 1, rel_tol=0.01):
        return None
    distances = np.divide(1, best, out=np.full(2, math.inf), where=best > 0)
    distances[changed] += phase / (data.wavenumber * changed.sum())
    if distances.min() < support:  # no sensor stands within the scatterer
        return None
    digits = math.ceil(math.log10(20 * data.wavenumber))  # a twentieth of a radian
    sides = [
        (side, round(float(distance), digits))
        for side, distance, new in zip(("receiver", "source"), distances, changed, strict=True)
        if new
    ]
    remedy = {f"{side}_radius": distance for side, distance in sides}
    return doubt(
        "near_field",
        "the data fit far better as a near field, with "
        + " and ".join(f"the {side}s at about {distance:.2g}" for side, distance in sides)
        + f" from the centre. Give {' and '.join(flag(*option) for option in remedy.items())}, or "
        "better the measured distance: an error in it turns the phase of q.",
        **remedy,
    )


def _reciprocal(data: _Data, given: np.ndarray, found: Breach) -> list[np.ndarray]:
    """Return the curvatures, with one side changed, that restore reciprocity."""
    sides = np.eye(2, dtype=bool)
    if min(data.unexplained(given + side * _NUDGE / data.support) for side in sides) >= found.left:
        return []
    rivals = [data.least(data.unexplained, given, side) for side in sides]
    rests = [data.unexplained(rival) for rival in rivals]
    most = min(found.most, _ALIKE * min(rests))
    return [rival for rival, rest in zip(rivals, rests, strict=True) if rest < most]
