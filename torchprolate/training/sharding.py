"""Prediction over a stack of scans, sharded across the processes of a Lightning trainer."""

import cmath
import copy
import hashlib
import math
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import lightning
import numpy as np

from .. import _arguments
from .._files import StrPath, atomic_path
from .._progress import is_watched
from ..acquisition import same_geometry
from ..findings import collecting, note, report, spelling
from ..hybrid.model import HybridInverse
from ..hybrid.weights import checksum
from ..inverse.layer import LowRankInverse
from ..io.conventions import Conventions
from ..io.loading import open_fields
from ..io.writers import Canvas, check_output, read_dataset, storable, writing_results
from ..run.methods.direct import Direct
from ..run.methods.flat import FlatScans
from ..run.outcome import Outcome
from ..run.reconstructor import Reconstructor
from ..run.settings import Settings, split_options
from ..run.tasks import task_of


def _prefix(output: Path) -> str:
    """Return how the names of the folders with an output's batches begin."""
    return f".{output.name[-200:]}.shards-"


class _Shard(lightning.LightningModule, ABC):
    """Inverts one process's share of the stack, into a file for each batch.

    `task` identifies the inputs and the options. A run resumes from the files of the same task.

    Attributes:
        header: What the output holds besides the arrays of each scan.
        shape: Of the stack.
    """

    header: dict[str, Any]
    shape: tuple[int, ...]

    def __init__(self, output: Path, batch_size: int, task: str | None) -> None:
        super().__init__()
        self.folder = output.with_name(f"{_prefix(output)}{(task or '')[:16]}")
        self.batch_size, self.may_resume = batch_size, task is not None

    @abstractmethod
    def inversion(self) -> Callable[[int, int], Outcome]:
        """Return what inverts a range of scans on this process's device."""

    def setup(self, stage: str) -> None:
        # Every process must see the same finished batches, before any adds to them.
        if self.trainer.is_global_zero and not self.may_resume:
            shutil.rmtree(self.folder, ignore_errors=True)
        self.trainer.strategy.barrier()
        self.folder.mkdir(exist_ok=True)
        self._missing = _missing(self.folder, math.prod(self.shape))
        self.trainer.strategy.barrier()

    def predict_dataloader(self) -> list[Any]:
        # No padding, unlike a distributed sampler's, so each scan is inverted exactly once.
        share = np.array_split(self._missing, self.trainer.world_size)[self.global_rank]
        runs = np.split(share, np.flatnonzero(np.diff(share) > 1) + 1)
        self._batches = [
            (int(run[first]), int(run[: first + self.batch_size][-1]) + 1)
            for run in runs
            for first in range(0, len(run), self.batch_size)
        ]
        self._invert = self.inversion()
        # Lightning needs a step from every process, even one with no scan.
        return [range(max(1, len(self._batches)))]

    def predict_step(self, number: int) -> int:
        for start, stop in self._batches[number : number + 1]:
            arrays = self._invert(start, stop).arrays
            with (
                atomic_path(self.folder / f"{start}-{stop}.h5") as scratch,
                h5py.File(scratch, "w") as file,
            ):
                file.update({key: storable(array) for key, array in arrays.items()})
        return number


def _finished(folder: Path) -> dict[Path, range]:
    """Return the files of the batches that are finished, each with its scans."""
    return {path: range(*map(int, path.stem.split("-"))) for path in folder.glob("[0-9]*.h5")}


def _missing(folder: Path, count: int) -> np.ndarray:
    done = np.zeros(count, dtype=bool)
    for scans in _finished(folder).values():
        done[scans.start : scans.stop] = True
    return np.flatnonzero(~done)


class _ModelShard(_Shard):
    def __init__(
        self,
        model: HybridInverse,
        path: StrPath,
        conventions: Conventions,
        output: Path,
        batch_size: int,
    ) -> None:
        task = task_of(path, Settings(), conventions)
        identity = task and task.fingerprint, repr(model), checksum(model.state_dict())
        super().__init__(output, batch_size, hashlib.sha256(ascii(identity).encode()).hexdigest())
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
        self.header = Canvas.of(layer).header(layer.wavenumber, scans.acquisition.centre)

    def inversion(self) -> Callable[[int, int], Outcome]:
        return Reconstructor(
            FlatScans(Direct(self.model, Settings()), [self.scans], self.batch_size)
        )


class _OptionsShard(_Shard):
    def __init__(
        self,
        path: StrPath,
        settings: Settings,
        conventions: Conventions,
        output: Path,
        batch_size: int,
    ) -> None:
        task = task_of(path, settings, conventions)
        super().__init__(output, batch_size, task.fingerprint if task else None)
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
    If the run fails, its finished batches are kept beside `output`, and the same call goes on from
    them, with any number of processes.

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
    sharing = output, _arguments.count("batch_size", batch_size, 10**6)
    with spelling("keywords"):
        if model is None:
            shard: _Shard = _OptionsShard(path, *split_options(options), *sharing)
        else:
            model = HybridInverse(model) if isinstance(model, LowRankInverse) else model
            shard = _ModelShard(model, path, Conventions(**options), *sharing)
    trainer = trainer or lightning.Trainer(
        devices=1, logger=False, enable_progress_bar=is_watched()
    )
    try:
        with spelling("keywords"):
            trainer.predict(shard, return_predictions=False)
        trainer.strategy.barrier()
    except BaseException as error:
        if shard.may_resume and _finished(shard.folder):
            error.add_note(f"The finished batches are kept in {shard.folder}. Run again to go on.")
        raise
    if trainer.is_global_zero:
        _merge(shard.folder, output, shard.header, shard.shape)
        shutil.rmtree(shard.folder, ignore_errors=True)
        for folder in output.parent.iterdir():
            if folder.name.startswith(_prefix(output)):
                message = (
                    f"the batches in {folder} were not used, as they come from other inputs or "
                    "options. Delete that folder unless you mean to go on with its run."
                )
                report(note("unfinished_kept", message))
    trainer.strategy.barrier()


def _merge(folder: Path, output: Path, header: dict[str, Any], shape: tuple[int, ...]) -> None:
    if missing := len(_missing(folder, math.prod(shape))):
        raise RuntimeError(
            f"{missing} of {math.prod(shape)} scans did not reach {folder}. Put the output on a "
            "file system that all machines share."
        )
    with writing_results(output, header, shape) as writer:
        for path, scans in _finished(folder).items():
            with h5py.File(path, "r") as file:
                writer.write(
                    scans.start, **{key: read_dataset(array) for key, array in file.items()}
                )
