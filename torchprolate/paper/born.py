"""Experiments on Born far fields with 20% multiplicative noise."""

import numpy as np
import torch
from torch import Tensor

from ..acquisition import Acquisition
from ..inverse.nearest import nearest_entries
from ..metrics import SCORE_SIZE
from ..pixels import pixel_centres
from ..prolate.basis import paper_cutoff
from ..scattering import Phantom, add_noise, born_far_field, phantom
from .common import NOISE, Case, Experiment, contrast_error, grid, invert, truth


def _data(scene: Phantom, wavenumber: float, count: int = 100) -> Tensor:
    return add_noise(born_far_field(scene, wavenumber, count), NOISE)


def _case(title: str, scene: Phantom, wavenumber: float, count: int = 100) -> Case:
    return invert(title, scene, _data(scene, wavenumber, count), wavenumber, paper_cutoff(NOISE))


def directions() -> Experiment:
    """The square from 50² to 500² directions."""
    cases = [_case(f"{n} × {n}", phantom("square"), 15, n) for n in (50, 100, 200, 500)]
    return grid(cases, 2, "The square at k = 15, with 20% multiplicative noise")


def increasing_stability() -> Experiment:
    """Three rectangles at k = 15 to 40."""
    cases = [_case(f"k = {k}", phantom("three-rectangles"), k) for k in range(15, 41, 5)]
    return grid(cases, 3, "Born data, 100 × 100, with 20% multiplicative noise")


def near_boundary() -> Experiment:
    """Rectangles near the rim at k = 15 to 40."""
    scene = phantom("rim-rectangles")
    cases = [_case(f"k = {k}", scene, k) for k in (15, 20, 25, 30, 40)]
    return grid([truth(scene), *cases], 3, "Born data, 100 × 100, with 20% multiplicative noise")


def _by_fft(title: str, scene: Phantom, wavenumber: float) -> Case:
    """Invert the data nearest to an m × m grid, m = 4k/π, with zero outside the disk."""
    m = round(4 * wavenumber / np.pi)
    steps = np.arange(m) - m // 2
    nodes = np.stack(np.meshgrid(steps, steps), axis=-1) * 2 / m
    values = _data(scene, wavenumber).numpy().ravel()[nearest_entries(Acquisition(100, 100), nodes)]
    values *= (np.linalg.norm(nodes, axis=-1) <= 1) / wavenumber**2

    def image(size: int) -> Tensor:
        waves = np.exp(-1j * np.pi * np.outer(pixel_centres(size), steps))
        return torch.from_numpy(waves @ values @ waves.T / 4)

    # The FFT has m pixels. The same Fourier series on the scoring grid is fairer to it.
    numbers = {"contrast_error": contrast_error(image(SCORE_SIZE), scene)}
    return Case(title, image(m), {"wavenumber": wavenumber, "fft": numbers})


def fft_comparison() -> Experiment:
    """The comparison with the FFT at k = 4π and 10π."""
    scene = phantom("three-rectangles")
    cases = [
        method(f"{name}, k = {multiple}π", scene, multiple * np.pi)
        for multiple in (4, 10)
        for name, method in (("low rank", _case), ("FFT", _by_fft))
    ]
    return grid(cases, 2, "Born data, 100 × 100, with 20% multiplicative noise")
