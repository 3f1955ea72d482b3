"""The Lightning module: a thin wrapper that trains a corrector on the coefficient error."""

import copy
from pathlib import Path
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from .. import _checks
from .._files import StrPath
from .._tables import full_precision
from ..hybrid.corrector import Corrector
from ..hybrid.model import HybridInverse, record_of
from ..metrics import relative_error
from .data import ScatteringData
from .runs import check_finite, check_run, optimizer_for, stamp_run


class CorrectorTraining(lightning.LightningModule):
    """Train a corrector on the batches of a `ScatteringData`.

    Args:
        architecture: Keywords of `Corrector`, such as channels and blocks.
        pretrained: A model to fine-tune, by name or path. It brings its own architecture.
        corrector: A module of your own to train instead, from Python.
        learning_rate: The peak rate, after a short warm-up and before a linear decay to zero.
        weight_decay: Of the matrices that Muon trains.
        compile: Compile the corrector's blocks, which needs a C++ compiler.
        half_weights: Round the final weights to float16, which halves their file.
    """

    def __init__(
        self,
        architecture: dict[str, int] | None = None,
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
        self.learning_rate = _checks.positive("model.learning_rate", learning_rate)
        self.weight_decay, self._compile, self.half_weights = weight_decay, compile, half_weights

    @property
    def data(self) -> ScatteringData:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, ScatteringData):
            raise TypeError("the trainer has no ScatteringData. Pass one to fit as datamodule=.")
        return data

    def setup(self, stage: str) -> None:
        """Build the corrector, whose shape depends on the data's basis."""
        layer = self.data.layers[0]
        if self.pretrained is not None:
            with _checks.without_warnings():  # another acquisition is a reason to fine-tune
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
            if unknown := self.architecture.keys() - {"channels", "blocks"}:
                raise ValueError(
                    f"model.architecture has the unknown key {min(unknown)}. "
                    "It takes channels and blocks."
                )
            sizes: dict[str, Any] = self.architecture
            self.corrector = Corrector(layer.basis, **sizes)
        self.corrector.train()
        if self._compile and isinstance(self.corrector, Corrector):
            for block in self.corrector.blocks:
                block.compile(dynamic=False)

    def forward(self, coefficients: Tensor) -> Tensor:
        assert self.corrector is not None
        return self.corrector(coefficients)

    def training_step(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        loss = relative_error(self(batch[0]), batch[1]).mean()
        self.log("train_error", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: tuple[Tensor, Tensor]) -> None:
        # As users will run it: in full precision, and without a compilation for each batch size.
        with full_precision(self.device), torch.compiler.set_stance("force_eager"):
            error = relative_error(self(batch[0]), batch[1]).mean()
        self.log("validation_error", error, prog_bar=True, batch_size=len(batch[0]), sync_dist=True)

    def configure_optimizers(self) -> Any:
        return optimizer_for(self, self.learning_rate, self.weight_decay)

    def _identity(self) -> dict[str, Any]:
        architecture = getattr(self.corrector, "architecture", None)
        own = {
            name: getattr(self, name) for name in ("pretrained", "learning_rate", "weight_decay")
        }
        own |= {"architecture": architecture, "batch_size": self.data.batch_size}
        own |= {"clean_share": self.data.clean_share}
        return self.data.settings | self.data.description | own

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
        model = HybridInverse(self.data.layers[0], corrector)
        model.record = record_of(self.data.layers, steps=self.global_step, **self.data.description)
        return model.save_pretrained(path)
