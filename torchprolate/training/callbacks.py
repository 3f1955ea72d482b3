"""What a run leaves in its folder: a checkpoint to resume from, and validation pictures."""

from pathlib import Path
from typing import Any

import lightning
import torch

from ..plotting import comparison_figure, save_figure
from .module import CorrectorTraining

CHECKPOINT_NAME = "last.ckpt"


class RunFolder(lightning.pytorch.callbacks.Checkpoint):
    """Writes the checkpoint and a picture after each epoch, and the weights at the end."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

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
    def _draw(self, module: CorrectorTraining) -> None:
        layer = module.data.layers[0]
        linear, truth = module.data.validation_examples[:5, :2].to(layer.device).unbind(1)
        with torch.compiler.set_stance("force_eager"):
            corrected = module(linear.to(module.device)).to(layer.device)
        rows = {"projected truth": truth, "fixed layer": linear, "hybrid": corrected}
        images = {name: layer.synthesize(values) for name, values in rows.items()}
        figure = comparison_figure(
            images, layer.radius, f"validation scenes, step {module.global_step}"
        )
        (self.folder / "pictures").mkdir(exist_ok=True)
        save_figure(figure, self.folder / "pictures" / f"step-{module.global_step:06d}.png")
