"""Where the scenes of the unrolled model's training come from: a family, images, or pairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from ..io.contrasts import ImageStack, Overview
from ..metrics import SCORE_SIZE
from ..pixels import averaged, touching_disk
from ..scattering.rendering import for_a_sweep
from ..scattering.scenes import SceneFamily
from .episodes import Bench
from .pair_checks import check_against_solver
from .pairs import MOST_PIXELS, Pairs
from .random_rigs import Instrument
from .simulation import drawn, family_settings


class Examples(NamedTuple):
    """Scans at each rung, with no noise added, and their contrasts on a bench's pixels."""

    data: list[Tensor]
    contrast: Tensor


class SceneSource(Protocol):
    """Gives scenes to train on, or others that are *held back* for validation."""

    @property
    def pixels(self) -> int:
        """Across the images that the user is likely to ask for."""

    @property
    def held_back(self) -> float:
        """How many scenes are."""

    def examples(self, random: Generator, bench: Bench, count: int, validates: bool) -> Examples:
        """Return so many scenes. They all differ, if there are enough."""

    def description(self, wavenumber: float, radius: float) -> dict[str, Any]:
        """Return what identifies these scenes in a checkpoint."""

    def check(self, instrument: Instrument) -> None:
        """Look at all the scenes, before any time is spent on them."""


def _pools(places: np.ndarray) -> list[np.ndarray]:
    """Return the places to train on, and the last tenth."""
    return np.split(places, [-max(1, len(places) // 10)])


def _chosen(random: Generator, places: np.ndarray, count: int, validates: bool) -> list[int]:
    pool = _pools(places)[validates]
    return list(random.choice(pool, count, replace=count > len(pool)).tolist())


def _on_the_bench(images: Tensor, bench: Bench) -> Tensor:
    inside = touching_disk(bench.pixels, bench.pixels, images.device)
    return (averaged(images, bench.pixels) * inside).to(bench.device)


@dataclass(frozen=True)
class FromFamily:
    """Fresh scenes, which are simulated at each step."""

    family: SceneFamily
    pixels: int = SCORE_SIZE
    held_back: float = np.inf

    def examples(self, random: Generator, bench: Bench, count: int, validates: bool) -> Examples:
        rungs, _, radius = bench.instrument
        family, highest = for_a_sweep(self.family, [k for k, _ in rungs]), rungs[-1][0].real
        contrast = bench.contrasts([drawn(family, random, highest, radius) for _ in range(count)])
        return Examples(bench.simulate(contrast), contrast)

    def description(self, wavenumber: float, radius: float) -> dict[str, Any]:
        return {"family": family_settings(self.family, wavenumber, radius)}

    def check(self, instrument: Instrument) -> None:
        """Each scene is checked when it is drawn."""


@dataclass(frozen=True)
class FromImages:
    """The user's contrasts, which are simulated at each step."""

    stack: ImageStack

    @cached_property
    def _overview(self) -> Overview:
        self.stack.check_as_contrasts()
        if len((overview := self.stack.overview()).filled) < 2:
            raise ValueError(
                f"{self.stack.name}: {len(overview.filled)} of its images are not empty. Give at "
                "least 2, and better some hundreds."
            )
        return overview

    @property
    def pixels(self) -> int:
        return min(MOST_PIXELS, max(self.stack.shape))

    @property
    def held_back(self) -> float:
        return len(_pools(self._overview.filled)[1])

    def examples(self, random: Generator, bench: Bench, count: int, validates: bool) -> Examples:
        chosen = _chosen(random, self._overview.filled, count, validates)
        read = np.concatenate([self.stack.read(place, place + 1) for place in chosen])
        images = torch.from_numpy(read.astype(np.complex64))
        return Examples(bench.simulate(images.to(bench.device)), _on_the_bench(images, bench))

    def description(self, wavenumber: float, radius: float) -> dict[str, Any]:
        return {"images": len(self._overview.filled), "checksum": self._overview.checksum}

    def check(self, instrument: Instrument) -> None:
        self.description(0, 0)  # which reads them all


@dataclass(frozen=True)
class FromPairs:
    """The user's scans with their contrasts, at each rung."""

    rungs: Sequence[Pairs]

    @property
    def pixels(self) -> int:
        return self.rungs[0].pixels

    @property
    def held_back(self) -> float:
        return len(_pools(np.arange(self.rungs[0].scenes))[1])

    def examples(self, random: Generator, bench: Bench, count: int, validates: bool) -> Examples:
        chosen = _chosen(random, np.arange(self.rungs[0].scenes), count, validates)
        rungs = zip(self.rungs, bench.instrument.rungs, strict=True)
        read = [[pairs.finite(rig, scene) for scene in chosen] for pairs, (_, rig) in rungs]
        data = [torch.cat([scan for scan, _ in scenes]) for scenes in read]
        return Examples(data, _on_the_bench(torch.cat([image for _, image in read[0]]), bench))

    def description(self, wavenumber: float, radius: float) -> dict[str, Any]:
        checksums = [pairs.checksum for pairs in self.rungs]
        return {"pairs": self.rungs[0].scenes, "pairs_checksum": checksums}

    def check(self, instrument: Instrument) -> None:
        rungs, equation, radius = instrument
        if self.rungs[0].scenes < 2:
            raise ValueError(f"{self.rungs[0].name} has 1 scene. Give at least 2.")
        for pairs, (_, rig) in zip(self.rungs, rungs, strict=True):
            pairs.check_every_scene(rig)
        check_against_solver(self.rungs[0], *rungs[0], radius, equation)
