"""The data module: simulated or given examples, served in seeded batches with fresh noise."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader
from tqdm import tqdm

from .. import _arguments
from ..acquisition import Acquisition
from ..equations import DEFAULT_EQUATION, equation_named
from ..findings import collecting, note, report
from ..harmonics import needed_directions
from ..inverse.layer import LowRankInverse, plainest_method
from ..io.conventions import Conventions
from ..io.loading import open_fields
from ..measurement.survey import Survey
from ..prolate.basis import ProlateBasis, check_cutoff
from ..scattering.scenes import SceneFamily
from .cache import SHARD, ExampleCache, ExamplesOnDisk
from .groups import Group, Shard, in_memory, on_disk
from .pairs import pair_examples
from .rigs import Rig
from .runs import Steps
from .simulation import Simulator

_TRAIN, _VALIDATION, _ORDER, _NOISE = range(4)  # independent random streams
MOST_BYTES_IN_MEMORY = 2**31  # of one process's training examples; more are read from disk
_MOST_WAVENUMBERS, _MOST_CUTOFFS = 64, 16


@dataclass
class Batch:
    """The examples of one step. It unpacks as the pair ``inputs, coefficients``.

    Attributes:
        inputs: The fixed layer's coefficients, complex ``(batch, modes)``.
        coefficients: The true ones.
        basis: The place of their basis in `ScatteringData.bases`.
    """

    inputs: Tensor
    coefficients: Tensor
    basis: int = 0

    def __iter__(self) -> Iterator[Tensor]:
        return iter((self.inputs, self.coefficients))

    def __getitem__(self, place: int) -> Tensor:
        return tuple(self)[place]


class ScatteringData(lightning.LightningDataModule):
    """Pairs of the fixed layer's coefficients and the true ones.

    Args:
        wavenumber: k, or a list that the steps take in turn. Leave it out to take it from
            `measurement` or `pairs`.
        radius: The radius of the imaging disk.
        cutoff: The layer's cutoff, or a list. Every wavenumber is trained with every cutoff,
            and the first is the model's default.
        damping: The layer's damping, for least squares.
        rigs: The acquisitions to simulate, in turn. The default is the far field in 100 × 100
            directions or, for a list of wavenumbers, in as many as each needs.
        measurement: A measurement file, whose wavenumber and acquisition replace the above.
        pairs: A file with `far_field` and `contrast` stacks, to train on instead of simulations.
        load_options: Keywords of `torchprolate.load` for either file, such as the frequency.
        family: The distribution of simulated scenes.
        scenes: How many to simulate for training, in all. Larger wavenumbers get fewer.
        validation_scenes: How many for validation. Of `pairs`, at most the last tenth.
        resolution: The solver's resolution.
        cache: A folder that keeps simulated examples between runs.
        noise: The largest level of the paper's multiplicative noise.
        additive_noise: The largest level of white noise.
        gain_error: The standard deviation of a complex error in each scan's calibration.
        clean_share: The share of examples that get none of the three.
        batch_size: Examples in a step, for each process. Of a list of wavenumbers, the smallest
            gets this many, and the others as many as take about the same time.
        steps_per_epoch: Steps between validations and checkpoints.
        seed: Fixes the scenes, their order and the noise.
        equation: By default that of the file, or else the scalar one.
    """

    def __init__(
        self,
        wavenumber: float | list[float] | None = None,
        radius: float = 1.0,
        cutoff: float | list[float] = 0.1,
        damping: float | None = None,
        rigs: list[Rig] | None = None,
        measurement: str | None = None,
        pairs: str | None = None,
        load_options: dict[str, Any] | None = None,
        family: SceneFamily = SceneFamily(),  # noqa: B008
        scenes: int = 20_000,
        validation_scenes: int = 500,
        resolution: float = 0.7,
        cache: str | None = None,
        noise: float = 0.3,
        additive_noise: float = 0.02,
        gain_error: float = 0.0,
        clean_share: float = 0.4,
        batch_size: int = 64,
        steps_per_epoch: int = 250,
        seed: int = 0,
        equation: str | None = None,
    ) -> None:
        super().__init__()
        self.equation = equation and equation_named(equation).name
        if sum(source is not None for source in (rigs, measurement, pairs)) > 1:
            raise ValueError(
                "data.rigs, data.measurement and data.pairs exclude each other. Keep one."
            )
        if wavenumber is None and not (measurement or pairs):
            raise ValueError("there is no wavenumber. Give data.wavenumber or data.measurement.")
        self.wavenumber, self.radius = wavenumber, radius
        self.cutoff, self.damping = cutoff, damping
        self._listed = isinstance(wavenumber, list | tuple)
        if self._listed and (measurement or pairs):
            raise ValueError("a file is trained on at one wavenumber. Give one, and not a list.")
        self._wavenumbers = _as_list("data.wavenumber", wavenumber, _MOST_WAVENUMBERS)
        self._cutoffs = list(map(check_cutoff, _as_list("data.cutoff", cutoff, _MOST_CUTOFFS)))
        if len(set(self._wavenumbers)) < len(self._wavenumbers):
            raise ValueError("data.wavenumber lists a value twice. Give each once.")
        self.rigs, self.family, self.resolution, self.cache = rigs, family, resolution, cache
        self.measurement, self.pairs, self.load_options = measurement, pairs, load_options or {}
        self.scenes = _arguments.count("data.scenes", scenes, 10**9)
        self.validation_scenes = _arguments.count(
            "data.validation_scenes", validation_scenes, 10**9
        )
        self.batch_size = _arguments.count("data.batch_size", batch_size, 10**6)
        self.steps_per_epoch = _arguments.count("data.steps_per_epoch", steps_per_epoch, 10**9)
        self.noise, self.additive_noise, self.gain_error = noise, additive_noise, gain_error
        self.clean_share, self.seed = clean_share, seed

    @cached_property
    def _scans(self) -> Survey | None:
        path = self.measurement or self.pairs
        options: dict[str, Any] = {"wavenumber": self.wavenumber} | self.load_options
        return open_fields(path, Conventions(**options)) if path else None

    @cached_property
    def groups(self) -> list[Group]:
        """The layers and the examples of each wavenumber."""
        wavenumbers = self._wavenumbers if self._scans is None else [self._scans.wavenumber]
        groups = [Group(self._layers_at(k), self._cutoffs) for k in wavenumbers]
        dampings = {layer.damping for group in groups for layer in group.layers}
        if len(dampings) > 1:
            raise ValueError("some of data.rigs need damping and others none. Give data.damping.")
        if dampings != {None} and len(set(self._cutoffs)) > 1:
            raise ValueError("a damped layer is trained with one cutoff. Give one data.cutoff.")
        return groups

    def _acquisitions_at(self, wavenumber: complex) -> list[Acquisition]:
        if self._scans is not None:
            return [self._scans.acquisition]
        if self.rigs:
            return [rig.acquisition() for rig in self.rigs]
        needed = needed_directions(_arguments.size_parameter(wavenumber, self.radius)) + 1
        if not self._listed and needed > Rig.observation + 1:
            report(
                note(
                    "few_directions",
                    f"the default of {Rig.observation} directions is too few at this kR. Give "
                    f"data.rigs, such as [{{observation: {needed}, incidence: {needed}}}].",
                )
            )
        return [(Rig(needed, needed) if self._listed else Rig()).acquisition()]

    def _layers_at(self, wavenumber: complex) -> list[LowRankInverse]:
        equation = (
            self.equation or (self._scans and self._scans.measurement.equation) or DEFAULT_EQUATION
        )
        acquisitions = self._acquisitions_at(wavenumber)
        with collecting():  # a network is the remedy for too few directions
            return [
                LowRankInverse(
                    wavenumber,
                    acquisition,
                    self.radius,
                    min(self._cutoffs),
                    method=plainest_method(acquisition, self.damping),
                    damping=self.damping,
                    equation=equation,
                )
                for acquisition in acquisitions
            ]

    @property
    def layers(self) -> list[LowRankInverse]:
        """The fixed layer of each acquisition, at the first wavenumber and the smallest cutoff."""
        return self.groups[0].layers

    @cached_property
    def bases(self) -> list[ProlateBasis]:
        """The basis of each wavenumber with each cutoff; the cutoff changes fastest."""
        return [basis for group in self.groups for basis in group.bases]

    @property
    def train_examples(self) -> Tensor | ExamplesOnDisk:
        """This process's examples at the first wavenumber, ``(scenes, 4, modes)``."""
        return self.groups[0].train

    @property
    def validation_examples(self) -> Tensor:
        """Likewise, those for validation."""
        return self.groups[0].validation

    def _settings_of(self, group: Group) -> dict[str, Any]:
        simulation = {"family": asdict(self.family), "resolution": self.resolution}
        return group.geometry | ({} if self.pairs else simulation) | {"seed": self.seed}

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that determines a clean example."""
        settings = self._settings_of(self.groups[0])
        if len(self.bases) > 1:
            settings |= {"wavenumber": self._wavenumbers, "cutoff": self._cutoffs}
        return settings

    @property
    def description(self) -> dict[str, Any]:
        """The range of the training scenes, for the weights file."""
        source = (
            {"pairs": len(self._scans)} if self.pairs and self._scans else {"scenes": self.scenes}
        )
        levels = {name: getattr(self, name) for name in ("noise", "additive_noise", "gain_error")}
        return source | levels | ({} if self.pairs else asdict(self.family))

    def setup(self, stage: str) -> None:
        """Make or load this process's own share of the examples."""
        trainer = self.trainer
        self._rank, world = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        counts = self._counts(world)
        needed_bytes = sum(train * group.example_bytes for group, (train, _) in counts.items())
        streamed = needed_bytes > world * MOST_BYTES_IN_MEMORY
        folder = None if self.pairs else self.cache
        if streamed and folder is None:
            self._scratch = TemporaryDirectory(prefix="torchprolate-")
            folder = self._scratch.name
        total = sum(train // world + held for train, held in counts.values())
        with tqdm(total=total, desc="making examples", unit="scene", disable=self._rank > 0) as bar:
            for group, (train, held) in counts.items():
                cache = None
                if folder is not None:
                    subfolder = f"k{group.layers[0].wavenumber.real:.9g}" if self._listed else ""
                    cache = ExampleCache(Path(folder, subfolder), self._settings_of(group))
                training, validation = self._shards(group, train, held, world)
                group.validation = in_memory(validation, cache, bar.update)
                group.train = (on_disk if streamed else in_memory)(training, cache, bar.update)  # type: ignore[arg-type]

    def _counts(self, world: int) -> dict[Group, tuple[int, int]]:
        """Return how many scenes each group has for training, and for validation."""
        if self.pairs and self._scans is not None:
            total = len(self._scans)
            held = min(self.validation_scenes, max(1, total // 10))
            if total - held < world:
                raise ValueError(f"{self.pairs} has {total} scenes. Give at least {world + 1}.")
            return {self.groups[0]: (total - held, held)}
        if self.scenes < world:
            raise ValueError(f"data.scenes is {self.scenes}. Give at least one for each process.")
        weights = sum(group.weight for group in self.groups)
        held = math.ceil(self.validation_scenes / len(self.groups))
        return {
            group: (max(world, round(self.scenes * group.weight / weights)), held)
            for group in self.groups
        }

    def _shards(
        self, group: Group, train: int, held: int, world: int
    ) -> tuple[list[Shard], list[Shard]]:
        """Return this process's shards for training, and all those for validation."""
        if self.pairs and self._scans is not None:
            make = partial(pair_examples, self._scans, group.layers[0], seed=self.seed)
            first, last = (train * rank // world for rank in (self._rank, self._rank + 1))
            mine: list[Shard]
            validation: list[Shard]
            mine, validation = (
                [(f"pairs-{part.start}", partial(make, part)) for part in _split(chosen, 8 * 32)]
                for chosen in (range(first, last), range(train, train + held))
            )
            return mine, validation
        device = self.trainer.strategy.root_device if self.trainer else "cpu"
        simulators = [
            Simulator(layer.to(device), self.family, self.resolution) for layer in group.layers
        ]
        # Each wavenumber of a list has scenes of its own.
        stream = [round(1000 * group.kr)] if self._listed else []

        def shards(name: str, split: int, total: int, world: int) -> list[Shard]:
            size, found = min(SHARD, max(1, total // (world * len(simulators)))), []
            for number, indices in enumerate(_split(range(total), size)):
                label = f"{name}-{number:05d}" + f"-{size}-{len(indices)}" * (len(indices) != SHARD)
                simulator = simulators[number % len(simulators)]
                found.append((label, partial(simulator, [self.seed, split, *stream], indices)))
            return list(found)

        mine = shards("train", _TRAIN, train, world)[self._rank :: world]
        return mine, shards("validation", _VALIDATION, held, 1)

    def _batch_size_of(self, group: Group) -> int:
        most = max(other.weight for other in self.groups)
        return max(1, round(self.batch_size * group.weight / most))

    def batch(self, step: int) -> Batch:
        """Return the noisy inputs and the targets of a step. Nothing else affects them."""
        number, place = divmod(step, len(self.groups))
        group, cutoff = self.groups[place], (number + place) % len(self._cutoffs)
        examples = group.draw(number, self._batch_size_of(group), (self.seed, _ORDER, self._rank))
        clean, truth, scaled, white = examples[..., group.kept_modes[cutoff]].unbind(1)

        random, size = np.random.default_rng([self.seed, _NOISE, self._rank, step]), len(clean)
        noisy = random.random(size) >= self.clean_share
        levels = noisy * np.stack(
            [
                1j * self.gain_error * random.normal(size=size)
                + self.gain_error * random.normal(size=size),
                self.noise * random.uniform(-1, 1, size),
                self.additive_noise
                * random.random(size)
                * np.exp(2j * math.pi * random.random(size)),
            ]
        )
        gain, first, second = torch.from_numpy(levels[..., None]).to(clean.dtype)
        inputs = (1 + gain) * (clean + first * scaled + second * white)
        return Batch(inputs, truth, place * len(self._cutoffs) + cutoff)

    def validation_batch(self, place: int, scenes: slice) -> Batch:
        """Return clean validation examples of the wavenumber at `place`, with the first cutoff."""
        group = self.groups[place]
        clean, truth = group.validation[scenes, :2, group.kept_modes[0]].unbind(1)
        return Batch(clean, truth, place * len(self._cutoffs))

    def train_dataloader(self) -> Steps:
        return Steps(self)

    def val_dataloader(self) -> Any:
        batches: Any = [
            self.validation_batch(place, slice(start, start + self._batch_size_of(group)))
            for place, group in enumerate(self.groups)
            for start in range(0, len(group.validation), self._batch_size_of(group))
        ]
        return DataLoader(batches, batch_size=None)


def _as_list(name: str, given: Any, most: int) -> list[Any]:
    values = list(given) if isinstance(given, list | tuple) else [given]
    if not 0 < len(values) <= most:
        raise ValueError(f"{name} lists {len(values)} values. Give from 1 to {most}.")
    return values


def _split(indices: range, size: int) -> list[range]:
    return [indices[start : start + size] for start in range(0, len(indices), size)]
