"""Random measurements for verdict.py: sound ones with the blemishes of real rigs, and mistakes.

Discs get their data from the exact cylinder series. In half the scalar cases with sensors around
the body, each disc gives way to a box, a cross, a corner or a ring, with data from a fine solver.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

import torchprolate as tp
from torchprolate.acquisition import placed, sensor_points
from torchprolate.harmonics import colton_kress_factor, needed_directions
from torchprolate.measurement.calibration import direct_wave
from torchprolate.prolate.quadrature import equispaced
from torchprolate.scattering import Disc, Phantom, Rectangle, cylinder_far_field

KINDS = ("far field", "ring", "points", "sinogram", "sweep")
_PIXELS, _HALF_LINE = 128, 4.0


@dataclass(frozen=True)
class Case:
    """A file's arrays, the options to run it with, and the truth.

    Attributes:
        discs: The bodies, or the circles that hold them.
        scene: The true contrast.
        causes: Words of which the first finding must have one; none for a sound case.
        metal: Whether the first disc is a conductor.
    """

    kind: str
    discs: list[Disc]
    scene: Phantom
    wavenumbers: np.ndarray
    arrays: dict[str, Any]
    options: dict[str, Any] = field(default_factory=dict)
    causes: tuple[str, ...] = ()
    metal: bool = False

    @property
    def data(self) -> np.ndarray:
        return self.arrays["sinogram" if self.kind == "sinogram" else "far_field"]

    def having(self, data: np.ndarray, *causes: str, **options: Any) -> "Case":
        name = "sinogram" if self.kind == "sinogram" else "far_field"
        return replace(self, arrays=self.arrays | {name: data}, causes=causes, options=options)


def _discs(random: Generator, k: float, phase: float) -> list[Disc]:
    """Draw one to three discs, of which the first has this phase and lies well off the centre."""
    discs: list[Disc] = []
    for _ in range(random.integers(1, 4)):
        radius = random.uniform(0.2, 0.4)
        centre = random.uniform(0.4, 0.95 - radius) * np.exp(2j * np.pi * random.random())
        contrast = (
            1 + phase * (random.uniform(0.4, 1) if discs else 1) / (2 * k * radius)
        ) ** 2 - 1
        loss = 1 + 0.2j * random.random() * (random.random() < 0.25)
        if all(abs(centre - one.centre) > radius + one.radius + 0.05 for one in discs):
            discs.append(Disc(radius, contrast * loss, (centre.real, centre.imag)))
    return discs


def _reshaped(random: Generator, disc: Disc) -> Phantom:
    """Draw a shape with corners or a hole that lies within a disc, and has its contrast."""
    size, contrast = disc.radius, disc.contrast
    arm = Rectangle(0.7 * size, 0.55 * size, contrast, (0, 0.625 * size))
    shapes = (
        Rectangle(1.6 * size, 1.15 * size, contrast),
        Rectangle(1.8 * size, 0.7 * size, contrast) + arm + arm.turned(np.pi),
        Rectangle(1.4 * size, 0.7 * size, contrast, (0, -0.35 * size))
        + Rectangle(0.7 * size, 0.7 * size, contrast, (0.35 * size, 0.35 * size)),
        Disc(size, contrast) + Disc(0.45 * size, -contrast),
    )
    shape = shapes[random.integers(len(shapes))].turned(random.uniform(0, 2 * np.pi))
    return shape.moved(disc.centre.real, disc.centre.imag)


def _white(random: Generator, *shape: int) -> np.ndarray:
    return random.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def _rig(random: Generator, kind: str, k: float) -> tp.Acquisition:
    receivers = needed_directions(k) + int(random.integers(0, 20))
    sources = int(random.choice([receivers, receivers, 16, 12]))
    if kind == "points":
        both = (np.exp(1j * equispaced(count)) for count in (receivers, sources))
        square = [
            random.uniform(1.5, 2.5) * one / np.maximum(abs(one.real), abs(one.imag))
            for one in both
        ]
        return placed(*square)
    if kind == "ring" or (kind == "sweep" and random.random() < 0.5):
        distance = random.uniform(1.8, 4)
        return tp.Acquisition(receivers, sources, distance, random.choice([distance, np.inf, 3.0]))
    return tp.Acquisition(receivers, sources)


def _sinogram(discs: list[Disc], k: float, turns: np.ndarray, distance: float) -> np.ndarray:
    aside = np.pi * (np.arange(400) + 0.5) / 400 - np.pi / 2
    places = (np.arange(_PIXELS) - (_PIXELS - 1) / 2) * 2 * _HALF_LINE / _PIXELS
    phases = distance * (np.cos(aside) - 1) - np.outer(places, np.sin(aside))
    rigs = (tp.Acquisition(aside + turn + np.pi / 2, [turn + np.pi / 2]) for turn in turns)
    far = np.hstack([cylinder_far_field(discs, k, rig).numpy() for rig in rigs])
    return 0.25j / len(aside) * (np.exp(1j * k * phases) @ far).T


def sound(
    random: Generator, kind: str, phase: float | None = None, equation: str = "scalar"
) -> Case:
    """Draw a case with noise, and in half of them with antenna gains and misplaced sensors."""
    k = random.uniform(10, 14) if kind == "sinogram" else random.uniform(5, 10)
    discs = _discs(random, k, phase or random.uniform(0.4, 2.5))
    scene: Phantom = sum(discs[1:], discs[0])
    wavenumbers = k * np.array([1 / 3, 2 / 3, 1] if kind == "sweep" else [1])
    blemish, noise = random.choice([0, random.uniform(0.03, 0.1)]), random.uniform(0.01, 0.15)
    if kind == "sinogram":
        turns, distance = equispaced(int(random.integers(36, 48))), random.uniform(1, 1.5)
        lines = _sinogram(
            discs, k, turns + 0.1 * blemish * random.standard_normal(len(turns)), distance
        )
        lines += noise * lines.std() * _white(random, *lines.shape)
        lines = (1 + lines) * (1 + blemish * _white(random, len(turns), 1))
        arrays = {"sinogram": lines, "turns": turns, "line_distance": distance, "wavenumber": k}
        return Case(
            kind, discs, scene, wavenumbers, arrays | {"pixel_size": 2 * _HALF_LINE / _PIXELS}
        )
    rig, material = _rig(random, kind, k), dict[str, Any](equation=equation)
    if equation == "acoustic":
        material["density"] = random.choice([0.7, 1.5], len(discs))
    elif equation == "metal":
        material = {"metal": np.arange(len(discs)) == 0}
    moved = [
        one
        + blemish
        / k
        * (_white(random, len(one)) if one.dtype.kind == "c" else random.standard_normal(len(one)))
        for one in sensor_points(rig)
    ]
    actual = placed(*moved)
    if equation == "scalar" and random.random() < 0.5:
        first, *others = (_reshaped(random, disc) for disc in discs)
        scene = sum(others, first)
        scans = [tp.Scattering(wave, actual, resolution=2.0)(scene) for wave in wavenumbers]
    else:
        scans = [cylinder_far_field(discs, wave, actual, **material) for wave in wavenumbers]
    data = np.stack([scan.numpy() for scan in scans]).astype(complex)
    data *= (1 + blemish * _white(random, rig.shape[0], 1)) * (
        1 + blemish * _white(random, rig.shape[1])
    )
    data += (
        noise
        * np.sqrt(np.mean(abs(data) ** 2, (1, 2), keepdims=True))
        * _white(random, *data.shape)
    )
    arrays = {"far_field": data if kind == "sweep" else data[0], "wavenumber": wavenumbers}
    if kind == "points":
        for name, points in zip(
            ("receiver_points", "source_points"), sensor_points(rig), strict=True
        ):
            arrays[name] = np.stack([points.real, points.imag], axis=1)
    else:
        arrays |= {"receiver_radius": rig.receiver_radius, "source_radius": rig.source_radius}
    return Case(kind, discs, scene, wavenumbers, arrays, metal=equation == "metal")


def _conjugated(random: Generator, kind: str) -> Case:
    return (case := sound(random, kind)).having(case.data.conj(), "conjugate=")


def _clockwise(random: Generator, kind: str) -> Case:
    case = sound(random, kind)
    return case.having(case.data[..., -np.arange(case.data.shape[-2]), :], "clockwise")


def _shuffled(random: Generator, kind: str) -> Case:
    case = sound(random, kind)
    return case.having(random.permutation(case.data, axis=-2), "shuffled", "order")


def _no_radius(random: Generator, kind: str) -> Case:
    case = sound(random, kind)
    arrays = {name: one for name, one in case.arrays.items() if not name.endswith("radius")}
    return replace(case, arrays=arrays, causes=("receiver_radius=",))


def _small_disk(random: Generator, kind: str) -> Case:
    case = sound(random, kind)
    first = case.discs[0]
    radius = abs(first.centre) + random.uniform(-0.3, 0.3) * first.radius
    return case.having(case.data, "reaches beyond", radius=radius)


def _faulty_sensor(random: Generator, kind: str) -> Case:
    case, side = sound(random, kind), int(random.integers(2))
    data = case.data.copy()
    place = int(random.integers(data.shape[side - 2]))
    np.moveaxis(data, side - 2, 0)[place] *= random.choice([-1, 0.05, 3, 1j])
    return case.having(data, f"{('receiver', 'source')[side]} {place} ")


def _uncalibrated(random: Generator, kind: str) -> Case:
    case, gain = sound(random, kind), random.choice([0.02, 0.1, 8, 50])
    return case.having(gain * np.exp(2j * np.pi * random.random()) * case.data, "uncalibrated")


def _total_field(random: Generator, kind: str) -> Case:
    case = sound(random, kind)
    radii = case.arrays["receiver_radius"], case.arrays["source_radius"]
    direct = direct_wave(
        case.wavenumbers[0], tp.Acquisition(len(case.data), len(case.data.T), *radii)
    )[0]
    return case.having(case.data + direct, "incident=")


def _colton_kress(random: Generator, kind: str) -> Case:
    case = sound(random, kind)
    return case.having(case.data / colton_kress_factor(case.wavenumbers[0]), "colton_kress=")


def _too_strong(random: Generator, kind: str) -> Case:
    causes = "too strong", "equally well", "opaque"
    return replace(sound(random, kind, random.uniform(7, 11)), causes=causes)


def _other_equation(random: Generator, kind: str) -> Case:
    case = sound(random, kind, equation=str(random.choice(["te", "acoustic"])))
    return replace(case, causes=("equation=",))


def _metal(random: Generator, kind: str) -> Case:
    return replace(sound(random, kind, equation="metal"), causes=("opaque", "another model"))


# Each mistake, with the kinds of measurement in which it is made.
MISTAKES: dict[str, tuple[Callable[[Generator, str], Case], tuple[str, ...]]] = {
    "exp(+iωt)": (_conjugated, KINDS),
    "clockwise": (_clockwise, ("far field", "ring", "sinogram", "sweep")),
    "shuffled": (_shuffled, ("far field", "ring", "points")),
    "no radius": (_no_radius, ("ring",)),
    "small disk": (_small_disk, KINDS),
    "faulty sensor": (_faulty_sensor, ("far field", "ring", "points", "sweep")),
    "uncalibrated": (_uncalibrated, ("ring", "points")),
    "total field": (_total_field, ("ring",)),
    "Colton-Kress": (_colton_kress, ("far field",)),
    "too strong": (_too_strong, ("far field", "ring", "points")),
    "other equation": (_other_equation, ("sweep",)),
    "metal": (_metal, ("sweep", "far field")),
}
