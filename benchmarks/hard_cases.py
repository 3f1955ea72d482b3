"""Sound measurements for verdict.py, from rigs that may not show the scatterer, and with loss."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scenes import SHAPES, at_phase, shape

import torchprolate as tp
from torchprolate.evaluation import disc_group
from torchprolate.harmonics import needed_directions
from torchprolate.io.writers import geometry_of
from torchprolate.measurement.simulated_traces import simulated_traces
from torchprolate.prolate.quadrature import equispaced
from torchprolate.scattering import Disc, Phantom, add_noise, cylinder_far_field


def _complete(random: Generator, needed: int) -> tp.Acquisition:
    distance = random.choice([np.inf, random.uniform(2, 5)])
    return tp.Acquisition(needed + 8, needed + 8, distance, distance)


def _arc(random: Generator, needed: int, turn: float) -> tp.Acquisition:
    span = np.radians(random.choice([30, 60, 90, 120, 150, 180, 225, 270]))
    angles = random.uniform(0, 2 * np.pi) + np.linspace(0, span, max(12, round(0.8 * needed)))
    return tp.Acquisition(angles % (2 * np.pi), (angles + turn) % (2 * np.pi))


def _few_sources(random: Generator, needed: int) -> tp.Acquisition:
    sources = equispaced(int(random.integers(1, 9))) + random.uniform(0, 0.7)
    distance = random.choice([np.inf, random.uniform(2, 5)])
    return tp.Acquisition(equispaced(needed + 8), sources, distance, distance)


RIGS: dict[str, Callable[[Generator, int], tp.Acquisition]] = {
    "complete": _complete,
    "arcs": lambda random, needed: _arc(random, needed, 0.0),
    "few sources": _few_sources,
    "reflection": lambda random, needed: _arc(random, needed, np.pi),
    "lossy": _complete,
}


def hard_case(random: Generator, kind: str) -> tuple[tp.Measurement, Phantom]:
    """Draw a scene within the unit disk, with data from the exact series or from a fine solver."""
    kr, phase = random.uniform(5, 14), random.uniform(0.5, 5)
    rig = RIGS[kind](random, needed_directions(kr))
    scene: Phantom
    if kind == "lossy" or random.random() < 0.5:
        discs = disc_group(random, int(random.integers(1, 5)), kr, 2.0, phase)
        losses = random.uniform(0.1, 1.3, len(discs)) * (kind == "lossy")
        discs = [
            Disc(one.radius, one.contrast + 1j * loss * abs(one.contrast), _xy(one))
            for one, loss in zip(discs, losses, strict=True)
        ]
        scene, data = sum(discs[1:], discs[0]), cylinder_far_field(discs, kr, rig)
    else:
        scene = at_phase(shape(SHAPES[random.integers(len(SHAPES))], random), kr, phase)
        data = tp.Scattering(kr, rig, resolution=1.4)(scene)
    noise, seed = 0.01 * 12 ** random.random(), int(random.integers(2**31))
    return tp.Measurement(add_noise(data, noise, "additive", seed=seed), kr, rig), scene


def recorded_case(random: Generator) -> tuple[dict[str, Any], Phantom, float]:
    """Draw the arrays of ultrasound traces from a ring or an arc, their scene, and its radius."""
    radius, speed, span = 0.012, 1500.0, np.radians(random.choice([90, 180, 360]))
    angles = random.uniform(0, 2 * np.pi) + span * np.arange(24) / 24
    rig = tp.Acquisition(angles % (2 * np.pi), (angles + np.pi) % (2 * np.pi), 0.03, 0.03)
    discs = [
        Disc(radius * one.radius, one.contrast.real, tuple(radius * np.array(_xy(one))))
        for one in disc_group(random, 2, 10.0, 0.15, 1.5)
    ]

    def recorded(bodies: list[Disc]) -> tuple[np.ndarray, np.ndarray]:
        def scattered(wavenumber: float) -> np.ndarray:
            if not bodies:
                return np.zeros(rig.shape)
            return cylinder_far_field(bodies, wavenumber, rig).numpy()

        traces, time = simulated_traces(scattered, rig, radius, (6e4, 2e5), speed)
        noise = 0.002 * np.sqrt(np.mean(traces**2)) * random.standard_normal(traces.shape)
        return traces + noise, time

    (traces, time), (empty, _) = recorded(discs), recorded([])
    arrays = {"traces": traces, "incident_traces": empty, "time": time, "wave_speed": speed}
    return arrays | geometry_of(rig), sum(discs[1:], discs[0]), radius


def _xy(disc: Disc) -> tuple[float, float]:
    return disc.centre.real, disc.centre.imag
