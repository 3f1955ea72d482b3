"""Scenes with no edges, from which the sharpener learns when to add nothing."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

from ..pixels import pixel_centres


def softened(random: Generator, image: np.ndarray, size: float) -> np.ndarray:
    """Return a scene's image blurred, or in its place bumps, soft gratings or a random field."""
    pixels, kind = len(image), random.random()
    centres = pixel_centres(pixels).astype(np.float32)
    places = centres + 1j * centres[:, None]
    if kind < 0.25:
        image = gaussian_filter(image, random.uniform(0.4, 2) / size * pixels / 2)
    elif kind < 0.37:
        cycles = np.fft.fftfreq(pixels, 2 / pixels) * 2 * np.pi / (random.uniform(0.2, 1) * size)
        spectrum = np.fft.fft2(random.standard_normal(image.shape))
        field = np.fft.ifft2(spectrum * np.exp(-(cycles**2 + cycles[:, None] ** 2))).real
        image = (field / field.std() + random.choice([0, 2])) * _bump(random, places, 0.45, 0)
    else:
        count = random.choice([1, 1, 1, 2, 3, 4])
        packets = [_packet(random, places, size) * random.uniform(0.3, 1) for _ in range(count)]
        image = np.sum(packets, axis=0)
    return image * np.clip((1 - abs(places)) * 25, 0, 1)


def _bump(random: Generator, places: np.ndarray, least: float, reach: float) -> np.ndarray:
    width = least * (0.6 / least) ** random.random()
    centre = reach * (1 - 1.5 * width) * random.random() ** 0.5 * 1j ** random.uniform(0, 4)
    local = (places - centre) * 1j ** random.uniform(0, 4) / width
    squares = local.real**2 + (local.imag * random.choice([1, random.uniform(1, 2.5)])) ** 2
    if random.random() < 0.35:
        return np.maximum(1 - squares / 2.5, 0) ** random.uniform(1.5, 4)
    return np.exp(-(squares ** random.choice([1, 1, 1.5, 2])))


def _packet(random: Generator, places: np.ndarray, size: float) -> np.ndarray:
    bump = _bump(random, places, min(1.4 / size, 0.5), 0.9)
    if random.random() < 0.35:
        return bump
    along = (places * 1j ** random.uniform(0, 4)).real * random.uniform(0.3, 2) * size
    return bump * (random.choice([0, 0, 1, 2]) + np.cos(along + random.uniform(0, 2 * np.pi)))
