"""What three-dimensional far fields say of themselves: their gaps, their rig, and reciprocity."""

import math

import numpy as np

from ..findings import Finding, doubt
from ..prolate.ball import spherical_harmonics
from .mistakes.kinds import not_reciprocal, reversed_incidence
from .mistakes.order import BROKEN, CLEARLY_LESS, RECIPROCAL

_SPARE_DIRECTIONS = 1.1  # for each spherical harmonic that is fitted
_UNSEEN = 0.03  # of the largest singular value: a mixture of harmonics that the directions miss
_FLAT = 0.05  # directions that leave a plane by less than this, root mean square, lie in it


def _harmonics(directions: np.ndarray, highest: int) -> np.ndarray:
    """Return the real spherical harmonics, up to a degree that so many directions can tell."""
    most = max(0, int(math.sqrt(len(directions) / _SPARE_DIRECTIONS)) - 1)
    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return spherical_harmonics(min(highest, most), unit)


def with_gaps_filled(far_field: np.ndarray, observation: np.ndarray, highest: int) -> np.ndarray:
    """Fill each source's gaps from the harmonics, up to the degree `highest`, that fit the rest."""
    waves, result = _harmonics(observation, highest), far_field.copy()
    for column in result.T:
        if (missing := np.isnan(column)).any():
            harmonics = np.linalg.lstsq(waves[~missing], column[~missing], rcond=_UNSEEN)[0]
            column[missing] = waves[missing] @ harmonics
    return result


def flat_rig(observation: np.ndarray, incidence: np.ndarray) -> Finding | None:
    """Say if the receivers or the sources all lie in one plane."""
    for side, directions in (("receivers", observation), ("sources", incidence)):
        spreads, axes = np.linalg.eigh(np.cov(directions.T, bias=True))
        if spreads[0] < _FLAT**2:
            normal = ", ".join(f"{part:.2g}" for part in abs(axes[:, 0]).round(2))
            return doubt(
                "poor_coverage",
                f"the {side} all lie in one plane, so the rig cannot see half of the detail along "
                f"its normal ({normal}), and the volume cannot be trusted. The fixed layer needs "
                "directions all over the sphere, on both sides.",
            )
    return None


def sphere_mistake(
    far_field: np.ndarray, observation: np.ndarray, incidence: np.ndarray, highest: int
) -> Finding | None:
    """Check reciprocity, F(x̂, d) = F(-d, -x̂), in harmonics up to the degree `highest`."""
    left, right = (_harmonics(side, highest) for side in (observation, incidence))
    count = min(left.shape[1], right.shape[1])
    if count < 4 or max(np.linalg.cond(left), np.linalg.cond(right)) > 1 / _UNSEEN:
        return None
    matrix = (np.linalg.pinv(left) @ far_field @ np.linalg.pinv(right).T)[:count, :count]
    parities = (-1.0) ** np.sqrt(np.arange(count)).astype(int)

    def departure(harmonics: np.ndarray) -> float:
        reciprocal = np.outer(parities, parities) * harmonics.T
        norm = max(float(np.linalg.norm(harmonics)), 1e-300)
        return float(np.linalg.norm(harmonics - reciprocal)) / norm / math.sqrt(2)

    level = departure(matrix)
    if level > max(RECIPROCAL, CLEARLY_LESS * departure(matrix * parities)):
        return reversed_incidence("reciprocity")
    return not_reciprocal() if level > BROKEN else None
