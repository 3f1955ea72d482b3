"""What a run leaves in its folder: a checkpoint to resume from, and validation pictures."""

from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import EarlyStopping

from ..plotting import comparison_figure, save_figure
from .module import CorrectorTraining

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

    @torch.no_grad()
    def _draw(self, module: Any) -> None:
        corrects = isinstance(module, CorrectorTraining)
        images, radius = _corrected_examples(module) if corrects else module.examples()
        figure = comparison_figure(images, radius, f"validation scenes, step {module.global_step}")
        (self.folder / "pictures").mkdir(exist_ok=True)
        save_figure(figure, self.folder / "pictures" / f"step-{module.global_step:06d}.png")


def _corrected_examples(module: CorrectorTraining) -> tuple[dict[str, torch.Tensor], float]:
    """Return images of a few validation scenes, at the middle wavenumber and the first cutoff."""
    data = module.data
    place = len(data.groups) // 2
    group, batch = data.groups[place], data.validation_batch(place, slice(5))
    layer = group.layers[0]
    with torch.compiler.set_stance("force_eager"):
        corrected = module(batch.inputs.to(module.device), batch.basis).cpu()
    rows = {"projected truth": batch.coefficients, "fixed layer": batch.inputs, "hybrid": corrected}
    padded = torch.zeros(len(corrected), len(layer.basis), dtype=corrected.dtype)
    images = {
        name: layer.synthesize(padded.index_copy(1, group.kept_modes[0], values).to(layer.device))
        for name, values in rows.items()
    }
    return images, layer.radius
