"""Scenes made of parts that are laid over one another, and the phase that a ray gains in them."""

import cmath
import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator

from ..pixels import pixel_centres
from . import shapes
from .phantoms import Disc, Phantom, step

_RAY_DIRECTIONS = 12


@dataclass
class Part:
    """A shape of radius `size`, with lengths in units of the imaging disk's radius."""

    shape: shapes.Field
    texture: shapes.Field | None
    centre: complex
    size: float
    turn: complex
    contrast: complex
    adds: bool  # or else it covers what lies below


class Overlay(Phantom):
    """Parts from the bottom up, within a disk of `radius`. `scale` multiplies the contrast."""

    def __init__(self, parts: list[Part], radius: float) -> None:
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

    def preview(self, pixels: int) -> np.ndarray:
        """Return a quick image of the disk, flattened."""
        x, y, _ = _rays(pixels)
        return self.evaluate(self.radius * x, self.radius * y, 2 * self.radius / pixels).ravel()


def ray_phase(preview: np.ndarray, kr: float) -> float:
    """Return the largest phase, of either sign, that a straight ray gains across a preview."""
    pixels = math.isqrt(len(preview))
    delay = np.sqrt(np.maximum(1 + preview.real, 0)) - 1
    sums = np.bincount(_rays(pixels)[2], np.tile(delay, _RAY_DIRECTIONS))
    return kr / pixels * abs(sums).max()


@cache
def _rays(pixels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return x and y of the pixels and, for each direction, the ray that each pixel lies on.

    A ray is two pixels wide. The rays of all directions are numbered in one sequence.
    """
    x, y = np.meshgrid(*2 * [pixel_centres(pixels).astype(np.float32)])
    rays = [
        np.floor(pixels // 4 * (x * math.cos(angle) + y * math.sin(angle)) + 1e-3).astype(int)
        + pixels * direction
        + pixels // 2
        for direction, angle in enumerate(np.pi * np.arange(_RAY_DIRECTIONS) / _RAY_DIRECTIONS)
    ]
    return x, y, np.ravel(rays)


def point_in_disk(random: Generator, radius: float) -> complex:
    """Draw a point x + iy uniformly within `radius` of the origin."""
    return cmath.rect(radius * math.sqrt(random.random()), random.uniform(0, 2 * math.pi))


def random_turn(random: Generator) -> complex:
    """Draw a complex number of modulus 1."""
    return cmath.rect(1, random.uniform(0, 2 * math.pi))
