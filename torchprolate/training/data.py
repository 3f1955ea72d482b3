"""The data module: simulated or given examples, served in seeded batches with fresh noise."""

import math
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import lightning
import numpy as np
from torch import Tensor
from torch.utils.data import DataLoader

from .. import _arguments
from .._memory import fits
from .._progress import progress_bar
from ..acquisition import Acquisition
from ..equations import DEFAULT_EQUATION, equation_named
from ..findings import collecting, note, report, spelling
from ..harmonics import needed_directions
from ..inverse.layer import LowRankInverse, plainest_method
from ..io.loading import open_fields
from ..measurement.survey import Survey
from ..prolate.basis import ProlateBasis, check_cutoff
from ..run.disk import DEFAULT_PIXELS
from ..scattering.scenes import SceneFamily
from .batches import Batch, Noise
from .cache import SHARD, ExampleCache, ExamplesOnDisk
from .groups import Group, Shard, in_memory, on_disk
from .pair_checks import check_against_solver
from .pairs import Pairs, pair_examples, pairs_in_file, pairs_in_memory
from .rigs import Rig, acquisitions_of
from .runs import Steps
from .settings import as_setting, check_sources, reading_options, unused
from .simulation import Simulator, family_settings

_TRAIN, _VALIDATION, _ORDER, _NOISE, _TEST = range(5)  # independent random streams
_SPLIT_NAMES = {_TRAIN: "train", _VALIDATION: "validation", _TEST: "test"}
_PAIRS_IN_A_SHARD = 256
_USUAL_SCENES, _USUAL_RESOLUTION = 20_000, 0.7
MOST_BYTES_IN_MEMORY = 2**31  # of one process's training examples; more are read from disk
_MOST_WAVENUMBERS, _MOST_CUTOFFS = 64, 16


class ScatteringData(lightning.LightningDataModule):
    """Pairs of the fixed layer's coefficients and the true ones.

    Args:
        wavenumber: k, or a list that the steps take in turn. Leave it out to take it from
            `measurement` or `pairs`.
        radius: The radius of the imaging disk.
        cutoff: The layer's cutoff, or a list. Every wavenumber is trained with every cutoff,
            and the first is the model's default.
        damping: The layer's damping, for least squares.
        rigs: An `Acquisition`, or a list of them or of `Rig`, which are simulated in turn. The
            default is the far field in 100 × 100 directions or, for a list of wavenumbers, in as
            many as each needs.
        measurement: A measurement file, whose wavenumber and acquisition replace the above.
        pairs: Data with their true contrasts, to train on instead of simulations: a file with
            stacks of `far_field` and `contrast`, a `Dataset` of (data, contrast), or two tensors.
            The last two need `wavenumber`, and `rigs` unless they are complete far fields.
        load_options: Keywords of `torchprolate.load` for either file, such as the frequency.
        family: The distribution of simulated scenes: a `SceneFamily`, or any object with its
            `draw`.
        scenes: How many to simulate for training, in all. Larger wavenumbers get fewer.
        validation_scenes: How many for validation, and as many others for a test. Of `pairs`, at
            most the last tenth, which serves both.
        resolution: The solver's resolution.
        cache: A folder that keeps the examples between runs.
        noise: The largest level of the paper's multiplicative noise.
        additive_noise: The largest level of white noise.
        gain_error: The standard deviation of a complex error in each scan's calibration.
        clean_share: The share of examples that get none of the three.
        batch_size: Examples in a step, for each process. Of a list of wavenumbers, the smallest
            gets this many, and the others as many as take about the same time.
        steps_per_epoch: Steps in an epoch, after which come a validation and a checkpoint.
        seed: Fixes the scenes, their order and the noise.
        equation: By default that of the file, or else the scalar one.
    """

    def __init__(
        self,
        wavenumber: float | list[float] | None = None,
        radius: float = 1.0,
        cutoff: float | list[float] = 0.1,
        damping: float | None = None,
        rigs: list[Rig] | list[Acquisition] | Acquisition | None = None,
        measurement: str | None = None,
        pairs: Any = None,
        load_options: dict[str, Any] | None = None,
        family: SceneFamily = SceneFamily(),  # noqa: B008
        scenes: int = _USUAL_SCENES,
        validation_scenes: int = 500,
        resolution: float = _USUAL_RESOLUTION,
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
        self._pairs_file = pairs if isinstance(pairs, str | PathLike) else None
        check_sources(rigs, measurement, self._pairs_file, family)
        if wavenumber is None and not (measurement or self._pairs_file):
            raise ValueError("there is no wavenumber. Give data.wavenumber or data.measurement.")
        self.wavenumber, self.radius = wavenumber, radius
        self.cutoff, self.damping = cutoff, damping
        self._listed = isinstance(wavenumber, list | tuple)
        if self._listed and (measurement or pairs is not None):
            raise ValueError(
                "a file or pairs are trained on at one wavenumber. Give one, and not a list."
            )
        self._wavenumbers = _as_list("data.wavenumber", wavenumber, _MOST_WAVENUMBERS)
        self._cutoffs = list(map(check_cutoff, _as_list("data.cutoff", cutoff, _MOST_CUTOFFS)))
        if len(set(self._wavenumbers)) < len(self._wavenumbers):
            raise ValueError("data.wavenumber lists a value twice. Give each once.")
        rigs = [rigs] if isinstance(rigs, Acquisition | Rig) else rigs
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
        unused(
            "no file is read", load_options=load_options and not (measurement or self._pairs_file)
        )
        if pairs is not None:
            unused(
                "the pairs take the place of simulations",
                family=family != SceneFamily(),
                scenes=scenes != _USUAL_SCENES,
                resolution=resolution != _USUAL_RESOLUTION,
            )

    @cached_property
    def _survey(self) -> Survey | None:
        path = self.measurement or self._pairs_file
        if not path:
            return None
        with spelling(as_setting):
            return open_fields(path, reading_options(self.wavenumber, self.load_options))

    @cached_property
    def _pairs(self) -> Pairs | None:
        if self._pairs_file is not None and self._survey is not None:
            return pairs_in_file(self._survey, self.radius)
        return None if self.pairs is None else pairs_in_memory(self.pairs)

    @cached_property
    def groups(self) -> list[Group]:
        """The layers and the examples of each wavenumber."""
        wavenumbers = self._wavenumbers if self._survey is None else [self._survey.wavenumber]
        groups = [
            Group(self._layers_at(k), self._cutoffs, place) for place, k in enumerate(wavenumbers)
        ]
        dampings = {layer.damping for group in groups for layer in group.layers}
        if len(dampings) > 1:
            raise ValueError("some of data.rigs need damping and others none. Give data.damping.")
        if dampings != {None} and len(set(self._cutoffs)) > 1:
            raise ValueError("a damped layer is trained with one cutoff. Give one data.cutoff.")
        return groups

    def _acquisitions_at(self, wavenumber: complex) -> list[Acquisition]:
        if self._survey is not None:
            return [self._survey.acquisition]
        given = acquisitions_of(self.rigs)
        if self._pairs is not None:
            return [self._pairs.rig_among(given)]
        if given:
            return given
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
            self.equation
            or (self._survey and self._survey.measurement.equation)
            or DEFAULT_EQUATION
        )
        acquisitions = self._acquisitions_at(wavenumber)
        with collecting():  # a network is the remedy for too few directions
            return [
                LowRankInverse(
                    wavenumber,
                    acquisition,
                    self.radius,
                    min(self._cutoffs),
                    DEFAULT_PIXELS if self._pairs is None else self._pairs.pixels,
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

    @cached_property
    def _family_settings(self) -> dict[str, Any]:
        layer = self.layers[0]
        return (
            {} if self._pairs else family_settings(self.family, layer.wavenumber.real, layer.radius)
        )

    def _settings_of(self, group: Group) -> dict[str, Any]:
        simulation = {"family": self._family_settings, "resolution": self.resolution}
        source = {"pairs_checksum": self._pairs.checksum} if self._pairs else simulation
        return group.geometry | source | {"seed": self.seed}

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
        source = {"pairs": self._pairs.scenes} if self._pairs else {"scenes": self.scenes}
        levels = {name: getattr(self, name) for name in ("noise", "additive_noise", "gain_error")}
        return source | levels | self._family_settings

    def setup(self, stage: str) -> None:
        """Make or load the examples of a stage. For training, they are this process's own share."""
        trainer = self.trainer
        self._rank, world = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        whole = getattr(trainer and trainer.lightning_module, "loss", None) is not None
        if whole and len(self.layers) > 1:
            raise ValueError("model.loss gets the data of one rig. Give only one of data.rigs.")
        counts = self._counts(world)
        needed_bytes = sum(
            train * group.example_bytes(whole) for group, (train, _) in counts.items()
        )
        # Joining the shards takes as much again.
        streamed = needed_bytes > world * MOST_BYTES_IN_MEMORY or not fits(2 * needed_bytes, None)
        folder, trains = self.cache, stage not in ("validate", "test")
        if self._pairs is not None and trains and self._rank == 0:
            layer = self.layers[0]
            geometry = layer.wavenumber, layer.acquisition, layer.radius, layer.equation
            check_against_solver(self._pairs, *geometry)
        if trains and streamed and folder is None:
            self._scratch = TemporaryDirectory(prefix="torchprolate-")
            folder = self._scratch.name
        total = sum(trains * train // world + held for train, held in counts.values())
        shown = False if self._rank > 0 else None
        with progress_bar(shown, total=total, desc="making examples", unit="scene") as bar:
            for group, (train, held) in counts.items():
                cache = None
                if folder is not None:
                    subfolder = f"k{group.layers[0].wavenumber.real:.9g}" if self._listed else ""
                    cache = ExampleCache(Path(folder, subfolder), self._settings_of(group))
                shards = partial(self._shards, group, whole, train)
                if stage == "test":
                    group.test = in_memory(shards(_TEST, held, 0, 1), cache, bar.update)
                else:
                    group.validation = in_memory(shards(_VALIDATION, held, 0, 1), cache, bar.update)
                if trains and streamed and cache is not None:
                    group.train = on_disk(
                        shards(_TRAIN, train, self._rank, world), cache, bar.update
                    )
                elif trains:
                    group.train = in_memory(
                        shards(_TRAIN, train, self._rank, world), cache, bar.update
                    )

    def _counts(self, world: int) -> dict[Group, tuple[int, int]]:
        """Return how many scenes each group has for training, and for validation."""
        if self._pairs is not None:
            total = self._pairs.scenes
            held = min(self.validation_scenes, max(1, total // 10))
            if total - held < world:
                raise ValueError(
                    f"{self._pairs.name} has {total} scenes. Give at least {world + 1}."
                )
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
        self, group: Group, whole: bool, train: int, split: int, total: int, rank: int, world: int
    ) -> list[Shard]:
        """Return one process's shards of a split with `total` scenes. `train` are for training."""
        if self._pairs is not None:
            offset = 0 if split == _TRAIN else train
            mine = range(offset + total * rank // world, offset + total * (rank + 1) // world)
            make = partial(pair_examples, self._pairs, group.layers[0], seed=self.seed, whole=whole)
            return [
                (f"{'whole-' * whole}pairs-{part.start}-{part.stop}", partial(make, part))
                for part in _split(mine, _PAIRS_IN_A_SHARD)
            ]
        device = self.trainer.strategy.root_device if self.trainer else "cpu"
        simulators = [
            Simulator(layer.to(device), self.family, self.resolution, whole)
            for layer in group.layers
        ]
        # Each wavenumber of a list has scenes of its own.
        seed = [self.seed, split, *[round(1000 * group.kr)] * self._listed]
        size, shards = min(SHARD, max(1, total // (world * len(simulators)))), list[Shard]()
        for number, indices in enumerate(_split(range(total), size)):
            name = f"{'whole-' * whole}{_SPLIT_NAMES[split]}-{number:05d}"
            name += f"-{size}-{len(indices)}" * (len(indices) != SHARD)
            shards.append((name, partial(simulators[number % len(simulators)], seed, indices)))
        return shards[rank::world]

    def _batch_size_of(self, group: Group) -> int:
        most = max(other.weight for other in self.groups)
        return max(1, round(self.batch_size * group.weight / most))

    def batch(self, step: int) -> Batch:
        """Return the noisy inputs and the targets of a step. Nothing else affects them."""
        number, place = divmod(step, len(self.groups))
        group, seed = self.groups[place], [self.seed, _NOISE, self._rank, step]
        examples = group.draw(number, self._batch_size_of(group), (self.seed, _ORDER, self._rank))
        random, size = np.random.default_rng(seed), len(examples)
        noisy = random.random(size) >= self.clean_share
        levels = [
            self.gain_error * (1j * random.normal(size=size) + random.normal(size=size)),
            self.noise * random.uniform(-1, 1, size),
            self.additive_noise * random.random(size) * np.exp(2j * math.pi * random.random(size)),
        ]
        cutoff = (number + place) % len(self._cutoffs)
        return group.batch(examples, cutoff, Noise(noisy * np.stack(levels), seed))

    def images(self, coefficients: Tensor, basis: int = 0) -> Tensor:
        """Synthesize ``(batch, modes)``, whose basis has the place `basis` in `bases`."""
        place, cutoff = divmod(basis, len(self._cutoffs))
        return self.groups[place].images(coefficients, cutoff)

    def train_dataloader(self) -> Steps:
        return Steps(self)

    def _clean_batches(self, split: str) -> Any:
        batches: Any = [
            group.batch(examples, 0, None)
            for group in self.groups
            for examples in getattr(group, split).split(self._batch_size_of(group))
        ]
        return DataLoader(batches, batch_size=None)

    def val_dataloader(self) -> Any:
        return self._clean_batches("validation")

    def test_dataloader(self) -> Any:
        return self._clean_batches("test")


def _as_list(name: str, given: Any, most: int) -> list[Any]:
    values = list(given) if isinstance(given, list | tuple) else [given]
    if not 0 < len(values) <= most:
        raise ValueError(f"{name} lists {len(values)} values. Give from 1 to {most}.")
    return values


def _split(indices: range, size: int) -> list[range]:
    return [indices[start : start + size] for start in range(0, len(indices), size)]
