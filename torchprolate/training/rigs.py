"""Acquisitions as a config writes them."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from ..acquisition import ANGLE_TOLERANCE, Acquisition, wrap


@dataclass
class Rig:
    """An acquisition with equispaced sensors.

    Args:
        observation: The number of receiver positions.
        incidence: The number of sources.
        receiver_radius: Their distances from the centre; null for the far field.
        source_radius: See `receiver_radius`.
        blind_degrees: Receivers closer than this angle to the source are not measured.
        start_degrees: The direction in which the first source's wave travels.
    """

    observation: int = 100
    incidence: int = 100
    receiver_radius: float | None = None
    source_radius: float | None = None
    blind_degrees: float = 0.0
    start_degrees: float = 0.0

    def acquisition(self) -> Acquisition:
        full = Acquisition(self.observation, self.incidence)
        incidence = (full.incidence + math.radians(self.start_degrees)) % (2 * np.pi)
        apart = abs(wrap(full.observation[:, None] - incidence - np.pi))
        return Acquisition(
            self.observation,
            incidence,
            math.inf if self.receiver_radius is None else self.receiver_radius,
            math.inf if self.source_radius is None else self.source_radius,
            mask=apart >= math.radians(self.blind_degrees) - ANGLE_TOLERANCE,
        )


def fingerprint(acquisition: Acquisition) -> str:
    """Return a short text that differs between acquisitions."""
    angles = np.concatenate([acquisition.observation, acquisition.incidence])
    content = np.rint(1e6 * angles).astype("<i8").tobytes() + acquisition.measured.tobytes()
    if not acquisition.on_circles:
        content += np.hstack(acquisition.distances).astype("<f4").tobytes()
    sizes = "x".join(map(str, acquisition.shape))
    radii = f"{acquisition.receiver_radius:.9g},{acquisition.source_radius:.9g}"
    return f"{sizes}@{radii}#{hashlib.sha256(content).hexdigest()[:8]}"
