"""The Lightning module that trains a corrector."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from .. import _arguments
from .._files import StrPath
from .._precision import full_precision
from ..findings import collecting
from ..hybrid.corrector import Corrector
from ..hybrid.model import (
    CORRECTORS,
    HybridInverse,
    architecture_of,
    corrector_for,
    record_of,
    weights_of,
)
from ..hybrid.radon import RadonCorrector
from ..hybrid.radon_tables import RadonTables
from ..hybrid.weights import ModelRecord, describe, record_in_checkpoint, write_weights
from ..inverse.layer import Reconstruction
from ..metrics import row_norms
from ..prolate.basis import ProlateBasis
from .batches import Batch
from .data import ScatteringData
from .reports import log_picture, log_settings
from .runs import check_finite, check_run, network_sizes, optimizer_for, stamp_run
from .settings import check_architecture, unused

_PICTURED_SCENES = 5


class CorrectorTraining(lightning.LightningModule):
    """Train a corrector on the batches of a `ScatteringData`.

    It logs the coefficient error as `train_error`, `validation_error` and `test_error`. A `loss`
    of your own is logged beside it, as `train_loss` and so on.

    Args:
        architecture: The network's channels and blocks, and its name: ``Corrector``, which is the
            default for one wavenumber and one cutoff, or ``RadonCorrector``.
        pretrained: A model to fine-tune, by name or path. It brings its own architecture.
        corrector: A module of your own to train instead, from Python.
        learning_rate: The peak rate, after a short warm-up and before a linear decay to zero.
        weight_decay: Of the matrices that Muon trains.
        compile: Compile the corrector's blocks, which needs a C++ compiler.
        half_weights: Round the final weights to float16, which halves their file.
        loss: ``loss(output, batch)``, to minimise in place of the coefficient error. The output
            is a `Reconstruction`. The batch has `far_field`, and the true `coefficients` and
            `contrast`, which has the pixels of the output's image.
    """

    def __init__(
        self,
        architecture: dict[str, int | str] | None = None,
        pretrained: str | None = None,
        corrector: nn.Module | None = None,
        learning_rate: float = 6e-3,
        weight_decay: float = 0.0,
        compile: bool = False,
        half_weights: bool = False,
        loss: Callable | None = None,
    ) -> None:
        super().__init__()
        if pretrained is None and architecture and corrector is not None:
            raise ValueError("model.architecture and model.corrector exclude each other. Keep one.")
        check_callable(loss)
        self.architecture, self.pretrained = architecture or {}, pretrained
        self.corrector, self.loss = corrector, loss
        self.learning_rate = _arguments.positive("model.learning_rate", learning_rate)
        self.weight_decay, self._compile, self.half_weights = weight_decay, compile, half_weights
        self._is_built = False
        self._record: ModelRecord | None = None
        self._tables: dict[Any, RadonTables] = {}

    @property
    def data(self) -> ScatteringData:
        data = getattr(self._trainer, "datamodule", None)
        if not isinstance(data, ScatteringData):
            raise TypeError("the trainer has no ScatteringData. Pass one to fit as datamodule=.")
        return data

    def setup(self, stage: str) -> None:
        """Build the corrector, whose shape may depend on the basis. A trained one is kept."""
        several = len(set(self.data.bases)) > 1
        if not self._is_built:
            self.corrector, self._is_built = self._first_corrector(several), True
        assert self.corrector is not None
        if several and not isinstance(self.corrector, RadonCorrector):
            raise ValueError(
                f"a {type(self.corrector).__name__} belongs to one wavenumber and one cutoff, but "
                "the data have several. Train a RadonCorrector, or fine-tune the model general."
            )
        if stage != "fit":
            return
        self.corrector.train()
        self._record = None
        if self._compile and isinstance(self.corrector, Corrector):
            for block in self.corrector.blocks:
                block.compile(dynamic=False)
        elif self._compile and isinstance(self.corrector, RadonCorrector):
            self.corrector.network.compile_blocks()
        else:
            unused("only our correctors have blocks to compile", "model", compile=self._compile)

    def _first_corrector(self, several_bases: bool) -> nn.Module:
        layer, basis = self.data.layers[0], self.data.bases[0]
        if self.pretrained is not None:
            with collecting():  # another acquisition or kR is a reason to fine-tune
                model = HybridInverse.from_pretrained(
                    self.pretrained,
                    wavenumber=layer.wavenumber,
                    radius=layer.radius,
                    cutoff=basis.cutoff,
                    corrector=self.corrector,
                    equation=layer.equation,
                )
            if model.corrector is None:
                raise ValueError(f"{self.pretrained} has no corrector to fine-tune.")
            check_architecture(self.architecture, model.record.architecture or {}, self.pretrained)
            return model.corrector
        if self.corrector is not None:
            return self.corrector
        sizes: dict[str, Any] = dict(self.architecture)
        name = sizes.pop("name", "RadonCorrector" if several_bases else "Corrector")
        if name not in CORRECTORS:
            raise ValueError(
                f"model.architecture.name is {name!r}. Give {' or '.join(CORRECTORS)}."
            )
        return CORRECTORS[name](basis, **network_sizes(sizes))

    def forward(self, coefficients: Tensor) -> Tensor:
        """Apply the corrector, on the basis of the first wavenumber and the first cutoff."""
        assert self.corrector is not None
        return self.corrector(coefficients)

    def _corrected(self, batch: Batch) -> Tensor:
        corrector, basis = self.corrector, self.data.bases[batch.basis]
        if not isinstance(corrector, RadonCorrector) or repr(basis) == repr(corrector.basis):
            return self(batch.inputs)
        # The tables are no submodules, or DDP would send them all to every process at each step.
        if (key := (basis, corrector.dtype, self.device)) not in self._tables:
            with torch.inference_mode(False):  # validation may come before the first step
                self._tables[key] = RadonTables(*key)
        return corrector.network(batch.inputs, self._tables[key])

    def _step(self, batch: Batch | Sequence[Tensor], stage: str) -> Tensor:
        batch = batch if isinstance(batch, Batch) else Batch(batch[0], batch[1])
        corrected = self._corrected(batch)
        scores = {"error": coefficient_error(corrected, batch.coefficients)}
        if self.loss is not None:
            image = self.data.images(corrected, batch.basis)
            scores["loss"] = checked_loss(self.loss(Reconstruction(corrected, image), batch))
        for name, score in scores.items():
            self.log(
                f"{stage}_{name}",
                score,
                prog_bar=True,
                batch_size=len(corrected),
                sync_dist=stage != "train",
            )
        return scores.get("loss", scores["error"])

    def training_step(self, batch: Batch) -> Tensor:
        return self._step(batch, "train")

    def validation_step(self, batch: Batch) -> None:
        with self._as_users_run_it():
            self._step(batch, "validation")

    def test_step(self, batch: Batch) -> None:
        with self._as_users_run_it():
            self._step(batch, "test")

    @contextmanager
    def _as_users_run_it(self) -> Iterator[None]:
        """Compute in full precision, and without a compilation for each batch size."""
        with full_precision(self.device), torch.compiler.set_stance("force_eager"):
            yield

    def examples(self) -> tuple[dict[str, Tensor], float]:
        """Return named rows of validation images at the middle kR, and their radius."""
        groups = self.data.groups
        group = sorted(groups, key=lambda group: group.kr)[len(groups) // 2]
        batch = group.batch(group.validation[:_PICTURED_SCENES], 0, None)
        with self._as_users_run_it():
            corrected = self._corrected(replace(batch, inputs=batch.inputs.to(self.device)))
        rows = {
            "projected truth": batch.coefficients,
            "fixed layer": batch.inputs,
            "hybrid": corrected,
        }
        return {
            name: self.data.images(row, batch.basis) for name, row in rows.items()
        }, self.data.radius

    def configure_optimizers(self) -> Any:
        return optimizer_for(self, self.learning_rate, self.weight_decay)

    def on_fit_start(self) -> None:
        log_settings(self, self._identity())

    def on_validation_epoch_end(self) -> None:
        log_picture(self)

    def _identity(self) -> dict[str, Any]:
        names, data = ("pretrained", "learning_rate", "weight_decay"), self.data
        settings = {name: getattr(self, name) for name in names}
        settings |= {"architecture": getattr(self.corrector, "architecture", None)}
        settings |= {"batch_size": data.batch_size, "clean_share": data.clean_share}
        return data.settings | data.description | settings

    def _model_record(self) -> ModelRecord:
        """Describe what the corrector was trained for, as its weights file will."""
        if self._record is not None:  # it came from a checkpoint, and was not trained further
            return self._record
        data = self.data
        record = record_of(data.layers, self.corrector, steps=self.global_step, **data.description)
        if record.kr_range is not None:
            sizes, cutoffs = [group.kr for group in data.groups], data.groups[0].cutoffs
            record = replace(
                record,
                cutoff=cutoffs[0],
                acquisitions=record.acquisitions if len(sizes) == 1 or data.rigs else [],
                kr_range=(min(sizes), max(sizes)),
                cutoff_range=(min(cutoffs), max(cutoffs)),
            )
        return replace(record, architecture=architecture_of(self.corrector))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stamp_run(checkpoint, self._identity())
        checkpoint["torchprolate"]["model"] = describe(self._model_record())
        names = "pretrained", "learning_rate", "weight_decay", "half_weights"
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = {name: getattr(self, name) for name in names}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self._trainer is not None:
            check_run(checkpoint, self._identity())
            return
        # With no trainer this is load_from_checkpoint, and the checkpoint says what to build.
        self._record, self._is_built = record_in_checkpoint(checkpoint), True
        basis = ProlateBasis(2 * self._record.size, self._record.cutoff)
        self.corrector = corrector_for("the checkpoint", self._record, basis, self.corrector)

    def save_pretrained(self, path: StrPath) -> Path:
        """Write the weights as `HybridInverse.save_pretrained` does, with the training's range."""
        check_finite(self)
        corrector = self.corrector
        if corrector is not None and self.half_weights:
            corrector = copy.deepcopy(corrector).half().float()
        return write_weights(path, self._model_record(), weights_of(corrector))


def coefficient_error(estimate: Tensor, truth: Tensor) -> Tensor:
    """Return the mean of ‖estimate - truth‖ / ‖truth‖. An empty scene has none, and is left out."""
    norms = row_norms(truth)
    filled = norms > 0
    errors = row_norms(estimate - truth) / torch.where(filled, norms, 1)
    return (errors * filled).sum() / filled.sum().clamp(min=1)


def check_callable(loss: Any) -> None:
    """Refuse a loss that cannot be called."""
    if not (loss is None or callable(loss)):
        raise ValueError(f"model.loss is {loss!r}, but it must be a callable loss(output, batch).")


def checked_loss(value: Any) -> Tensor:
    """Return what a user's loss gave, if it is one real number."""
    if not isinstance(value, Tensor) or value.numel() != 1 or value.is_complex():
        came = (
            f"{value.dtype} of shape {tuple(value.shape)}"
            if isinstance(value, Tensor)
            else repr(value)
        )
        raise ValueError(
            f"model.loss returned {came}, but it must return a tensor with one real number."
        )
    return value.reshape(())
