"""Prediction over a stack of scans, sharded across the processes of a Lightning trainer."""

import math
import shutil
from pathlib import Path
from typing import Any

import h5py
import lightning
import torch

from .. import _checks
from .._files import StrPath
from ..acquisition import Acquisition, same_geometry
from ..hybrid.model import HybridInverse, with_acquisition
from ..inverse.layer import LowRankInverse
from ..io.conventions import Conventions
from ..io.prediction import Inversion, StackInversion
from ..io.scans import Scans
from ..io.writers import check_output, writing_results


class _Shard(lightning.LightningModule):
    """Inverts one contiguous share of the stack into a file of its own."""

    def __init__(self, model: HybridInverse, scans: Scans, folder: Path, batch_size: int) -> None:
        super().__init__()
        self.model, self.scans, self.folder, self.batch_size = model, scans, folder, batch_size

    def _inversion(self, acquisition: Acquisition | None = None) -> Inversion:
        model = self.model if acquisition is None else with_acquisition(self.model, acquisition)
        return lambda data: model(data.to(self.device))._asdict()

    def setup(self, stage: str) -> None:
        if self.trainer.is_global_zero:
            shutil.rmtree(self.folder, ignore_errors=True)  # the shards of a killed run
        self.trainer.strategy.barrier()
        self.folder.mkdir(exist_ok=True)

    def predict_dataloader(self) -> list[range]:
        # No padding, unlike a distributed sampler's, so each scan is inverted exactly once.
        rank, world = self.global_rank, self.trainer.world_size
        share = range(len(self.scans) * rank // world, len(self.scans) * (rank + 1) // world)
        self._stop = share.stop
        self._invert = StackInversion(self._inversion(), self.scans, self._inversion)
        # Lightning needs a step from every process, even one with no scan.
        return [share[:: self.batch_size] or range(share.stop, share.stop + 1)]

    def predict_step(self, start: int) -> int:
        if start == self._stop:
            return start
        results = self._invert(start, min(start + self.batch_size, self._stop))
        with h5py.File(self.folder / f"{self.global_rank}.h5", "a") as file:
            file.create_group(str(start)).update(
                {key: value.numpy() for key, value in results.items()}
            )
        return start


def predict_stack(
    model: HybridInverse | LowRankInverse,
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
        model: A model or a fixed layer for the file's wavenumber and acquisition.
        path: The stack. HDF5 is streamed.
        output: The result file, as ``torchprolate reconstruct`` writes it.
        trainer: Chooses the devices, such as ``Trainer(devices=4, strategy="ddp")``.
        batch_size: Scans at a time, for each process.
        **options: Keywords of `torchprolate.load`.
    """
    model = HybridInverse(model) if isinstance(model, LowRankInverse) else model
    output, scans, layer = (
        check_output(output, path),
        Scans(path, Conventions(**options)),
        model.inverse,
    )
    if not (
        math.isclose(scans.wavenumber, layer.wavenumber, rel_tol=1e-5)
        and same_geometry(scans.acquisition, layer.acquisition)
    ):
        raise ValueError(
            f"{path} has the wavenumber {scans.wavenumber:g} and {scans.acquisition}, but the "
            f"model has {layer.wavenumber:g} and {layer.acquisition}. Build it for the file's."
        )
    trainer = trainer or lightning.Trainer(devices=1, logger=False)
    folder = output.with_name(f".{output.name}.shards")
    shard = _Shard(model, scans, folder, _checks.count("batch_size", batch_size, 10**6))
    try:
        trainer.predict(shard, return_predictions=False)
        trainer.strategy.barrier()
        if trainer.is_global_zero:
            _merge(folder, output, layer, scans)
    finally:
        if trainer.is_global_zero:
            shutil.rmtree(folder, ignore_errors=True)
    trainer.strategy.barrier()


def _merge(folder: Path, output: Path, layer: LowRankInverse, scans: Scans) -> None:
    written = 0
    with writing_results(output, layer, scans.shape) as writer:
        for path in folder.glob("*.h5"):
            with h5py.File(path, "r") as file:
                for start, group in file.items():
                    writer.write(
                        int(start), **{key: torch.from_numpy(v[()]) for key, v in group.items()}
                    )
                    written += len(group["valid"])
        if written != len(scans):
            raise RuntimeError(
                f"only {written} of {len(scans)} scans reached {folder}. Put the output on a file "
                "system that all machines share."
            )
