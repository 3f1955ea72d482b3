"""Prediction over a stack of scans, sharded across the processes of a Lightning trainer."""

import cmath
import copy
import hashlib
import math
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import lightning
import numpy as np

from .. import _arguments
from .._files import StrPath
from .._progress import is_watched
from ..acquisition import same_geometry
from ..findings import collecting, no_effect, note, report, spelling
from ..hybrid.model import HybridInverse
from ..hybrid.weights import checksum
from ..inverse.layer import LowRankInverse
from ..io.conventions import Conventions
from ..io.guard import check_output, check_picture
from ..io.loading import open_fields, with_phases
from ..measurement.record import scan_name
from ..measurement.survey import Survey
from ..options.checks import check_names
from ..options.table import AllOptions
from ..run.inputs import measurements_at
from ..run.methods.direct import Direct
from ..run.methods.flat import FlatScans
from ..run.methods.unrolled import Unrolled
from ..run.outcome import Outcome
from ..run.pace import Pace
from ..run.reconstructor import Reconstructor
from ..run.result import Result
from ..run.settings import Settings, split_options
from ..run.tasks import input_files, task_of
from ..unrolled.model import UnrolledInverse
from .shard_files import (
    finished_batches,
    first_valid_scan,
    folder_prefix,
    merge_batches,
    missing_scans,
    write_batch,
)
from .stopping import StopRequest


class _Shard(lightning.LightningModule, ABC):
    """Inverts one process's share of the stack, into a file for each batch.

    `task` identifies the inputs and the options. A run resumes from the files of the same task.
    If it `is_slow`, each batch goes in pieces of a few seconds, which are kept one by one.

    Attributes:
        header: What the output holds besides the arrays of each scan.
        implied: What the picture also shows.
        shape: Of the stack.
    """

    header: dict[str, Any]
    implied: dict[str, Any]
    shape: tuple[int, ...]

    def __init__(self, output: Path, batch_size: int, task: str | None, is_slow: bool) -> None:
        super().__init__()
        self.folder = output.with_name(f"{folder_prefix(output)}{(task or '')[:16]}")
        self.batch_size, self.may_resume = batch_size, task is not None
        self.stop, self._pace = StopRequest(), Pace(batch_size, is_slow)

    @abstractmethod
    def inversion(self) -> Callable[[int, int], Outcome]:
        """Return what inverts a range of scans on this process's device."""

    def setup(self, stage: str) -> None:
        # Every process must see the same finished batches, before any adds to them.
        if self.trainer.is_global_zero and not self.may_resume:
            shutil.rmtree(self.folder, ignore_errors=True)
        self.trainer.strategy.barrier()
        self.folder.mkdir(exist_ok=True)
        self._missing = missing_scans(self.folder, math.prod(self.shape))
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

    def on_predict_start(self) -> None:
        self.stop.listen()

    def predict_step(self, number: int) -> int:
        for first, last in self._batches[number : number + 1]:
            for start, stop in self._pace.batches(first, last):
                self._stop_if_asked()
                write_batch(self.folder, start, stop, self._invert(start, stop).arrays)
        return number

    def on_predict_end(self) -> None:
        self.stop.release()
        self._stop_if_asked()

    def _stop_if_asked(self) -> None:
        if self.stop.cause is not None:
            raise InterruptedError(f"prediction was stopped by {self.stop.cause}.")


def _scans_for(
    model: HybridInverse | UnrolledInverse, path: StrPath, conventions: Conventions
) -> list[Survey]:
    """Return a file's scans at each wavenumber that a model takes, if they are of its rigs."""
    if isinstance(model, UnrolledInverse):
        wavenumbers, equation = model.used_wavenumbers, model.equation
        rigs = [model.acquisitions[model.wavenumbers.index(k)] for k in wavenumbers]
        sweep = [
            with_phases(Survey(item)) for item in measurements_at(path, conventions, wavenumbers)
        ]
    else:
        wavenumbers, equation = (model.inverse.wavenumber,), model.inverse.equation
        rigs, sweep = [model.inverse.acquisition], [open_fields(path, conventions)]
    for scans, wavenumber, rig in zip(sweep, wavenumbers, rigs, strict=True):
        if not (
            cmath.isclose(scans.wavenumber, wavenumber, rel_tol=1e-5)
            and same_geometry(scans.acquisition, rig)
        ):
            raise ValueError(
                f"{path} has the wavenumber {scans.wavenumber:g} and {scans.acquisition}, but the "
                f"model has {wavenumber:g} and {rig}. Build it for the file's."
            )
        if (scans.measurement.equation or equation) != equation:
            raise ValueError(
                f"{path} obeys the {scans.measurement.equation} equation, but the model is for the "
                f"{equation} one. Build it for the file's."
            )
    return sweep


class _ModelShard(_Shard):
    def __init__(
        self,
        model: HybridInverse | UnrolledInverse,
        path: StrPath,
        conventions: Conventions,
        output: Path,
        batch_size: int,
    ) -> None:
        task = task_of(path, Settings(), conventions)
        identity = task and task.fingerprint, repr(model), checksum(model.state_dict())
        fingerprint = hashlib.sha256(ascii(identity).encode()).hexdigest()
        super().__init__(output, batch_size, fingerprint, isinstance(model, UnrolledInverse))
        self.sweep = _scans_for(model, path, conventions)
        # The trainer moves and casts its module, and the caller's model must stay as it is.
        self.model = copy.deepcopy(model)
        scans = self._scans()
        self.header, self.implied, self.shape = scans.header, scans.implied, scans.shape

    def _scans(self) -> FlatScans:
        if isinstance(self.model, UnrolledInverse):
            return FlatScans(Unrolled(self.model, self.sweep), self.sweep, self.batch_size)
        return FlatScans(Direct(self.model, Settings(), self.sweep[0]), self.sweep, self.batch_size)

    def inversion(self) -> Callable[[int, int], Outcome]:
        return Reconstructor(self._scans())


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
        super().__init__(
            output, batch_size, task.fingerprint if task else None, settings.has_misfit
        )
        self.source, self.settings, self.conventions = path, settings, conventions
        scans = Reconstructor.of(path, settings, conventions).scans
        self.header, self.implied, self.shape = scans.header, scans.implied, scans.shape
        if "z" in self.header:  # a volume fills a batch by itself
            self.batch_size = 1

    def inversion(self) -> Callable[[int, int], Outcome]:
        with collecting():  # they were given when the header was made
            return Reconstructor.of(
                self.source, replace(self.settings, device=self.device), self.conventions
            )


def predict_stack(
    model: HybridInverse | UnrolledInverse | LowRankInverse | StrPath | None,
    path: StrPath,
    output: StrPath,
    trainer: lightning.Trainer | None = None,
    *,
    batch_size: int = 256,
    **options: Any,
) -> None:
    """Invert every scan of a file once, and write the results in order to one output file.

    Call it from every process. Across machines, `output` must be on a file system they share.
    If the run fails, or SIGTERM or Ctrl-C stops it, its finished batches are kept beside `output`.
    The same call then goes on from them, with any number of processes.

    Args:
        model: A model or a fixed layer for the file's wavenumbers and acquisition. With a
            model's name or path, or with None, the scans are reconstructed as the options say,
            such as ``auto=True``.
        path: The stack. HDF5 is streamed.
        output: The result file, as ``torchprolate reconstruct`` writes it.
        trainer: Chooses the devices, such as ``Trainer(devices=4, strategy="ddp")``.
        batch_size: The most scans at a time, for each process.
        **options: Keywords of `torchprolate.load`, and `plot`. With no module, any of
            `torchprolate.reconstruct`.
    """
    check_names(options, AllOptions)
    options = {name: value for name, value in options.items() if value is not None}
    plot = options.pop("plot", None)
    if isinstance(model, str | PathLike):
        model, options["model"] = None, model
    with spelling("keywords"):
        if model is not None:
            check_names(options, Conventions)
        settings, conventions = split_options(options)
        inputs = input_files(path, settings, conventions)
        output = check_output(output, inputs)
        if plot is not None:
            check_picture(plot, inputs)
        if "device" in options:
            report(no_effect("device", "the trainer chooses the devices"))
        sharing = output, _arguments.count("batch_size", batch_size, 10**6)
        if model is None:
            shard: _Shard = _OptionsShard(path, settings, conventions, *sharing)
        else:
            model = HybridInverse(model) if isinstance(model, LowRankInverse) else model
            shard = _ModelShard(model, path, conventions, *sharing)
    trainer = trainer or lightning.Trainer(
        devices=1, logger=False, enable_progress_bar=is_watched()
    )
    try:
        with spelling("keywords"):
            trainer.predict(shard, return_predictions=False)
        trainer.strategy.barrier()
        if trainer.is_global_zero:
            merge_batches(shard.folder, output, shard.header, shard.shape)
    except BaseException as error:
        shard.stop.release()
        if shard.may_resume and finished_batches(shard.folder):
            error.add_note(f"The finished batches are kept in {shard.folder}. Run again to go on.")
        raise
    if trainer.is_global_zero:
        first = first_valid_scan(shard.folder) if plot is not None else None
        shutil.rmtree(shard.folder, ignore_errors=True)
        if first is not None:
            name = scan_name(Path(path).name, shard.shape, first[0])
            Result({}, (name, shard.implied | shard.header | first[1]), [], inputs).plot(plot)
        elif plot is not None:
            report(note("no_picture", f"{plot} is not drawn, as {path} has no usable scan."))
        for folder in output.parent.iterdir():
            if folder.name.startswith(folder_prefix(output)):
                message = (
                    f"the batches in {folder} were not used, as they come from other inputs or "
                    "options. Delete that folder unless you mean to go on with its run."
                )
                report(note("unfinished_kept", message))
    trainer.strategy.barrier()
