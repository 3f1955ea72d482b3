"""Scores of a model beside its fixed layer, on scenes whose truth is known."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .hybrid.model import HybridInverse
from .inverse.layer import LowRankInverse
from .metrics import SCORE_SIZE, relative_error
from .pixels import ray_phases
from .scattering import Disc, Phantom, Scattering, add_noise, cylinder_far_field
from .scattering.analysis import analysis_for
from .scattering.overlays import point_in_disk
from .scattering.scenes import SceneFamily, random_discs
from .sharpening.methods import sharpen

# Training draws from [seed, 0 to 4, index], so no seed can make these its scenes.
_STREAM = 77
# Scattering is called strong by the fixed layer's coefficient error on clean data.
STRENGTHS = {"weak": (0.0, 0.3), "medium": (0.3, 0.8), "strong": (0.8, np.inf)}


@dataclass
class Scenes:
    """Data, true coefficients, and true pixel averages at `SCORE_SIZE`, each with a first axis."""

    data: Tensor
    coefficients: Tensor
    images: Tensor


def disc_benchmark(
    layer: LowRankInverse, count: int, seed: int = 0
) -> Iterator[tuple[Tensor, Phantom]]:
    """Yield the disc benchmark's scenes, with data from the exact series."""
    for index in range(count):
        discs = random_discs(np.random.default_rng([seed, _STREAM, index]), layer.radius)
        yield (
            cylinder_far_field(discs, layer.wavenumber, layer.acquisition, layer.equation),
            sum(discs[1:], discs[0]),
        )


def disc_group(
    random: np.random.Generator, count: int, kr: float, most_contrast: float, most_phase: float
) -> list[Disc]:
    """Draw separate discs in the unit disk, with a phase of at most 50% to 100% of `most_phase`."""
    circles: list[tuple[complex, float]] = []
    while len(circles) < count:
        radius = random.uniform(0.08, 0.25)
        centre = point_in_disk(random, 0.97 - radius)
        if all(abs(centre - other) > radius + size for other, size in circles):
            circles.append((centre, radius))
    contrasts = most_contrast * random.uniform(0.2, 1, count)
    phase = random.uniform(0.5, 1) * most_phase
    for _ in range(4):  # the phase is not quite linear in the contrast
        discs = [Disc(r, q, (c.real, c.imag)) for (c, r), q in zip(circles, contrasts, strict=True)]
        image = torch.from_numpy(sum(discs[1:], discs[0]).image(96))
        contrasts *= min(1, phase / float(ray_phases(image, kr, 36).abs().max()))
    return discs


def mixed_scenes(
    layer: LowRankInverse, count: int, family: SceneFamily, seed: int = 0
) -> Iterator[tuple[Tensor, Phantom]]:
    """Return fresh scenes of a family, with data from a finer solver than training uses."""
    solver = Scattering(
        layer.wavenumber, layer.acquisition, layer.radius, resolution=1.25, equation=layer.equation
    )
    generators = (np.random.default_rng([seed, _STREAM + 1, index]) for index in itertools.count())
    scenes = (family.draw(random, layer.wavenumber.real, layer.radius) for random in generators)
    pairs = ((solver(scene), scene) for scene in scenes)
    # One scene in thousands is empty, and has no relative error.
    return itertools.islice((pair for pair in pairs if (pair[0].abs() > 0).any()), count)


def collect(layer: LowRankInverse, pairs: Iterable[tuple[Tensor, Phantom]]) -> Scenes:
    """Compute the truth of each scene."""
    analysis = analysis_for(layer)
    rows = [
        (data, analysis(scene), torch.from_numpy(scene.image(SCORE_SIZE, layer.radius)))
        for data, scene in pairs
    ]
    return Scenes(
        *(
            torch.stack([tensor.to(torch.complex64) for tensor in column])
            for column in zip(*rows, strict=True)
        )
    )


@torch.no_grad()
def reconstructions(
    model: HybridInverse, data: Tensor, sharpened: bool
) -> dict[str, tuple[Tensor, Tensor]]:
    """Return coefficients and images of the fixed layer, the model and perhaps its sharpening."""
    results: dict[str, tuple[Tensor, Tensor]] = {
        "fixed layer": model.inverse(data),
        "hybrid": model(data),
    }
    if sharpened:
        coefficients = results["hybrid"][0]
        results["sharpened"] = coefficients, sharpen(model.inverse, coefficients)
    return results


def scene_errors(
    model: HybridInverse, scenes: Scenes, noise: float, sharpened: bool
) -> dict[str, Tensor]:
    """Return each method's coefficient and contrast error on each scene, as ``(scenes, 2)``."""
    results = reconstructions(model, add_noise(scenes.data, noise, seed=_STREAM), sharpened)
    return {
        name: torch.stack(
            [relative_error(c, scenes.coefficients), relative_error(image, scenes.images, 2)], dim=1
        )
        for name, (c, image) in results.items()
    }


def score(
    model: HybridInverse, scenes: Scenes, noises: list[float], sharpened: bool
) -> list[dict[str, Any]]:
    """Return mean errors by noise level, strength of scattering and method."""
    strength = relative_error(model.inverse.project(scenes.data), scenes.coefficients)
    groups = {"all": strength >= 0} | {
        name: (low <= strength) & (strength < high) for name, (low, high) in STRENGTHS.items()
    }
    rows = []
    for noise in noises:
        errors = scene_errors(model, scenes, noise, sharpened)
        rows += [
            {
                "noise": noise,
                "strength": group,
                "scenes": int(chosen.sum()),
                "method": method,
                "coefficient_error": values[chosen, 0].mean().item(),
                "contrast_error": values[chosen, 1].mean().item(),
            }
            for group, chosen in groups.items()
            if chosen.any()
            for method, values in errors.items()
        ]
    return rows
