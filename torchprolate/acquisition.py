"""Where the sources and receivers are."""

import math
from typing import Any

import numpy as np

from . import _checks
from .prolate.quadrature import equispaced

# Angles that went through float32 or six printed digits still count as the same angle.
ANGLE_TOLERANCE = 2e-5


class Acquisition:
    """The geometry of a measurement, whose data are ``(..., observation, incidence)``.

    Args:
        observation: Receiver directions: a count, equispaced from 0, or angles in radians.
        incidence: Directions in which the incident waves travel, likewise.
        receiver_radius: Distance of the receivers from the centre. If it is finite, the data are
            the scattered field itself.
        source_radius: Distance of the sources. If it is finite, the incident wave is
            (i/4) H₀⁽¹⁾(k|x - s|) from s = -source_radius · θ̂.
        mask: Booleans ``(observation, incidence)``, True where an entry was measured.
    """

    def __init__(
        self,
        observation: Any,
        incidence: Any,
        receiver_radius: float = math.inf,
        source_radius: float = math.inf,
        mask: Any = None,
    ) -> None:
        self.observation = _angles("observation", observation)
        self.incidence = _angles("incidence", incidence)
        self.receiver_radius = _distance("receiver_radius", receiver_radius)
        self.source_radius = _distance("source_radius", source_radius)
        self.mask = None if mask is None else _mask(mask, self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one scan."""
        return len(self.observation), len(self.incidence)

    @property
    def measured(self) -> np.ndarray:
        """The mask, or all True where there is none."""
        return np.ones(self.shape, dtype=bool) if self.mask is None else self.mask

    def __repr__(self) -> str:
        parts = [f"{self.shape[0]} observations", f"{self.shape[1]} incidences"]
        for name in ("receiver_radius", "source_radius"):
            if getattr(self, name) < math.inf:
                parts.append(f"{name}={getattr(self, name):g}")
        if self.mask is not None:
            parts.append(f"{self.mask.mean():.0%} measured")
        return f"Acquisition({', '.join(parts)})"


def as_acquisition(acquisition: "Acquisition | int", radius: float) -> Acquisition:
    """Accept a count for an `Acquisition`, and refuse sensors inside the imaging disk."""
    if not isinstance(acquisition, Acquisition):
        number = _checks.count("acquisition", acquisition, _checks.MAX_DIRECTIONS)
        return Acquisition(number, number)
    for name in ("receiver_radius", "source_radius"):
        if getattr(acquisition, name) <= radius:
            raise ValueError(
                f"{name} is {getattr(acquisition, name):g}, so the sensors are inside the imaging "
                f"disk of radius {radius:g}. Give a smaller radius (--radius), in the same unit."
            )
    return acquisition


def wrap(angles: np.ndarray) -> np.ndarray:
    """Bring angles into [-π, π)."""
    return (angles + np.pi) % (2 * np.pi) - np.pi


def circular_order(angles: np.ndarray) -> np.ndarray | None:
    """Return the indices that run anticlockwise from ``angles[0]``, if the steps are all equal."""
    order = np.argsort((angles - angles[0] + ANGLE_TOLERANCE) % (2 * np.pi), kind="stable")
    drift = wrap(angles[order] - angles[0] - equispaced(len(angles)))
    return order if np.abs(drift).max() <= ANGLE_TOLERANCE else None


def irregularity(acquisition: Acquisition) -> str | None:
    """Say what keeps this from being complete far-field data at equispaced directions."""
    if min(acquisition.receiver_radius, acquisition.source_radius) < math.inf:
        return "sensors at a finite radius"
    if acquisition.mask is not None:
        return "entries that were not measured (a mask)"
    for name in ("observation", "incidence"):
        if circular_order(getattr(acquisition, name)) is None:
            return f"{name} angles that are not equispaced all round"
    return None


def _angles(name: str, value: Any) -> np.ndarray:
    array = np.asarray(value)
    if array.ndim == 0:
        return equispaced(_checks.count(name, array.item(), _checks.MAX_DIRECTIONS))
    if array.ndim != 1 or array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise ValueError(
            f"{name} has shape {array.shape} and type {array.dtype}, but it must be a count or "
            "a 1-D array of finite real angles in radians."
        )
    _checks.count(f"the number of {name} angles", len(array), _checks.MAX_DIRECTIONS)
    if np.abs(array).max() > 4 * np.pi + ANGLE_TOLERANCE:
        raise ValueError(
            f"{name} reaches {np.abs(array).max():g}, which looks like degrees, but angles are "
            "in radians. Convert them with numpy.deg2rad."
        )
    return array.astype(float)


def _distance(name: str, value: float) -> float:
    return math.inf if value == math.inf else _checks.positive(name, value)


def _mask(value: Any, shape: tuple[int, int]) -> np.ndarray | None:
    mask = np.asarray(value)
    if mask.shape != shape or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"mask has shape {mask.shape} and type {mask.dtype}, but it must hold booleans of "
            f"shape {shape}: observation by incidence."
        )
    if not mask.any():
        raise ValueError("mask is False everywhere. It must be True where an entry was measured.")
    return None if mask.all() else mask.astype(bool)


def same_geometry(one: Acquisition, other: Acquisition) -> bool:
    """Tell whether two acquisitions agree, up to rounding."""
    return (
        one.shape == other.shape
        and bool((one.measured == other.measured).all())
        and math.isclose(one.receiver_radius, other.receiver_radius, rel_tol=5e-3)
        and math.isclose(one.source_radius, other.source_radius, rel_tol=5e-3)
        and bool(abs(wrap(one.observation - other.observation)).max() < ANGLE_TOLERANCE)
        and bool(abs(wrap(one.incidence - other.incidence)).max() < ANGLE_TOLERANCE)
    )
