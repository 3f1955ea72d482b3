"""What the training of every network shares: seeded steps, the schedule, a run's identity."""

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import Timer
from torch import Tensor, nn
from torch.utils.data import DataLoader

from .. import _arguments
from .._files import StrPath
from ..hybrid.weights import CHECKPOINT_VERSION
from .cache import differences
from .optimizer import Muon
from .reports import log_picture, log_settings
from .settings import unused

_WARMING_SHARE, _MOST_WARMING_STEPS = 1 / 25, 200  # of a run, in which the learning rate rises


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


class DrawnData(lightning.LightningDataModule):
    """Examples that are drawn afresh at each step. A subclass gives `draw` and `description`."""

    def __init__(
        self, batch_size: int, steps_per_epoch: int, validation_steps: int, seed: int
    ) -> None:
        super().__init__()
        self.batch_size = _arguments.count("data.batch_size", batch_size, 10**6)
        self.steps_per_epoch = _arguments.count("data.steps_per_epoch", steps_per_epoch, 10**9)
        self.validation_steps = _arguments.count("data.validation_steps", validation_steps, 10**6)
        self.seed = seed

    def draw(self, random: np.random.Generator, step: int, validates: bool) -> Any:
        """Return the examples of a step."""
        raise NotImplementedError

    def batch(self, step: int, validates: bool = False) -> Any:
        """Return the examples of a step. Only the seed and the process affect them."""
        rank = self.trainer.global_rank if self.trainer and not validates else 0
        return self.draw(
            np.random.default_rng([self.seed, int(validates), rank, step]), step, validates
        )

    def train_dataloader(self) -> Steps:
        return Steps(self)

    def val_dataloader(self) -> Any:
        batches: Any = [self.batch(step, True) for step in range(self.validation_steps)]
        return DataLoader(batches, batch_size=None)


def network_sizes(architecture: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the keywords of a network, if `model.architecture` has only those."""
    if unknown := (architecture or {}).keys() - {"channels", "blocks"}:
        raise ValueError(
            f"model.architecture has the unknown key {min(unknown)}. It takes channels and blocks."
        )
    return dict(architecture or {})


def _schedule(trainer: lightning.Trainer) -> Callable[[int], float]:
    """Return the factor on the learning rate at each step.

    It falls to zero at the trainer's last step or at its `max_time`, whichever comes first.
    """
    callbacks = trainer.callbacks  # type: ignore[attr-defined]
    timers = [
        one for one in callbacks if isinstance(one, Timer) and one.time_remaining() is not None
    ]
    steps = trainer.max_steps if trainer.max_steps > 0 else trainer.estimated_stepping_batches
    steps = steps if steps > 0 else math.inf
    if steps == math.inf and not timers:
        raise ValueError(
            "the learning rate decays over the run, so give trainer.max_steps, max_epochs or "
            "max_time."
        )
    warm_up = math.ceil(min(_MOST_WARMING_STEPS, steps * _WARMING_SHARE))

    def factor(step: int) -> float:
        spent = 0.0
        for timer in timers:
            elapsed = timer.time_elapsed()
            spent = elapsed / max(elapsed + (timer.time_remaining() or 0), 1e-9)
            spent = trainer.strategy.broadcast(spent)  # all processes must take the same step
        warmed = max((step + 1) / warm_up, spent / _WARMING_SHARE)
        return max(0, min(warmed, 1 - max(step / steps, spent)))

    return factor


def optimizer_for(
    module: lightning.LightningModule,
    learning_rate: float,
    weight_decay: float,
    slower: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """Return Muon on the blocks and Adam elsewhere, with a warm-up and a linear decay to zero.

    `slower` names submodules whose learning rate is to be multiplied by a factor.
    """
    rate_at = _schedule(module.trainer)
    weights = dict(module.named_parameters())
    inner = {name for name, weight in weights.items() if ".blocks." in name and weight.ndim > 1}
    unused(
        "the network has no blocks with matrices", "model", weight_decay=weight_decay and not inner
    )

    def take(prefix: str) -> list[list[nn.Parameter]]:
        """Remove the weights of a submodule, and return those for Muon and those for Adam."""
        taken = {name: weights.pop(name) for name in list(weights) if name.startswith(prefix)}
        return [
            [weight for name, weight in taken.items() if (name in inner) == is_inner]
            for is_inner in (True, False)
        ]

    slow = [(take(f"{name}."), factor) for name, factor in (slower or {}).items()]
    matrices, others = take("")
    precision = torch.bfloat16 if "bf16" in module.trainer.precision else torch.float32
    optimizer = Muon(matrices, others, learning_rate, weight_decay, precision)
    for (matrices, others), factor in slow:
        optimizer.add_weights(matrices, others, factor * learning_rate)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, rate_at)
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
    """Trains a network on drawn examples. A subclass gives `write`, and `error` or its own steps.

    Its `DrawnData` has a `description` of everything that determines the batches.
    """

    def __init__(self, learning_rate: float, weight_decay: float) -> None:
        super().__init__()
        self.learning_rate = _arguments.positive("model.learning_rate", learning_rate)
        self.weight_decay = weight_decay

    @property
    def data(self) -> Any:
        return self.trainer.datamodule  # type: ignore[attr-defined]

    def write(self, folder: Path, training: dict[str, Any]) -> Path:
        """Write the weights, with the settings of their `training`, and return the file."""
        raise NotImplementedError

    def save_pretrained(self, path: StrPath) -> Path:
        """Write the weights into a folder."""
        check_finite(self)
        return self.write(Path(path), self.data.description | {"steps": self.global_step})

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

    def on_fit_start(self) -> None:
        log_settings(self, self._identity())

    def on_validation_epoch_end(self) -> None:
        log_picture(self)

    def _identity(self) -> dict[str, Any]:
        settings = {name: getattr(self, name) for name in ("learning_rate", "weight_decay")}
        architecture = self.get_submodule("network").architecture
        return self.data.description | settings | {"architecture": architecture}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stamp_run(checkpoint, self._identity())

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        check_run(checkpoint, self._identity())
