"""Scenes to score methods on, with their data and their truth: drawn, or from a file."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .._files import StrPath
from ..acquisition import Acquisition
from ..findings import note, report
from ..inverse.layer import LowRankInverse
from ..io.conventions import Conventions
from ..io.images import stored_contrasts
from ..io.loading import surveys_of, with_phases
from ..io.wavenumbers import choose_wavenumber
from ..metrics import SCORE_SIZE
from ..pixels import ray_phases
from ..scattering import Disc, Phantom, PixelImage, Scattering, cylinder_far_field
from ..scattering.analysis import analysis_for
from ..scattering.overlays import point_in_disk
from ..scattering.scenes import SceneFamily, random_discs
from .measures import SSIM_WINDOW

# Training draws from [seed, 0 to 4, index], so no seed can make these its scenes.
STREAM = 77
_MOST_PIXELS = 256  # across a file's contrasts; finer ones are averaged
Rigs = Sequence[tuple[complex, Acquisition]]  # the wavenumbers, ascending, each with its sensors


@dataclass
class Scenes:
    """Each has the scenes on its first axis.

    Attributes:
        data: Complex ``(scenes, observation, incidence)``. A file's have wavenumbers second.
        coefficients: The true ones, at the highest wavenumber.
        images: The true averages over pixels.
    """

    data: Tensor
    coefficients: Tensor
    images: Tensor


def disc_benchmark(
    layer: LowRankInverse, count: int, seed: int = 0
) -> Iterator[tuple[Tensor, Phantom]]:
    """Yield the disc benchmark's scenes, with data from the exact series."""
    for index in range(count):
        discs = random_discs(np.random.default_rng([seed, STREAM, index]), layer.radius)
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
    generators = (np.random.default_rng([seed, STREAM + 1, index]) for index in itertools.count())
    scenes = (family.draw(random, layer.wavenumber.real, layer.radius) for random in generators)
    pairs = ((solver(scene), scene) for scene in scenes)
    # One scene in thousands is empty, and has no relative error.
    return itertools.islice((pair for pair in pairs if (pair[0].abs() > 0).any()), count)


class StoredScenes:
    """The pairs of a file, at its wavenumbers up to `highest`.

    Attributes:
        rigs: Those wavenumbers, each with its sensors.
        origin: Where they come from. It may state the radius of the disk that they span.
        pixels: How many to score on.
    """

    def __init__(self, path: StrPath, highest: float | None) -> None:
        sweep = surveys_of(path, Conventions(wavenumber=highest))
        wavenumbers = np.array([survey.wavenumber for survey in sweep])
        self._sweep = sweep[: choose_wavenumber(wavenumbers, highest, wavenumbers[-1].real) + 1]
        top = with_phases(self._sweep[-1])
        self._contrasts = stored_contrasts(path, top.shape)
        self.rigs = [(survey.wavenumber, survey.acquisition) for survey in self._sweep]
        self.count, self.equation = len(top), top.measurement.equation
        self.origin = top.origin
        self.pixels = min(_MOST_PIXELS, max(SSIM_WINDOW, *self._contrasts(0, 1).shape[1:]))

    def pairs(self, count: int, radius: float) -> Iterator[tuple[Tensor, Phantom]]:
        """Yield the first scenes, but for any that is empty and so has no relative error."""
        empty = 0
        for index in range(count):
            scene = PixelImage(self._contrasts(index, index + 1)[0], radius)
            if scene.values.any():
                yield torch.cat([survey.read(index, index + 1) for survey in self._sweep]), scene
            else:
                empty += 1
        name = self.origin.name
        if empty == count:
            raise ValueError(f"{name}: all its contrasts are zero. Give scenes with a scatterer.")
        if empty:
            report(
                note("empty_scenes", f"{empty} of its scenes are empty, and are not scored."), name
            )


def collect(
    layer: LowRankInverse, pairs: Iterable[tuple[Tensor, Phantom]], pixels: int = SCORE_SIZE
) -> Scenes:
    """Compute the truth of each scene, on the modes of a layer."""
    analysis = analysis_for(layer)
    rows = [
        (
            data,
            analysis(scene),
            torch.from_numpy(scene.image(pixels, layer.radius)),
        )
        for data, scene in pairs
    ]
    return Scenes(
        *(
            torch.stack([tensor.to("cpu", torch.complex64) for tensor in column])
            for column in zip(*rows, strict=True)
        )
    )
