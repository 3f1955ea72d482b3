"""Prediction over a stack of scans, sharded across the processes of a Lightning trainer."""

import cmath
import copy
import math
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import lightning

from .. import _arguments
from .._files import StrPath
from ..acquisition import same_geometry
from ..findings import collecting, spelling
from ..hybrid.model import HybridInverse
from ..inverse.layer import LowRankInverse
from ..io.conventions import Conventions
from ..io.loading import open_fields
from ..io.writers import check_output, read_dataset, result_header, storable, writing_results
from ..run.methods.direct import Direct
from ..run.methods.flat import FlatScans
from ..run.outcome import Outcome
from ..run.reconstructor import Reconstructor
from ..run.settings import Settings, split_options


class _Shard(lightning.LightningModule, ABC):
    """Inverts one contiguous share of the stack into a file of its own.

    Attributes:
        header: What the output holds besides the arrays of each scan.
        shape: Of the stack.
    """

    header: dict[str, Any]
    shape: tuple[int, ...]

    def __init__(self, folder: Path, batch_size: int) -> None:
        super().__init__()
        self.folder, self.batch_size = folder, batch_size

    @abstractmethod
    def inversion(self) -> Callable[[int, int], Outcome]:
        """Return what inverts a range of scans on this process's device."""

    def setup(self, stage: str) -> None:
        if self.trainer.is_global_zero:
            shutil.rmtree(self.folder, ignore_errors=True)  # the shards of a killed run
        self.trainer.strategy.barrier()
        self.folder.mkdir(exist_ok=True)

    def predict_dataloader(self) -> list[range]:
        # No padding, unlike a distributed sampler's, so each scan is inverted exactly once.
        rank, world = self.global_rank, self.trainer.world_size
        count = math.prod(self.shape)
        share = range(count * rank // world, count * (rank + 1) // world)
        self._stop, self._invert = share.stop, self.inversion()
        # Lightning needs a step from every process, even one with no scan.
        return [share[:: self.batch_size] or range(share.stop, share.stop + 1)]

    def predict_step(self, start: int) -> int:
        if start == self._stop:
            return start
        results = self._invert(start, min(start + self.batch_size, self._stop)).arrays
        with h5py.File(self.folder / f"{self.global_rank}.h5", "a") as file:
            file.create_group(str(start)).update(
                {key: storable(value) for key, value in results.items()}
            )
        return start


class _ModelShard(_Shard):
    def __init__(
        self, model: HybridInverse, path: StrPath, conventions: Conventions, *sharing: Any
    ) -> None:
        super().__init__(*sharing)
        scans, layer = open_fields(path, conventions), model.inverse
        if not (
            cmath.isclose(scans.wavenumber, layer.wavenumber, rel_tol=1e-5)
            and same_geometry(scans.acquisition, layer.acquisition)
        ):
            raise ValueError(
                f"{path} has the wavenumber {scans.wavenumber:g} and {scans.acquisition}, but the "
                f"model has {layer.wavenumber:g} and {layer.acquisition}. Build it for the file's."
            )
        if (scans.measurement.equation or layer.equation) != layer.equation:
            raise ValueError(
                f"{path} obeys the {scans.measurement.equation} equation, but the model is for the "
                f"{layer.equation} one. Build it for the file's."
            )
        # The trainer moves and casts its module, and the caller's model must stay as it is.
        self.model, self.scans, self.shape = copy.deepcopy(model), scans, scans.shape
        self.header = result_header(layer, layer.wavenumber, scans.acquisition.centre)

    def inversion(self) -> Callable[[int, int], Outcome]:
        return Reconstructor(
            FlatScans(Direct(self.model, Settings()), [self.scans], self.batch_size)
        )


class _OptionsShard(_Shard):
    def __init__(
        self, path: StrPath, settings: Settings, conventions: Conventions, *sharing: Any
    ) -> None:
        super().__init__(*sharing)
        self.source, self.settings, self.conventions = path, settings, conventions
        scans = Reconstructor.of(path, settings, conventions).scans
        self.header, self.shape = scans.header, scans.shape
        if "z" in self.header:  # a volume fills a batch by itself
            self.batch_size = 1

    def inversion(self) -> Callable[[int, int], Outcome]:
        with collecting():  # they were given when the header was made
            return Reconstructor.of(
                self.source, replace(self.settings, device=self.device), self.conventions
            )


def predict_stack(
    model: HybridInverse | LowRankInverse | None,
    path: StrPath,
    output: StrPath,
    trainer: lightning.Trainer | None = None,
    *,
    batch_size: int = 256,
    **options: Any,
) -> None:
    """Invert every scan of a file once, and write the results in order to one output file.

    Call it from every process. Across machines, `output` must be on a file system they share.

    Args:
        model: A model or a fixed layer for the file's wavenumber and acquisition. With None,
            the scans are reconstructed as the options say, such as ``auto=True``.
        path: The stack. HDF5 is streamed.
        output: The result file, as ``torchprolate reconstruct`` writes it.
        trainer: Chooses the devices, such as ``Trainer(devices=4, strategy="ddp")``.
        batch_size: Scans at a time, for each process.
        **options: Keywords of `torchprolate.load`; with no model, of `torchprolate.reconstruct`.
    """
    output = check_output(output, path)
    folder = output.with_name(f".{output.name}.shards")
    sharing = folder, _arguments.count("batch_size", batch_size, 10**6)
    with spelling("keywords"):
        if model is None:
            shard: _Shard = _OptionsShard(path, *split_options(options), *sharing)
        else:
            model = HybridInverse(model) if isinstance(model, LowRankInverse) else model
            shard = _ModelShard(model, path, Conventions(**options), *sharing)
    trainer = trainer or lightning.Trainer(devices=1, logger=False)
    try:
        with spelling("keywords"):
            trainer.predict(shard, return_predictions=False)
        trainer.strategy.barrier()
        if trainer.is_global_zero:
            _merge(folder, output, shard.header, shard.shape)
    finally:
        if trainer.is_global_zero:
            shutil.rmtree(folder, ignore_errors=True)
    trainer.strategy.barrier()


def _merge(folder: Path, output: Path, header: dict[str, Any], shape: tuple[int, ...]) -> None:
    written, count = 0, math.prod(shape)
    with writing_results(output, header, shape) as writer:
        for path in folder.glob("*.h5"):
            with h5py.File(path, "r") as file:
                for start, group in file.items():
                    writer.write(int(start), **{key: read_dataset(v) for key, v in group.items()})
                    written += len(group["valid"])
        if written != count:
            raise RuntimeError(
                f"only {written} of {count} scans reached {folder}. Put the output on a file "
                "system that all machines share."
            )
