"""The data module: simulated or given examples, served in seeded batches with fresh noise."""

import math
from dataclasses import asdict
from functools import cached_property, lru_cache, partial
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, TensorDataset
from tqdm import tqdm

from .. import _checks
from ..equations import check_equation
from ..inverse.layer import LowRankInverse, plainest_method
from ..io.conventions import Conventions
from ..io.scans import Scans, open_scans
from ..scattering.scenes import SceneFamily
from .cache import SHARD, ExampleCache
from .pairs import pair_examples
from .rigs import Rig, fingerprint
from .runs import Steps
from .simulation import Simulator

_TRAIN, _VALIDATION, _ORDER, _NOISE = range(4)  # independent random streams


class ScatteringData(lightning.LightningDataModule):
    """Pairs of the fixed layer's coefficients and the true ones.

    Args:
        wavenumber: k. Leave it out to take it from `measurement` or `pairs`.
        radius: The radius of the imaging disk.
        cutoff: The layer's cutoff.
        damping: The layer's damping, for least squares.
        rigs: The acquisitions to simulate, in turn; by default 100 × 100 far-field directions.
        measurement: A measurement file, whose wavenumber and acquisition replace the above.
        pairs: A file with `far_field` and `contrast` stacks, to train on instead of simulations.
        load_options: Keywords of `torchprolate.load` for either file, such as the frequency.
        family: The distribution of simulated scenes.
        scenes: How many to simulate for training.
        validation_scenes: How many for validation. Of `pairs`, at most the last tenth.
        resolution: The solver's resolution.
        cache: A folder that keeps simulated examples between runs.
        noise: The largest level of the paper's multiplicative noise.
        additive_noise: The largest level of white noise.
        gain_error: The standard deviation of a complex error in each scan's calibration.
        clean_share: The share of examples that get none of the three.
        batch_size: Examples in a step, for each process.
        steps_per_epoch: Steps between validations and checkpoints.
        seed: Fixes the scenes, their order and the noise.
        equation: By default that of the file, or else the scalar one.
    """

    def __init__(
        self,
        wavenumber: float | None = None,
        radius: float = 1.0,
        cutoff: float = 0.1,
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
        self.equation = equation and check_equation(equation)
        if sum(source is not None for source in (rigs, measurement, pairs)) > 1:
            raise ValueError(
                "data.rigs, data.measurement and data.pairs exclude each other. Keep one."
            )
        if wavenumber is None and not (measurement or pairs):
            raise ValueError("there is no wavenumber. Give data.wavenumber or data.measurement.")
        self.wavenumber, self.radius, self.cutoff, self.damping = (
            wavenumber,
            radius,
            cutoff,
            damping,
        )
        self.rigs, self.family, self.resolution, self.cache = rigs, family, resolution, cache
        self.measurement, self.pairs, self.load_options = measurement, pairs, load_options or {}
        self.scenes = _checks.count("data.scenes", scenes, 10**9)
        self.validation_scenes = _checks.count("data.validation_scenes", validation_scenes, 10**9)
        self.batch_size = _checks.count("data.batch_size", batch_size, 10**6)
        self.steps_per_epoch = _checks.count("data.steps_per_epoch", steps_per_epoch, 10**9)
        self.noise, self.additive_noise, self.gain_error = noise, additive_noise, gain_error
        self.clean_share, self.seed = clean_share, seed

    @cached_property
    def _scans(self) -> Scans | None:
        path = self.measurement or self.pairs
        options: dict[str, Any] = {"wavenumber": self.wavenumber} | self.load_options
        return open_scans(path, Conventions(**options)) if path else None

    @cached_property
    def layers(self) -> list[LowRankInverse]:
        """The fixed layer of each acquisition."""
        if self._scans is None:
            wavenumber, acquisitions = (
                self.wavenumber,
                [r.acquisition() for r in self.rigs or [Rig()]],
            )
        else:
            wavenumber, acquisitions = self._scans.wavenumber, [self._scans.acquisition]
        assert wavenumber is not None
        equation = self.equation or (self._scans and self._scans.recording.equation) or "scalar"
        with _checks.without_warnings():  # a network is the remedy for too few directions
            layers = [
                LowRankInverse(
                    wavenumber,
                    one,
                    self.radius,
                    self.cutoff,
                    method=plainest_method(one, self.damping),
                    damping=self.damping,
                    equation=equation,
                )
                for one in acquisitions
            ]
        if len({layer.damping for layer in layers}) > 1:
            raise ValueError("some of data.rigs need damping and others none. Give data.damping.")
        return layers

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that determines a clean example."""
        first = self.layers[0]
        geometry = {
            name: getattr(first, name) for name in ("wavenumber", "radius", "cutoff", "damping")
        }
        if first.wavenumber.imag:
            geometry["wavenumber"] = str(first.wavenumber)  # JSON has no complex numbers
        geometry["acquisitions"] = [fingerprint(layer.acquisition) for layer in self.layers]
        if first.equation != "scalar":  # what was stored before there were others has no entry
            geometry["equation"] = first.equation
        if self.pairs:
            return geometry | {"seed": self.seed}
        return geometry | {
            "family": asdict(self.family),
            "resolution": self.resolution,
            "seed": self.seed,
        }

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
        if self.pairs and self._scans is not None:
            total = len(self._scans)
            held = min(self.validation_scenes, max(1, total // 10))
            ends = [(total - held) * rank // world for rank in (self._rank, self._rank + 1)]
            if total - held < world:
                raise ValueError(f"{self.pairs} has {total} scenes. Give at least {world + 1}.")
            self.train_examples, self.validation_examples = (
                pair_examples(self._scans, self.layers[0], chosen, self.seed)
                for chosen in (range(*ends), range(total - held, total))
            )
            return
        if self.scenes < world:
            raise ValueError(f"data.scenes is {self.scenes}. Give at least one for each process.")
        device = trainer.strategy.root_device if trainer else "cpu"
        simulators = [
            Simulator(layer.to(device), self.family, self.resolution) for layer in self.layers
        ]
        self.validation_examples = self._simulate(
            simulators, _VALIDATION, self.validation_scenes, 0, 1
        )
        self.train_examples = self._simulate(simulators, _TRAIN, self.scenes, self._rank, world)

    def _simulate(
        self, simulators: list[Simulator], split: int, total: int, rank: int, world: int
    ) -> Tensor:
        cache = None if self.cache is None else ExampleCache(self.cache, self.settings)
        size = min(SHARD, max(1, total // (world * len(simulators))))
        shards = [range(start, min(start + size, total)) for start in range(0, total, size)]
        mine, name = list(enumerate(shards))[rank::world], ("train", "validation")[split]
        count = sum(len(indices) for _, indices in mine)
        examples = torch.empty(count, 4, len(self.layers[0].basis), dtype=torch.complex64)
        quiet = self._rank > 0
        with tqdm(
            total=count, desc=f"simulating {name} scenes", unit="scene", disable=quiet
        ) as bar:
            for position, (number, indices) in enumerate(mine):
                make = partial(simulators[number % len(simulators)], [self.seed, split], indices)
                label = f"{name}-{number:05d}" + f"-{size}-{len(indices)}" * (len(indices) != SHARD)
                shard = make() if cache is None else cache.shard(label, make)
                examples[position * size : position * size + len(indices)] = shard
                bar.update(len(indices))
        return examples

    def batch(self, step: int) -> tuple[Tensor, Tensor]:
        """Return the noisy inputs and the targets of a step. Nothing else affects them."""
        size = min(self.batch_size, len(self.train_examples))
        sweep, place = divmod(step, len(self.train_examples) // size)
        order = _permutation((self.seed, _ORDER, self._rank, sweep), len(self.train_examples))
        clean, truth, scaled, white = self.train_examples[
            order[place * size : (place + 1) * size]
        ].unbind(1)

        random = np.random.default_rng([self.seed, _NOISE, self._rank, step])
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
        return (1 + gain) * (clean + first * scaled + second * white), truth

    def train_dataloader(self) -> Steps:
        return Steps(self)

    def val_dataloader(self) -> Any:
        pairs = TensorDataset(self.validation_examples[:, 0], self.validation_examples[:, 1])
        return DataLoader(pairs, self.batch_size)


@lru_cache(maxsize=1)
def _permutation(seed: tuple[int, ...], count: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(count)
