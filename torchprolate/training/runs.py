"""What the training of every network shares: seeded steps, the schedule, a run's identity."""

import math
from collections.abc import Iterator
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from .. import _checks
from .cache import differences
from .optimizer import Muon

CHECKPOINT_VERSION = 1


class Steps:
    """An epoch of batches, drawn by the trainer's own step count so that resuming is exact.

    Args:
        data: A data module with `batch(step)` and `steps_per_epoch`.
    """

    def __init__(self, data: Any) -> None:
        self._data = data

    def __len__(self) -> int:
        return self._data.steps_per_epoch

    def __iter__(self) -> Iterator[Any]:
        trainer = self._data.trainer
        for index in range(len(self)):
            if trainer is None:
                yield self._data.batch(index)
            else:
                group = trainer.accumulate_grad_batches
                yield self._data.batch(trainer.global_step * group + index % group)


def optimizer_for(
    module: lightning.LightningModule, learning_rate: float, weight_decay: float
) -> dict[str, Any]:
    """Return Muon on the blocks and Adam elsewhere, with a warm-up and a linear decay to zero."""
    steps = module.trainer.max_steps
    if steps < 1:
        raise ValueError("the learning rate decays over the run, so give trainer.max_steps.")
    weights = dict(module.named_parameters())
    inner = {name for name, weight in weights.items() if ".blocks." in name and weight.ndim > 1}
    optimizer = Muon(
        [weight for name, weight in weights.items() if name in inner],
        [weight for name, weight in weights.items() if name not in inner],
        learning_rate,
        weight_decay,
        torch.bfloat16 if "bf16" in module.trainer.precision else torch.float32,
    )
    warm_up = math.ceil(min(200, steps / 25))
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda step: max(0, min((step + 1) / warm_up, 1 - step / steps))
    )
    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def stamp_run(checkpoint: dict[str, Any], identity: dict[str, Any]) -> None:
    """Record in a checkpoint the settings that a resumed run must share."""
    checkpoint["torchprolate"] = {"format_version": CHECKPOINT_VERSION, "run": identity}


def check_run(checkpoint: dict[str, Any], identity: dict[str, Any]) -> None:
    """Refuse a checkpoint whose recorded settings differ from these."""
    stored = checkpoint.get("torchprolate")
    if stored is None or stored["format_version"] > CHECKPOINT_VERSION:
        raise ValueError(
            "the checkpoint is foreign, or from a newer torchprolate. Upgrade, or remove it."
        )
    if changed := differences(stored["run"], identity):
        raise ValueError(
            f"the checkpoint is of another run ({changed}). Give another output folder."
        )


def check_finite(network: nn.Module) -> None:
    """Refuse to write the weights of a run that diverged."""
    if not all(weight.isfinite().all() for weight in network.parameters()):
        raise ValueError("training diverged, so no weights are written. Lower model.learning_rate.")


class NetworkTraining(lightning.LightningModule):
    """What the training of the sharpener and of a prior share. A subclass gives the `error`.

    Its data module has a `description` of everything that determines the batches.
    """

    def __init__(self, learning_rate: float, weight_decay: float) -> None:
        super().__init__()
        self.learning_rate = _checks.positive("model.learning_rate", learning_rate)
        self.weight_decay = weight_decay

    @property
    def data(self) -> Any:
        return self.trainer.datamodule  # type: ignore[attr-defined]

    def error(self, batch: Any) -> Tensor:
        """Return the loss of a batch."""
        raise NotImplementedError

    def training_step(self, batch: Any) -> Tensor:
        loss = self.error(batch)
        self.log("train_error", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: Any) -> None:
        self.log("validation_error", self.error(batch), prog_bar=True, batch_size=1, sync_dist=True)

    def configure_optimizers(self) -> Any:
        return optimizer_for(self, self.learning_rate, self.weight_decay)

    def _identity(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("learning_rate", "weight_decay")}
        architecture = self.get_submodule("network").architecture
        return self.data.description | own | {"architecture": architecture}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stamp_run(checkpoint, self._identity())

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        check_run(checkpoint, self._identity())
