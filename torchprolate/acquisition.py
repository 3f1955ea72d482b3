"""Where the sources and receivers are."""

import copy
import hashlib
import math
from typing import Any

import numpy as np

from . import _arguments
from .findings import flag
from .prolate.quadrature import equispaced

# Angles that went through float32 or six printed digits still count as the same angle.
ANGLE_TOLERANCE = 2e-5
DISTANCE_TOLERANCE = 1e-5
_THIN = 0.12  # of their length: sensors within so thin a band form a line, as a curved probe's do
_BACKWARD = -0.9  # the cosine of a scattering angle that counts as straight back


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

    For sensors that are not on two circles about the imaging disk, see `from_points`.

    Examples:
        >>> Acquisition(32, 16, receiver_radius=3.0)
        Acquisition(32 observations, 16 incidences, receiver_radius=3)
    """

    # Where the sensors were given as points: the disk's centre in their frame, once it is chosen.
    centre: tuple[float, float] | None = None
    has_points = False
    _distances: tuple[np.ndarray, np.ndarray] | None = None
    _faces: tuple[np.ndarray, np.ndarray] | None = None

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

    @classmethod
    def from_points(cls, receivers: Any, sources: Any, mask: Any = None) -> "Acquisition":
        """Describe receivers and line sources that stand anywhere outside the imaging disk.

        The layer and the solver put that disk at the origin; `reconstruct` puts it at its
        `centre`. The radii of the result are those of the nearest sensors.

        Args:
            receivers: Positions (x, y), ``(observation, 2)``.
            sources: Positions, ``(incidence, 2)``. A sensor may be in both.
            mask: Booleans ``(observation, incidence)``, True where an entry was measured.
        """
        return placed(as_points("receivers", receivers), as_points("sources", sources), mask)

    @property
    def distances(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each receiver, and each source, is from the centre."""
        rows, columns = self.shape
        return self._distances or (
            np.full(rows, self.receiver_radius),
            np.full(columns, self.source_radius),
        )

    @property
    def on_circles(self) -> bool:
        """Whether all receivers share one distance, and all sources too."""
        return self._distances is None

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
                parts.append(f"{name}{'=' if self.on_circles else '≥'}{getattr(self, name):g}")
        if self.mask is not None:
            parts.append(f"{self.mask.mean():.0%} measured")
        return f"Acquisition({', '.join(parts)})"


def as_acquisition(
    acquisition: "Acquisition | int", radius: float, wavenumber: complex = 1.0
) -> Acquisition:
    """Accept a count for an `Acquisition`, and refuse sensors that cannot see the imaging disk."""
    if not isinstance(acquisition, Acquisition):
        number = _arguments.count("acquisition", acquisition, _arguments.MAX_DIRECTIONS)
        acquisition = Acquisition(number, number)
    if wavenumber.imag and math.inf in (acquisition.receiver_radius, acquisition.source_radius):
        raise ValueError(
            f"the wavenumber {wavenumber:g} is that of a lossy background, in which no wave comes "
            f"from or reaches infinity. Give {flag('receiver_radius')} and "
            f"{flag('source_radius')}, or the sensors' points."
        )
    smaller = f"Give a smaller {flag('radius')}"
    for side, kind in enumerate(("receiver", "source")):
        distances = acquisition.distances[side]
        if distances.min() > radius:
            continue
        if not acquisition.has_points:
            raise ValueError(
                f"{kind}_radius is {distances[0]:g}, so the sensors are inside the imaging "
                f"disk of radius {radius:g}. {smaller}, in the same unit."
            )
        index, centre = int(distances.argmin()), complex(*acquisition.centre or (0, 0))
        point = np.round(sensor_points(acquisition)[side][index] + centre, 12) + 0
        raise ValueError(
            f"{kind} {index} at ({point.real:.4g}, {point.imag:.4g}) is inside the imaging disk of "
            f"radius {radius:g} about ({centre.real:.4g}, {centre.imag:.4g}). {smaller}, or "
            f"another {flag('centre')}."
        )
    return acquisition


def as_points(name: str, value: Any) -> np.ndarray:
    """Return ``(n, 2)`` positions as x + iy."""
    array = np.asarray(_arguments.constant(name, value))
    if array.shape[1:] != (2,) or array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise ValueError(
            f"{name} has shape {array.shape} and type {array.dtype}, but it must be finite real "
            "positions, (sensors, 2): a row with x and y for each."
        )
    return array.astype(float) @ np.array([1, 1j])


def placed(receivers: np.ndarray, sources: np.ndarray, mask: Any = None) -> Acquisition:
    """Return the acquisition of sensors at complex points, or, if real, in far directions."""
    sides = [
        (np.angle(sign * side) % (2 * np.pi), np.maximum(abs(side), 1e-300))
        if side.dtype.kind == "c"
        else (side, np.full(len(side), math.inf))
        for sign, side in ((1, receivers), (-1, sources))
    ]
    (observation, outward), (incidence, inward) = sides
    result = with_distances(Acquisition(observation, incidence, mask=mask), outward, inward)
    result.has_points = True
    return result


def with_distances(acquisition: Acquisition, outward: Any, inward: Any) -> Acquisition:
    """Return a copy with these distances of the receivers and of the sources."""
    result, both = copy.copy(acquisition), (np.asarray(outward), np.asarray(inward))
    result.receiver_radius, result.source_radius = (float(distances.min()) for distances in both)
    round_enough = all(
        distances.max() <= distances.min() * (1 + DISTANCE_TOLERANCE) for distances in both
    )
    result._distances = None if round_enough and acquisition._faces is None else both
    return result


def with_mask(acquisition: Acquisition, mask: Any) -> Acquisition:
    """Return a copy with another mask."""
    result = copy.copy(acquisition)
    result.mask = None if mask is None else _mask(mask, acquisition.shape)
    return result


def scaled(acquisition: Acquisition, factor: float) -> Acquisition:
    """Return a copy with every distance times `factor`."""
    result = with_distances(
        acquisition, *(factor * distances for distances in acquisition.distances)
    )
    faces = acquisition._faces
    return result if faces is None else with_faces(result, factor * faces[0], factor * faces[1])


def with_faces(acquisition: Acquisition, receivers: np.ndarray, sources: np.ndarray) -> Acquisition:
    """Return a copy whose near sensors are flat *faces*, which average the field over their width.

    Each is given as the vector x + iy from one of its edges to the other.
    """
    result = copy.copy(acquisition)
    result._faces, result._distances = (receivers, sources), acquisition.distances
    return result


def faces_of(acquisition: Acquisition) -> tuple[np.ndarray, np.ndarray] | None:
    """Return those vectors, unless the sensors are lines."""
    return acquisition._faces


def across_faces(faces: tuple[np.ndarray, np.ndarray], wavenumber: complex) -> np.ndarray:
    """Return rows of a place from -1/2 to 1/2 and a weight, whose sum is the mean over a face."""
    phase = abs(wavenumber) * max(abs(side).max() for side in faces)
    return np.transpose(np.polynomial.legendre.leggauss(2 + round(phase / 2.5))) / 2


def sensor_points(acquisition: Acquisition) -> tuple[np.ndarray, np.ndarray]:
    """Return receivers and sources as x + iy from the disk's centre; far ones as their angles."""
    angles = acquisition.observation, acquisition.incidence
    receivers, sources = (
        angle if distance[0] == math.inf else sign * distance * np.exp(1j * angle)
        for sign, angle, distance in zip((1, -1), angles, acquisition.distances, strict=True)
    )
    return receivers, sources


def distinct_sensors(acquisition: Acquisition) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Return the `sensor_points`, each once, and which of them each receiver and each source is."""
    points = np.concatenate(sensor_points(acquisition))
    rounded = np.round(points / (abs(points).max() or 1), 6)
    _, first, numbers = np.unique(rounded, return_index=True, return_inverse=True)
    receivers, sources = np.split(numbers, [acquisition.shape[0]])
    return points[first], (receivers, sources)


def centred(acquisition: Acquisition, centre: Any = None) -> Acquisition:
    """Put the imaging disk at `centre` in the frame of the sensors' points.

    By default it stays where it was put before, or else goes to the centroid of the sensors.
    """
    sides = sensor_points(acquisition)
    movable = acquisition.has_points and all(side.dtype.kind == "c" for side in sides)
    if centre is None and (acquisition.centre is not None or not movable):
        return acquisition
    if not movable:
        raise ValueError(
            f"{flag('centre')} is for receivers and sources that are both given as points. "
            "Angles and radii refer to the origin, so leave it out."
        )
    if centre is not None and not (np.shape(centre) == (2,) and np.isfinite(centre).all()):
        raise ValueError(f"{flag('centre')} is {centre!r}, but it must be x and y.")
    receivers, sources = (side + complex(*acquisition.centre or (0, 0)) for side in sides)
    if centre is None:
        # A sensor that is both source and receiver counts once.
        reach = abs(receivers - receivers.mean()).max()
        apart = abs(sources[:, None] - receivers).min(axis=1) > 1e-6 * reach
        point = np.concatenate([receivers, sources[apart]]).mean()
        centre = [0.0 if abs(part) < 1e-6 * reach else part for part in (point.real, point.imag)]
    result = placed(receivers - complex(*centre), sources - complex(*centre), acquisition.mask)
    result.centre = float(centre[0]), float(centre[1])
    return result if acquisition._faces is None else with_faces(result, *acquisition._faces)


def mirrored(rig: Acquisition) -> Acquisition:
    """Return the rig with its receivers running the other way round."""
    receivers, sources = sensor_points(rig)
    return placed(
        receivers.conj() if receivers.dtype.kind == "c" else -receivers, sources, rig.mask
    )


def nearest_sensor(acquisition: Acquisition) -> float:
    """Return the least distance of a sensor from the centre; for far fields it is infinite."""
    return min(acquisition.receiver_radius, acquisition.source_radius)


def line_through(rig: Acquisition) -> complex | None:
    """Return the direction of the line on which all the sensors stand, if they do."""
    sides = sensor_points(rig)
    if not rig.has_points or any(side.dtype.kind != "c" for side in sides):
        return None
    points = np.concatenate(sides)
    along = complex(np.exp(0.5j * np.angle(np.sum((points - points.mean()) ** 2))))
    turned = points / along
    return along if np.ptp(turned.imag) < _THIN * np.ptp(turned.real) else None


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
    if nearest_sensor(acquisition) < math.inf:
        return "sensors at a finite radius"
    if acquisition.mask is not None:
        return "entries that were not measured (a mask)"
    for name in ("observation", "incidence"):
        if circular_order(getattr(acquisition, name)) is None:
            return f"{name} angles that are not equispaced all round"
    return None


def _angles(name: str, value: Any) -> np.ndarray:
    array = np.asarray(_arguments.constant(name, value))
    if array.ndim == 0:
        return equispaced(_arguments.count(name, array.item(), _arguments.MAX_DIRECTIONS))
    if array.ndim != 1 or array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise ValueError(
            f"{name} has shape {array.shape} and type {array.dtype}, but it must be a count or "
            "a 1-D array of finite real angles in radians."
        )
    _arguments.count(f"the number of {name} angles", len(array), _arguments.MAX_DIRECTIONS)
    if np.abs(array).max() > 4 * np.pi + ANGLE_TOLERANCE:
        raise ValueError(
            f"{name} reaches {np.abs(array).max():g}, which looks like degrees, but angles are "
            "in radians. Convert them with numpy.deg2rad."
        )
    return array.astype(float)


def _distance(name: str, value: float) -> float:
    return math.inf if value == math.inf else _arguments.positive(name, value)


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


def same_geometry(first: Acquisition, other: Acquisition) -> bool:
    """Tell whether two acquisitions agree, up to rounding."""
    return (
        first.shape == other.shape
        and bool((first.measured == other.measured).all())
        and np.allclose(np.hstack(first.distances), np.hstack(other.distances), 5e-3, 0)
        and bool(abs(wrap(first.observation - other.observation)).max() < ANGLE_TOLERANCE)
        and bool(abs(wrap(first.incidence - other.incidence)).max() < ANGLE_TOLERANCE)
    )


def fingerprint(acquisition: Acquisition) -> str:
    """Return a short text that differs between acquisitions."""
    angles = np.concatenate([acquisition.observation, acquisition.incidence])
    content = np.rint(1e6 * angles).astype("<i8").tobytes() + acquisition.measured.tobytes()
    if not acquisition.on_circles:
        content += np.hstack(acquisition.distances).astype("<f4").tobytes()
    if acquisition._faces is not None:
        content += np.hstack(acquisition._faces).astype("<c8").tobytes()
    sizes = "x".join(map(str, acquisition.shape))
    radii = f"{acquisition.receiver_radius:.9g},{acquisition.source_radius:.9g}"
    return f"{sizes}@{radii}#{hashlib.sha256(content).hexdigest()[:8]}"


def hears_only_echoes(rig: Acquisition) -> bool:
    """Tell whether every receiver stands beside its source, as when each antenna hears itself."""
    cosines = np.cos(rig.observation[:, None] - rig.incidence)
    return bool(cosines[rig.measured].max() < _BACKWARD)
