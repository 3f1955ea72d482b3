"""What a run leaves in its folder: a checkpoint to resume from, and validation pictures."""

from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.callbacks import EarlyStopping

from ..plotting import save_figure
from .reports import validation_figure

CHECKPOINT_NAME = "last.ckpt"


class RunFolder(lightning.pytorch.callbacks.Checkpoint):
    """Writes the checkpoint and a picture after each epoch, and the weights at the end."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._relaxed: list[EarlyStopping] = []

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        # A resumed run ends its last epoch once more, with no validation to stop early on.
        self._relaxed = [
            callback for callback in trainer.early_stopping_callbacks if callback.strict
        ]
        for callback in self._relaxed:
            callback.strict = False

    def on_train_batch_start(self, *_: Any) -> None:
        while self._relaxed:
            self._relaxed.pop().strict = True

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        # Every process takes part in saving, but only the first one writes.
        scratch = self.folder / f".partial-{CHECKPOINT_NAME}"
        trainer.save_checkpoint(scratch, weights_only=False)
        if trainer.is_global_zero:
            scratch.replace(self.folder / CHECKPOINT_NAME)
            self._draw(module)

    def on_fit_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            print(f"wrote {module.save_pretrained(self.folder)}")

    def _draw(self, module: Any) -> None:
        (self.folder / "pictures").mkdir(exist_ok=True)
        path = self.folder / "pictures" / f"step-{module.global_step:06d}.png"
        save_figure(validation_figure(module), path)
