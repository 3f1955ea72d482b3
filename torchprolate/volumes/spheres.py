"""The exact series for concentric spheres, and their holograms. It shares nothing with the fit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.polynomial.legendre import legval
from scipy.special import spherical_jn, spherical_yn
from torch import Tensor

from ..harmonics import full_order
from ..pixels import pixel_centres
from ..prolate.quadrature import equispaced
from .views import Views

_TRUE_VOXELS = 96  # across the truth that a file of the cell holds, at most


class Spheres(NamedTuple):
    """Layers about a `centre` (x, y, z), each an outer radius and a contrast, from the inside."""

    layers: Sequence[tuple[float, complex]]
    centre: tuple[float, float, float] = (0, 0, 0)

    def volume(self, z: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return about the averages over the voxels with these centres."""
        x0, y0, z0 = self.centre
        distance = np.sqrt((z[:, None, None] - z0) ** 2 + (y[:, None] - y0) ** 2 + (x - x0) ** 2)
        steps = -np.diff([q for _, q in self.layers], append=0)
        shares = (np.clip(0.5 + (r - distance) / (x[1] - x[0]), 0, 1) for r, _ in self.layers)
        return np.asarray(sum(step * share for step, share in zip(steps, shares, strict=True)))

    def far_field(self, wavenumber: float, cosines: np.ndarray) -> np.ndarray:
        """Return F at the cosines of scattering angles, if the centre were the origin."""
        degrees = np.arange(full_order(wavenumber * self.layers[-1][0]) + 1)
        indices = [np.sqrt(1 + q + 0j) for _, q in self.layers] + [1 + 0j]

        def waves(index: complex, radius: float) -> list[np.ndarray]:
            x = index * wavenumber * radius
            return [
                f(degrees, x, d) * index**d for d in (0, 1) for f in (spherical_jn, spherical_yn)
            ]

        mixed = np.zeros(len(degrees), dtype=complex)  # each layer's field is j + mixed · y
        with np.errstate(all="ignore"):  # high degrees overflow in a small layer, and miss it
            for (radius, _), inner, outer in zip(self.layers, indices, indices[1:], strict=False):
                j, y, dj, dy = waves(inner, radius)
                slope = (dj + mixed * dy) / (j + mixed * y)
                j, y, dj, dy = waves(outer, radius)
                mixed = np.nan_to_num((slope * j - dj) / (dy - slope * y), posinf=0, neginf=0)
        response = mixed / (1j - mixed)
        return -4j * np.pi / wavenumber * legval(cosines, (2 * degrees + 1) * response)

    def holograms(self, views: Views) -> Tensor:
        """Return the total over the incident field on the detector, without waves that decay."""
        k, padded = views.wavenumber, [3 * count for count in views.shape]
        rows, pixels = (views.frequencies(count).numpy() for count in padded)
        angles, (x, y, z), frames = np.linspace(0, np.pi, 8192), self.centre, []
        pattern = self.far_field(k, np.cos(angles))
        for view in (views[j : j + 1] for j in range(len(views))):
            axial = view.axial(*map(view.frequencies, padded))[0].numpy()
            (a, b), c, turn = view.tilts[0].tolist(), float(view.cosines), float(view.turns)
            cosines = a * (pixels / k + a) + b * (rows[:, None] / k + b) + c * axial
            along, depth = (
                x * math.cos(turn) + z * math.sin(turn),
                z * math.cos(turn) - x * math.sin(turn),
            )
            corner = [(count - 1) / 2 * views.pixel_size for count in views.shape]
            phase = k * (axial - c) * (float(view.distances) - depth)
            phase = phase - rows[:, None] * (y + corner[0]) - pixels * (along + corner[1])
            # This is 1 / cos, except near grazing.
            fade = np.minimum(axial / 0.25, 1) ** 2 / np.maximum(axial, 1e-6)
            fade *= axial**2 >= 1 - (views.aperture or 1) ** 2
            far = np.interp(np.arccos(cosines.clip(-1, 1)), angles, pattern)
            field = np.fft.ifft2(0.5j / k * fade * far * np.exp(1j * phase)) / views.pixel_size**2
            frames.append(1 + field[: views.shape[0], : views.shape[1]])
        return torch.from_numpy(np.array(frames, dtype=np.complex64))


def cell(width: float, wavenumber: float, phase: float = 3.0) -> Spheres:
    """Return a nucleolus, a nucleus and a cytoplasm, off the centre of a detector this wide."""
    radii, excess = width * np.array([0.05, 0.16, 0.3]), np.array([1.6, 0.65, 1.0])
    excess *= phase / (2 * wavenumber * np.diff(radii, prepend=0) @ excess)
    layers = list(zip(radii.tolist(), ((1 + excess) ** 2 - 1).tolist(), strict=True))
    return Spheres(layers, (0.06 * width, -0.03 * width, 0.04 * width))


def turning_cell(count: int, pixels: int, aperture: float | None = None) -> dict[str, Any]:
    """Return the variables of a file with `count` holograms of a cell in water, in micrometres.

    `aperture` is the numerical one of the objective.
    """
    pixel_size, wavelength, water = 0.139, 0.647, 1.335
    k, turns = 2 * math.pi * water / wavelength, torch.from_numpy(equispaced(count))
    views = Views(k, pixel_size, (pixels, pixels), turns, turns.new_zeros(count, 2), 0 * turns)
    views = replace(views, aperture=aperture and aperture / water)
    radius = pixels * pixel_size / 2
    spheres, centres = cell(2 * radius, k), radius * pixel_centres(min(pixels, _TRUE_VOXELS))
    return ({"numerical_aperture": aperture} if aperture else {}) | {
        "holograms": spheres.holograms(views),
        "contrast": spheres.volume(centres, centres, centres).astype(np.float32),
        "contrast_radius": radius,
        "turns": turns,
        "wavenumber": k,
        "pixel_size": pixel_size,
        "line_distance": 0.0,
        "medium_index": water,
    }
