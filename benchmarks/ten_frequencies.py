"""Strong, smooth scenes at k = 2π · (1, …, 10), after the recipe of HPS-CNN (arXiv 2512.10123).

The errors are drawn against time in ten-frequencies.png.
"""

import math
import time
from itertools import combinations
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from numpy.random import Generator
from timing import options
from torch import Tensor

import torchprolate as tp
from torchprolate.fitting.models.waves import WaveModel
from torchprolate.harmonics import needed_directions
from torchprolate.metrics import relative_error
from torchprolate.pixels import inside_disk, pixel_centres, resampled
from torchprolate.plotting import panels, save_figure

PIXELS, RADIUS, WAVENUMBERS = 192, 0.5, 2 * np.pi * np.arange(1, 11)
_PLACES = RADIUS * (pixel_centres(PIXELS) + 1j * pixel_centres(PIXELS)[:, None])
Trace = list[tuple[float, float]]  # seconds, and the contrast error then


def filtered(image: np.ndarray, half_width: float) -> np.ndarray:
    cycles = np.fft.fftfreq(PIXELS, 1 / PIXELS)
    gain = 0.5 ** ((cycles**2 + cycles[:, None] ** 2) / half_width**2)
    return np.fft.ifft2(np.fft.fft2(image) * gain).real


def bodies(random: Generator) -> list[np.ndarray]:
    """Return the masks of a square, a triangle and an ellipse."""

    def frame(reach: float) -> np.ndarray:
        centre = complex(*random.uniform(-reach, reach, 2))
        return (_PLACES - centre) * np.exp(2j * np.pi * random.random())

    def polygon(sides: int, apothem: float) -> np.ndarray:
        normals = np.exp(2j * np.pi * np.arange(sides) / sides)
        return (frame(0.15)[..., None] * normals).real.max(axis=-1) < apothem

    sizes, own = random.uniform(0.1, 0.15, 3), frame(0.1)
    ellipse = np.hypot(own.real / sizes[2], own.imag / random.uniform(0.05, 0.1)) < 1
    return [polygon(4, sizes[0] / 2), polygon(3, sizes[1] / 2), ellipse]


def scene(random: Generator) -> Tensor:
    ground = filtered(random.standard_normal((PIXELS, PIXELS)), 4)
    ground = 2 * (ground - ground.min()) / np.ptp(ground) * (abs(_PLACES) < 0.4)
    while True:
        masks = bodies(random)
        if not any((one & other).any() for one, other in combinations(masks, 2)):
            image = filtered(np.where(np.any(masks, axis=0), 2.0, ground), 16)
            return torch.from_numpy(image * inside_disk(PIXELS))


def measured(truth: Tensor, noise: float) -> list[tp.Measurement]:
    """Return far fields from a solver that is finer than the inversion's finest, in float64."""
    sweep, count = [], needed_directions(WAVENUMBERS[-1] * RADIUS) + 5
    for seed, k in enumerate(WAVENUMBERS):
        solver = tp.Scattering(k, count, RADIUS, resolution=2.5, dtype=torch.float64)
        data = tp.scattering.add_noise(solver(truth), noise, "additive", seed=seed)
        sweep.append(tp.Measurement(data, k, solver.acquisition))
    return sweep


def automatic(sweep: list[tp.Measurement], truth: Tensor) -> Trace:
    """Run the product, and note each image that it solves the model for."""
    seen, began, solve = [], time.perf_counter(), WaveModel.linearise

    def noted(model: WaveModel, parts: Tensor) -> Any:
        if model.field_level is None:  # else it is the unrolled model's, for a start or a bar
            seen.append((time.perf_counter() - began, parts[0, 0].clone()))
        return solve(model, parts)

    with patch.object(WaveModel, "linearise", noted):
        result = tp.reconstruct(
            sweep, auto=True, radius=RADIUS, size=PIXELS, lossless=True, min_contrast=0
        )
    seen.append((time.perf_counter() - began, result.image.real))
    return [(t, float(relative_error(resampled(q, PIXELS), truth, 2))) for t, q in seen]


def main() -> None:
    chosen = options(__doc__, count=10, noise=0.0, seed=0)
    (figure, axes), ends = panels(1, 1, "Ten frequencies"), []
    for number in range(chosen.count):
        truth = scene(np.random.default_rng([chosen.seed, number]))
        trace = automatic(measured(truth, chosen.noise), truth)
        reached = next((t for t, error in trace if error <= 0.01), math.nan)
        print(f"{number}: {trace[-1][1]:.4f} in {trace[-1][0]:.0f} s; 0.01 after {reached:.1f} s")
        axes[0, 0].loglog(*zip(*trace, strict=True), label=f"scene {number + 1}")
        ends.append(trace[-1])
    print("mean: {:.0f} s, contrast error {:.4f}".format(*np.mean(ends, axis=0)))
    axes[0, 0].set(xlabel="seconds", ylabel="contrast error", xlim=(0.5, None))
    axes[0, 0].axhline(0.0078, color="0.4", linestyle="--", label="HPS-CNN")
    axes[0, 0].legend()
    figure.set_size_inches(5.5, 4)
    save_figure(figure, "ten-frequencies.png")


if __name__ == "__main__":
    main()
