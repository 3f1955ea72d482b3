"""What a run leaves in its folder: a checkpoint to resume from, and validation pictures."""

from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.callbacks import EarlyStopping

from .._files import naming_a_full_disk, put_in_place
from ..plotting import save_figure
from .reports import validation_figure
from .stopping import StopRequest

CHECKPOINT_NAME = "last.ckpt"


class RunFolder(lightning.pytorch.callbacks.Checkpoint):
    """Writes the checkpoint and a picture after each epoch, and the weights at the end.

    After SIGTERM or Ctrl-C it writes the checkpoint as soon as a step is whole, and stops the run.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._stop, self._step = folder, StopRequest(), 0
        self._relaxed: list[EarlyStopping] = []

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        self._stop.listen()
        self._step = trainer.global_step
        # A resumed run ends its last epoch once more, with no validation to stop early on.
        self._relaxed = [
            callback for callback in trainer.early_stopping_callbacks if callback.strict
        ]
        for callback in self._relaxed:
            callback.strict = False

    def on_train_batch_start(self, *_: Any) -> None:
        while self._relaxed:
            self._relaxed.pop().strict = True

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        # While gradients are being accumulated, a checkpoint would lose them.
        has_stepped, self._step = trainer.global_step > self._step, trainer.global_step
        if has_stepped and (cause := self._stop.shared_cause(trainer)):
            self._save(trainer)
            raise InterruptedError(
                f"training was stopped by {cause} at step {trainer.global_step}, which is kept. "
                "Run the same command again to resume."
            )

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        self._save(trainer)
        if trainer.is_global_zero:
            self._draw(module)

    def on_train_end(self, *_: Any) -> None:
        self._stop.release()

    def on_exception(self, *_: Any) -> None:
        self._stop.release()

    def on_fit_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            print(f"wrote {module.save_pretrained(self.folder)}")

    def _save(self, trainer: lightning.Trainer) -> None:
        # Every process takes part in saving, but only the first one writes.
        scratch, path = (self.folder / f"{prefix}{CHECKPOINT_NAME}" for prefix in (".partial-", ""))
        try:
            with naming_a_full_disk(path):
                trainer.save_checkpoint(scratch, weights_only=False)
            if trainer.is_global_zero:
                put_in_place(scratch, path)
        finally:
            if trainer.is_global_zero:
                scratch.unlink(missing_ok=True)
        trainer.strategy.barrier()  # no process may end the run before the file is in place

    def _draw(self, module: Any) -> None:
        (self.folder / "pictures").mkdir(exist_ok=True)
        path = self.folder / "pictures" / f"step-{module.global_step:06d}.png"
        save_figure(validation_figure(module), path)
