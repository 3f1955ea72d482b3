"""Random crowds, periodic structures, flat bodies and strokes.

Lengths are in units of the imaging disk's radius, so the wavelength is 2π / kR. Contrasts are
relative: the scene family scales the whole scene afterwards.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from . import shapes
from .overlays import Part, point_in_disk, random_turn

_RIM = 0.99  # no part reaches farther from the centre
_MOST_PARTS = 48
_PLACEMENT_TRIES = 12


def crowd(random: Generator, kr: float) -> list[Part]:
    """Draw from 1 to 48 separate parts of either sign, in free space or within a larger body."""
    count = int(_log_uniform(random, 1.5, min(_MOST_PARTS, 4 + 1.5 * kr)))
    negative_share = random.choice([0, 0.5, 1], p=(0.55, 0.25, 0.2))
    only_discs, alike = random.random() < 0.6, random.random() < 0.35
    loss = random.uniform(0, 0.5) * (random.random() < 0.15)
    parts, centre, reach = [], 0j, _RIM
    if random.random() < 0.25:
        parts.append(_body(random, shapes.solid(random), random.uniform(0.1, 0.7)))
        centre, reach = parts[0].centre, 0.8 * parts[0].size
    elif random.random() < 0.3:
        reach = random.uniform(0.4, _RIM)
        centre = point_in_disk(random, _RIM - reach)

    roomy = reach * min(0.5, 0.65 / math.sqrt(count))  # the largest parts that leave room for all
    largest = roomy if random.random() < 0.5 else _log_uniform(random, min(roomy, 2 / kr), roomy)
    placed: list[Part] = []
    for _ in range(count):
        size = largest * (0.8 if alike else random.uniform(0.3, 1))
        strength = 1 if alike else random.uniform(0.15, 1)
        sign = -1 if random.random() < negative_share else 1
        for _ in range(_PLACEMENT_TRIES):
            place = centre + point_in_disk(random, reach - size)
            if all(abs(place - other.centre) > size + other.size for other in placed):
                shape = (shapes.circle if only_discs else shapes.any_shape)(random)
                contrast = strength * complex(sign, loss)
                placed.append(Part(shape, None, place, size, random_turn(random), contrast, True))
                break
    return parts + placed


def flat_bodies(random: Generator, kr: float) -> list[Part]:
    """Draw up to four uniform bodies that touch or stand apart, some with coatings or cores."""
    count = int(random.choice(4, p=(0.35, 0.3, 0.2, 0.15))) + 1
    is_lossy, alike = random.random() < 0.25, random.random() < 0.3
    negative_share = random.choice([0, 0.4, 1], p=(0.8, 0.13, 0.07))

    def material() -> complex:
        sign = -1 if random.random() < negative_share else 1
        return random.uniform(0.12, 1) * complex(sign, is_lossy * 1.4 * random.random() ** 2)

    bodies: list[Part] = []
    cores: list[Part] = []
    for _ in range(count):
        size = random.uniform(0.15, 0.97) * count ** random.uniform(-0.7, -0.2)
        for _ in range(_PLACEMENT_TRIES):
            place = point_in_disk(random, _RIM - size)
            if all(abs(place - other.centre) > size + other.size for other in bodies):
                break
            size *= 0.95
        shape = (shapes.solid if random.random() < 0.75 else shapes.any_shape)(random)
        contrast = bodies[0].contrast if alike and bodies else material()
        bodies.append(Part(shape, None, place, size, random_turn(random), contrast, False))
        if (kind := random.random()) < 0.15:  # a core of the same shape leaves a coating
            inner = size * random.uniform(0.5, 0.92)
            cores.append(replace(bodies[-1], size=inner, contrast=material()))
        elif kind < 0.4 and size > 0.3:
            for _ in range(random.integers(1, 4)):
                inner = size * random.uniform(0.1, 0.45)
                centre = place + point_in_disk(random, 0.85 * size - inner)
                core = shapes.solid(random), None, centre, inner, random_turn(random)
                cores.append(Part(*core, material() * random.uniform(0.3, 3), False))
    return bodies + cores


def strokes(random: Generator, kr: float) -> list[Part]:
    """Draw up to three thin curves of one material, as in handwriting, wires or vessels."""
    width, size = _log_uniform(random, 0.025, 0.16), random.uniform(0.55, 0.97)
    contrast = complex(1 if random.random() < 0.9 else -1, 0.5 * (random.random() < 0.1))
    centre, is_soft, parts = point_in_disk(random, _RIM - size), random.random() < 0.4, []
    for _ in range(random.integers(1, 4)):
        depth = shapes.curve(random, width)
        texture = shapes.fading(depth, width) if is_soft else None
        parts.append(Part(depth, texture, centre, size, 1, contrast, False))
    return parts


def periodic(random: Generator, kr: float) -> list[Part]:
    """Draw stripes, a chequerboard, an array of dots or concentric rings, within an outline."""
    outline = shapes.solid(random)
    body = _body(random, outline, 1.0)
    # The finest period is half a wavelength, which is the finest that scatters.
    rate = _log_uniform(random, 4, max(8, 2 * kr * body.size))
    pattern = _pattern(random, rate)
    sign = -1 if random.random() < 0.3 else 1
    level = random.choice([0, -0.5, random.uniform(-1, 1)], p=(0.5, 0.2, 0.3))  # between the cells
    if random.random() < 0.25:
        body.texture = lambda x, y: (pattern(x, y) + 1 + 2 * level) / 2
        body.contrast = complex(sign)
        return [body]

    def cells(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.minimum(outline(x, y), pattern(x, y) / rate)

    top = Part(cells, None, body.centre, body.size, body.turn, complex(sign), True)
    body.contrast = complex(sign * level)
    return [body, top] if level else [top]


def _pattern(random: Generator, rate: float) -> shapes.Field:
    """Return a periodic function, within about ±1, with the spatial frequency `rate`."""
    shift, threshold = random.uniform(0, 2 * math.pi), random.uniform(0, 0.6)
    slant = math.sqrt(0.75)
    patterns: list[shapes.Field] = [
        lambda x, y: np.cos(rate * x + shift) - threshold,
        lambda x, y: np.cos(rate * x + shift) * np.cos(rate * y),
        lambda x, y: (np.cos(rate * x + shift) + np.cos(rate * y)) / 2 - threshold,
        lambda x, y: (
            (np.cos(rate * x) + 2 * np.cos(rate * x / 2) * np.cos(rate * slant * y)) / 3 - threshold
        ),
        lambda x, y: np.cos(rate * np.sqrt(x * x + y * y) + shift) - threshold,
    ]
    return patterns[random.choice(5, p=(0.2, 0.35, 0.2, 0.15, 0.1))]


def _body(random: Generator, shape: shapes.Field, contrast: float) -> Part:
    size = random.uniform(0.4, 0.97)
    centre = point_in_disk(random, _RIM - size)
    return Part(shape, None, centre, size, random_turn(random), complex(contrast), True)


def _log_uniform(random: Generator, least: float, most: float) -> float:
    return least * (most / least) ** random.random()
