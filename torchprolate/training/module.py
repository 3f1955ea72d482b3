"""The Lightning module: a thin wrapper that trains a corrector on the coefficient error."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from .. import _arguments
from .._files import StrPath
from .._tables import full_precision
from ..findings import collecting
from ..hybrid.corrector import Corrector
from ..hybrid.model import CORRECTORS, HybridInverse, record_of
from ..hybrid.radon import RadonCorrector
from ..hybrid.radon_tables import RadonTables
from ..metrics import row_norms
from .data import Batch, ScatteringData
from .runs import check_finite, check_run, network_sizes, optimizer_for, stamp_run


class CorrectorTraining(lightning.LightningModule):
    """Train a corrector on the batches of a `ScatteringData`.

    Args:
        architecture: The network's channels and blocks, and its name: ``Corrector``, which is the
            default for one wavenumber and one cutoff, or ``RadonCorrector``.
        pretrained: A model to fine-tune, by name or path. It brings its own architecture.
        corrector: A module of your own to train instead, from Python.
        learning_rate: The peak rate, after a short warm-up and before a linear decay to zero.
        weight_decay: Of the matrices that Muon trains.
        compile: Compile the corrector's blocks, which needs a C++ compiler.
        half_weights: Round the final weights to float16, which halves their file.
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
    ) -> None:
        super().__init__()
        if pretrained is None and architecture and corrector is not None:
            raise ValueError("model.architecture and model.corrector exclude each other. Keep one.")
        self.architecture, self.pretrained, self.corrector = (
            architecture or {},
            pretrained,
            corrector,
        )
        self.learning_rate = _arguments.positive("model.learning_rate", learning_rate)
        self.weight_decay, self._compile, self.half_weights = weight_decay, compile, half_weights
        self._tables: dict[Any, RadonTables] = {}

    @property
    def data(self) -> ScatteringData:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, ScatteringData):
            raise TypeError("the trainer has no ScatteringData. Pass one to fit as datamodule=.")
        return data

    def setup(self, stage: str) -> None:
        """Build the corrector, whose shape may depend on the data's basis."""
        layer, several = self.data.layers[0], len(set(self.data.bases)) > 1
        if self.pretrained is not None:
            with collecting():  # another acquisition or kR is a reason to fine-tune
                self.corrector = HybridInverse.from_pretrained(
                    self.pretrained,
                    wavenumber=layer.wavenumber,
                    radius=layer.radius,
                    cutoff=layer.cutoff,
                    corrector=self.corrector,
                    equation=layer.equation,
                ).corrector
            if self.corrector is None:
                raise ValueError(f"{self.pretrained} has no corrector to fine-tune.")
        elif self.corrector is None:
            sizes: dict[str, Any] = dict(self.architecture)
            name = sizes.pop("name", "RadonCorrector" if several else "Corrector")
            if name not in CORRECTORS:
                raise ValueError(
                    f"model.architecture.name is {name!r}. Give {' or '.join(CORRECTORS)}."
                )
            self.corrector = CORRECTORS[name](layer.basis, **network_sizes(sizes))
        if several and not isinstance(self.corrector, RadonCorrector):
            raise ValueError(
                f"a {type(self.corrector).__name__} belongs to one wavenumber and one cutoff, but "
                "the data have several. Train a RadonCorrector, or fine-tune the model general."
            )
        self.corrector.train()
        if self._compile and isinstance(self.corrector, Corrector):
            for block in self.corrector.blocks:
                block.compile(dynamic=False)
        elif self._compile and isinstance(self.corrector, RadonCorrector):
            self.corrector.network.compile_blocks()

    def forward(self, coefficients: Tensor, basis: int = 0) -> Tensor:
        """Correct coefficients, whose basis has the place `basis` in ``data.bases``."""
        assert self.corrector is not None
        if not isinstance(self.corrector, RadonCorrector) or len(self.data.bases) == 1:
            return self.corrector(coefficients)
        # The tables are no submodules, or DDP would send them all to every process at each step.
        key = self.data.bases[basis], self.corrector.dtype, self.device
        if key not in self._tables:
            self._tables[key] = RadonTables(*key)
        return self.corrector.network(coefficients, self._tables[key])

    def _error(self, batch: Batch | tuple[Tensor, Tensor]) -> Tensor:
        inputs, truth = batch
        basis = batch.basis if isinstance(batch, Batch) else 0
        corrected = self(inputs, basis) if basis else self(inputs)
        return coefficient_error(corrected, truth)

    def training_step(self, batch: Batch) -> Tensor:
        loss = self._error(batch)
        self.log("train_error", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: Batch) -> None:
        # As users will run it: in full precision, and without a compilation for each batch size.
        with full_precision(self.device), torch.compiler.set_stance("force_eager"):
            error = self._error(batch)
        self.log("validation_error", error, prog_bar=True, batch_size=len(batch[0]), sync_dist=True)

    def configure_optimizers(self) -> Any:
        return optimizer_for(self, self.learning_rate, self.weight_decay)

    def _identity(self) -> dict[str, Any]:
        architecture = getattr(self.corrector, "architecture", None)
        settings = {
            name: getattr(self, name) for name in ("pretrained", "learning_rate", "weight_decay")
        }
        settings |= {"architecture": architecture, "batch_size": self.data.batch_size}
        settings |= {"clean_share": self.data.clean_share}
        return self.data.settings | self.data.description | settings

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stamp_run(checkpoint, self._identity())

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        check_run(checkpoint, self._identity())

    def save_pretrained(self, path: StrPath) -> Path:
        """Write the weights as `HybridInverse.save_pretrained` does, with the training's range."""
        corrector = self.corrector
        check_finite(self)
        if corrector is not None and self.half_weights:
            corrector = copy.deepcopy(corrector).half().float()
        data = self.data
        model = HybridInverse(data.layers[0], corrector)
        record = record_of(data.layers, corrector, steps=self.global_step, **data.description)
        if record.kr_range is not None:
            sizes, cutoffs = [group.kr for group in data.groups], data.groups[0].cutoffs
            record = replace(
                record,
                cutoff=cutoffs[0],
                acquisitions=record.acquisitions if len(sizes) == 1 or data.rigs else [],
                kr_range=(min(sizes), max(sizes)),
                cutoff_range=(min(cutoffs), max(cutoffs)),
            )
        model.record = record
        return model.save_pretrained(path)


def coefficient_error(estimate: Tensor, truth: Tensor) -> Tensor:
    """Return the mean of ‖estimate - truth‖ / ‖truth‖. An empty scene has none, and is left out."""
    norms = row_norms(truth)
    filled = norms > 0
    errors = row_norms(estimate - truth) / torch.where(filled, norms, 1)
    return (errors * filled).sum() / filled.sum().clamp(min=1)
