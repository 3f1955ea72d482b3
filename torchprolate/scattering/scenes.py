"""Random scenes for training and for scoring."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..pixels import pixel_centres
from . import shapes
from .phantoms import Disc, Phantom, step

_X, _Y = np.meshgrid(*2 * [pixel_centres(40).astype(np.float32)])
# For twelve directions, the ray that each pixel of that grid lies on.
_RAYS = np.stack(
    [
        np.floor(10 * (_X * math.cos(angle) + _Y * math.sin(angle)) + 1e-3).astype(int)
        + 15
        + 30 * j
        for j, angle in enumerate(np.pi * np.arange(12) / 12)
    ]
).ravel()


@dataclass(frozen=True)
class SceneFamily:
    """A distribution of scenes.

    Args:
        disc_share: The share of scenes like those of the disc benchmark. The others overlay one
            to seven parts of many shapes, some textured, negative or lossy.
        plain_share: Among those others, the share with only uniform round positive parts.
        max_contrast: The largest |q|.
        max_phase: The largest phase in radians that a straight ray gains across an overlay.
    """

    disc_share: float = 0.25
    plain_share: float = 0.1
    max_contrast: float = 0.8
    max_phase: float = 6.0

    def __post_init__(self) -> None:
        shares = 0 <= self.disc_share <= 1 and 0 <= self.plain_share <= 1
        if not (shares and self.max_contrast > 0.1 and self.max_phase > 0):
            raise ValueError(
                f"{self} is impossible. Shares lie from 0 to 1, max_contrast above 0.1 and "
                "max_phase above 0."
            )

    def draw(self, random: Generator, wavenumber: float, radius: float = 1.0) -> Phantom:
        """Draw one scene within the imaging disk."""
        if random.random() < self.disc_share:
            first, *others = random_discs(random, radius, self.max_contrast)
            return sum(others, first)
        return _overlay(random, self, wavenumber * radius, radius)


def random_discs(random: Generator, radius: float = 1.0, max_contrast: float = 0.8) -> list[Disc]:
    """Draw a scene of the disc benchmark: one to three disjoint discs within 0.98 of the radius."""
    discs: list[Disc] = []
    for _ in range(random.integers(1, 4)):
        size, contrast = radius * random.uniform(0.1, 0.3), random.uniform(0.1, max_contrast)
        while True:
            centre = _point_in_disk(random, 0.98 * radius - size)
            if all(abs(centre - disc.centre) > size + disc.radius for disc in discs):
                break
        discs.append(Disc(size, contrast, (centre.real, centre.imag)))
    return discs


def _point_in_disk(random: Generator, radius: float) -> complex:
    return cmath.rect(radius * math.sqrt(random.random()), random.uniform(0, 2 * math.pi))


@dataclass
class _Part:
    shape: shapes.Field
    texture: shapes.Field | None
    centre: complex
    size: float
    turn: complex
    contrast: complex
    adds: bool  # or else it covers what lies below


class _Overlay(Phantom):
    def __init__(self, parts: list[_Part], radius: float) -> None:
        self.parts, self.radius, self.scale = parts, radius, 1.0

    def evaluate(self, x: np.ndarray, y: np.ndarray, edge: float = 0.0) -> np.ndarray:
        shape, edge = x.shape, edge / self.radius
        x, y = x.ravel() / self.radius, y.ravel() / self.radius
        values = np.zeros(x.size, dtype=np.result_type(x, np.complex64))
        for part in self.parts:
            u, v = x - part.centre.real, y - part.centre.imag
            near = np.flatnonzero(u * u + v * v <= (part.size + edge) ** 2)
            u, v, turn = u[near], v[near], part.turn / part.size
            u, v = u * turn.real + v * turn.imag, v * turn.real - u * turn.imag
            cover = step(part.shape(u, v), edge / part.size)
            fill = cover * part.contrast.real
            if part.texture is not None:
                fill *= part.texture(u, v)
            below = values[near] if part.adds else values[near] * (1 - cover)
            loss = abs(fill / part.contrast.real) * part.contrast.imag  # never a gain
            values[near] = below + fill + 1j * loss
        return self.scale * values.reshape(shape)

    def outline(self) -> np.ndarray:
        return self.radius * np.concatenate([p.centre + Disc(p.size).outline() for p in self.parts])


def _overlay(random: Generator, family: SceneFamily, size: float, radius: float) -> Phantom:
    plain, alike = random.random() < family.plain_share, random.random() < 0.3
    smooth, lossy = (not plain and random.random() < share for share in (0.1, 0.25))
    negative = 0.0 if plain else random.choice([0, 0.35, 1], p=(0.66, 0.27, 0.07))
    number = int(random.choice(7, p=(0.2, 0.22, 0.2, 0.15, 0.11, 0.07, 0.05))) + 1
    parts: list[_Part] = []
    for index in range(number):
        large = random.random() < (0.1 if index else 0.8)
        extent = random.uniform(0.35, 0.97) if large else random.triangular(0.06, 0.15, 0.55)
        host = parts[0] if parts and parts[0].size > 0.3 and random.random() < 0.35 else None
        if host is None:
            centre = _point_in_disk(random, 0.99 - extent) * min(1, random.uniform(0, 3))
            for _ in range(4 * (random.random() < 0.6)):  # most parts try to stand apart
                if any(abs(centre - p.centre) < 0.8 * (extent + p.size) for p in parts):
                    centre = _point_in_disk(random, 0.99 - extent)
        elif index == 1 and random.random() < 0.4:  # a core within a coating
            extent, centre = host.size * random.uniform(0.4, 0.93), host.centre
        else:
            extent = min(extent, 0.6 * host.size)
            centre = host.centre + _point_in_disk(random, 0.9 * host.size - extent)

        # Large parts stay weak enough that they do not use up the phase of the whole scene.
        ceiling = min(family.max_contrast, (1 + family.max_phase / (2.5 * size * extent)) ** 2 - 1)
        real = ceiling * random.uniform(0.12, 1)
        if random.random() < negative:
            real = -0.75 * min(real, 0.8)
        contrast = complex(real, lossy * (random.random() < 0.7) * random.uniform(0, 0.6) * ceiling)
        if alike and parts and host is None:
            contrast = parts[0].contrast

        if plain or smooth:
            shape = (shapes.circle if smooth or random.random() < 0.75 else shapes.ellipse)(random)
        else:
            shape = shapes.any_shape(random)
        turn = cmath.rect(1, random.uniform(0, 2 * math.pi))
        if host is not None and centre == host.centre:
            shape, turn = host.shape, host.turn
        textured = smooth or (not plain and random.random() < 0.17)
        texture = shapes.texture(random, extent) if textured else None
        adds = smooth or random.random() < 0.25
        parts.append(_Part(shape, texture, centre, extent, turn, contrast, adds))

    scene = _Overlay(parts, radius)
    coarse = scene.evaluate(radius * _X, radius * _Y, radius / 20).ravel()
    if abs(coarse).sum() < 0.5:  # nearly nothing is left of it
        return _overlay(random, family, size, radius)
    delay = np.sqrt(np.maximum(1 + coarse.real, 0)) - 1
    phase = size / 40 * abs(np.bincount(_RAYS, np.tile(delay, 12))).max()
    scene.scale = float(
        min(
            1,
            family.max_contrast / abs(coarse).max(),
            0.7 / max(-coarse.real.min(), 1e-9),
            family.max_phase * random.uniform(0.7, 1) / max(phase, 1e-9),
        )
    )
    if random.random() < 0.1:
        scene.scale *= math.exp(random.uniform(math.log(0.015), 0))
    return scene
