"""Acquisitions as a config writes them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..acquisition import ANGLE_TOLERANCE, Acquisition, wrap


@dataclass
class Rig:
    """An acquisition with equispaced sensors, all round or on an arc.

    Args:
        observation: The number of receiver positions.
        incidence: The number of sources.
        receiver_radius: Their distances from the centre; null for the far field.
        source_radius: See `receiver_radius`.
        blind_degrees: Receivers closer than this angle to the source are not measured.
        start_degrees: The direction in which the first source's wave travels.
        observation_degrees: For receivers on an arc, the directions of the first and the last.
        incidence_degrees: Likewise the directions in which the first and the last wave travel.
    """

    observation: int = 100
    incidence: int = 100
    receiver_radius: float | None = None
    source_radius: float | None = None
    blind_degrees: float = 0.0
    start_degrees: float = 0.0
    observation_degrees: tuple[float, float] | None = None
    incidence_degrees: tuple[float, float] | None = None

    def acquisition(self) -> Acquisition:
        full = Acquisition(self.observation, self.incidence)
        if self.incidence_degrees is not None and self.start_degrees:
            raise ValueError("a rig's start_degrees and incidence_degrees exclude each other.")
        observation, incidence = (
            angles if arc is None else np.radians(np.linspace(*arc, len(angles)))
            for angles, arc in (
                (full.observation, self.observation_degrees),
                (full.incidence, self.incidence_degrees),
            )
        )
        incidence = (incidence + math.radians(self.start_degrees)) % (2 * np.pi)
        apart = abs(wrap(observation[:, None] - incidence - np.pi))
        return Acquisition(
            observation,
            incidence,
            math.inf if self.receiver_radius is None else self.receiver_radius,
            math.inf if self.source_radius is None else self.source_radius,
            mask=apart >= math.radians(self.blind_degrees) - ANGLE_TOLERANCE,
        )


def acquisitions_of(rigs: Sequence[Rig | Acquisition] | None) -> list[Acquisition]:
    """Return each of the rigs that were given as an `Acquisition`."""
    return [rig if isinstance(rig, Acquisition) else rig.acquisition() for rig in rigs or ()]
