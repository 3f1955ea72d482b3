"""Random shapes and textures within the unit disk, from which training scenes are made."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline

# A shape gives roughly the distance to its edge: positive inside, negative outside.
Field = Callable[[np.ndarray, np.ndarray], np.ndarray]


def circle(random: Generator) -> Field:
    return lambda x, y: 1 - np.sqrt(x * x + y * y)


def ellipse(random: Generator) -> Field:
    aspect = random.uniform(0.3, 1)

    def depth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        level = np.sqrt(x * x + (y / aspect) ** 2) + 1e-6
        return (1 - level) * level / (np.sqrt(x * x + (y / aspect**2) ** 2) + 1e-6)

    return depth


def box(random: Generator) -> Field:
    corner = math.pi / 4 if random.random() < 0.25 else random.uniform(0.06, math.pi / 4)
    return lambda x, y: np.minimum(math.cos(corner) - abs(x), math.sin(corner) - abs(y))


def polygon(random: Generator) -> Field:
    sides = int(random.choice([3, 3, 4, 5, 6]))
    corners = (
        2 * np.pi * (np.arange(sides + 1) + np.resize(random.uniform(-0.2, 0.2, sides), sides + 1))
    )
    corners /= sides
    faces = [
        (math.cos((a + b) / 2), math.sin((a + b) / 2), math.cos((b - a) / 2))
        for a, b in pairwise(corners)
    ]
    return lambda x, y: np.min([reach - c * x - s * y for c, s, reach in faces], axis=0)


def star(random: Generator) -> Field:
    terms = [
        (int(random.integers(2, 8)), random.uniform(0.05, 0.4) / (1 + j), random.uniform(0, 7))
        for j in range(random.integers(1, 4))
    ]
    widest = 1 + sum(height for _, height, _ in terms)

    def depth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        angle = np.arctan2(y, x)
        rim = 1 + sum(height * np.cos(order * angle + phase) for order, height, phase in terms)
        return rim / widest - np.sqrt(x * x + y * y)

    return depth


def stroke(random: Generator) -> Field:
    """A thick line with a few bends, like a letter."""
    width = random.uniform(0.05, 0.22)
    number = random.integers(3, 6)
    points = (
        (1 - width) * random.uniform(0.4, 1, number) * np.exp(2j * np.pi * random.random(number))
    )
    return _along(points, width)


def curve(random: Generator, width: float) -> Field:
    """A smooth line, which reaches `width` to either side of its middle."""
    number = random.integers(3, 7)
    knots = np.sqrt(random.random(number)) * np.exp(2j * np.pi * random.random(number))
    points = CubicSpline(np.arange(number), knots)(np.linspace(0, number - 1, 4 * number))
    return _along((1 - width) * points / max(1, abs(points).max()), width)


def fading(depth: Field, width: float) -> Field:
    """A texture that falls to zero over the last `width` before a shape's edge."""
    return lambda x, y: np.clip(depth(x, y) / width, 0, 1) ** 0.7


def _along(points: np.ndarray, width: float) -> Field:
    """Return the shape within `width` of the straight lines that join these complex points."""
    segments = [(complex(a), complex(b - a)) for a, b in pairwise(points)]

    def depth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        squares = []
        for start, run in segments:
            u, v = x - start.real, y - start.imag
            along = np.clip((u * run.real + v * run.imag) / abs(run) ** 2, 0, 1)
            squares.append((u - along * run.real) ** 2 + (v - along * run.imag) ** 2)
        return width - np.sqrt(np.min(squares, axis=0))

    return depth


def bars(random: Generator) -> Field:
    """A few bars at right angles, which make crosses, corners and combs."""
    pieces = []
    for _ in range(random.integers(2, 5)):
        half = np.array([random.uniform(0.35, 0.7), random.uniform(0.05, 0.22)])
        half = half[:: random.choice([1, -1])]
        centre = (0.7 - half) * random.choice([-1, 0, 1, random.uniform(-1, 1)], 2)
        pieces.append([float(value) for value in (*half, *centre)])
    return lambda x, y: np.max(
        [np.minimum(w - abs(x - u), h - abs(y - v)) for w, h, u, v in pieces], axis=0
    )


def waves(random: Generator, highest: float, number: int) -> Field:
    """A sum of plane waves with a variance of about a half."""
    vectors = highest * random.uniform(0.3, 1, number) * np.exp(2j * np.pi * random.random(number))
    terms = [(float(w.real), float(w.imag), random.uniform(0, 7)) for w in vectors]
    return lambda x, y: (
        np.sum([np.cos(u * x + v * y + p) for u, v, p in terms], axis=0) / number**0.5
    )


def islands(random: Generator) -> Field:
    highest = random.uniform(4, 12)
    height, level = waves(random, highest, 6), random.uniform(-0.2, 0.6)
    return lambda x, y: np.minimum(2 * (height(x, y) - level) / highest, 1 - np.sqrt(x * x + y * y))


def lattice(random: Generator) -> Field:
    """Stripes, a chequerboard or an array of dots."""
    outer, rate, kind = solid(random), random.uniform(4, 14), random.integers(3)

    def depth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        across, along = np.cos(rate * x), np.cos(rate * y)
        return np.minimum(outer(x, y), (across, across * along, across + along - 0.8)[kind] / rate)

    return depth


def hollow(random: Generator) -> Field:
    outer, wall = solid(random), random.uniform(0.06, 0.5)
    return lambda x, y: wall / 2 - abs(outer(x, y) - wall / 2)


def cut(random: Generator) -> Field:
    """A shape with another taken out of it, which makes crescents, arcs and notches."""
    outer, bite = (hollow if random.random() < 0.4 else solid)(random), solid(random)
    size, shift = random.uniform(0.4, 0.9), random.uniform(0.3, 0.9)
    return lambda x, y: np.minimum(outer(x, y), -size * bite((x - shift) / size, y / size))


def solid(random: Generator) -> Field:
    return (circle, circle, ellipse, ellipse, box, box, polygon, star)[random.integers(8)](random)


def any_shape(random: Generator) -> Field:
    makers = (solid, hollow, cut, stroke, bars, islands, lattice)
    return makers[random.choice(7, p=(0.56, 0.15, 0.08, 0.07, 0.07, 0.035, 0.035))](random)


def texture(random: Generator, size: float) -> Field:
    """A factor within [-1, 1] for a part of radius `size`: a bump, a grating or a mottle."""
    kind = random.random()
    if kind < 0.45:
        power = random.uniform(0.7, 5)
        return lambda x, y: np.maximum(1 - x * x - y * y, 0) ** power
    grating = kind < 0.75
    pattern = waves(random, size * (36 if grating else random.uniform(4, 20)), 1 if grating else 5)
    mean = 0.0 if random.random() < 0.4 else random.uniform(0.4, 0.8)
    return lambda x, y: mean + (1 - mean) * np.clip(pattern(x, y), -1, 1)
