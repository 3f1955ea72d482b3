"""The Lightning module that trains an unrolled model."""

import copy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from .._precision import full_precision
from ..equations.equation import contrast_of
from ..fitting.problem import Problem
from ..pixels import regridded
from ..unrolled.model import UnrolledReconstruction
from ..unrolled.network import PassNetwork
from ..unrolled.passes import DETAIL, Estimate
from ..unrolled.pictures import Pictures
from ..unrolled.self_test import band_errors, relative_errors
from ..unrolled.stage import Stage
from ..unrolled.weights import (
    describe,
    networks_from,
    read_networks,
    untrained_networks,
    write_networks,
)
from .batches import Batch
from .episodes import Episode
from .held_back import HeldBackTest
from .module import check_callable, checked_loss
from .pass_losses import score_bar
from .runs import NetworkTraining, network_sizes, optimizer_for
from .settings import check_architecture

# The losses are logarithms of an error plus one of these floors. So a scene that no method could
# solve counts for no more than an easy one, and nor does one that is solved already.
_BAND_FLOOR, _IMAGE_FLOOR, _CORRECTOR_FLOOR = 0.01, 0.05, 0.1
_BAR_WEIGHT = 0.2  # the bar's gradient is alike in all pixels, and would drown that of the image
_CORRECTOR_RATE = 0.4  # of the learning rate, as the corrector starts out trained
_PICTURED_SCENES = 5


class _Targets:
    """The truth of an episode at one stage, on each of the grids on which it is compared."""

    def __init__(self, episode: Episode, stage: Stage) -> None:
        truth = torch.stack([episode.contrast.real, episode.contrast.imag], dim=1)
        self.detailed = regridded(truth, DETAIL * stage.pixels)
        self.parts = regridded(self.detailed, stage.pixels)
        size = round(episode.image_size * stage.pixels / episode.bench.geometry.top.pixels)
        self.pictures = Pictures(size, stage.pixels, truth.dtype, truth.device)
        self.image = regridded(truth, size)


class UnrolledTraining(NetworkTraining):
    """Train an unrolled model on the scenes of an `UnrolledData`.

    Each pass has a loss on its image and on its error bar, so no gradient goes through the solver.
    The corrector for incomplete rigs is trained beside the passes, and the other one is frozen.

    It logs the last pass's error within the band of the modes as `train_error` and
    `validation_error`, and the share of the object that its error bar holds as `train_coverage` and
    `validation_coverage`. On an instrument of your own, a run ends by printing the errors of the
    scenes that were held back, before and after, and by calibrating the error bar on them.

    Args:
        architecture: The image network's channels and blocks.
        pretrained: An unrolled model to go on from, by name or path. It brings its own
            architecture. Without it, the correctors start as ``"general"``.
        network: An image network of your own to train instead, from Python.
        learning_rate: The peak rate, after a short warm-up and before a linear decay to zero.
        weight_decay: Of the matrices that Muon trains.
        half_weights: Round the final weights to float16, which halves their file.
        loss: ``loss(output, batch)``, to minimise for each pass in place of the image's errors. The
            output is as that of `UnrolledInverse`. The batch has the `far_field` at the highest
            wavenumber, and the true `coefficients` and `contrast`, on the pixels of the output.
    """

    def __init__(
        self,
        architecture: dict[str, int] | None = None,
        pretrained: str | None = None,
        network: nn.Module | None = None,
        learning_rate: float = 3e-3,
        weight_decay: float = 0.02,
        half_weights: bool = False,
        loss: Callable | None = None,
    ) -> None:
        super().__init__(learning_rate, weight_decay)
        check_callable(loss)
        if architecture and network is not None:
            raise ValueError("model.architecture and model.network exclude each other. Keep one.")
        self.pretrained, self.half_weights, self.loss = pretrained, half_weights, loss
        if pretrained is not None:
            self.networks = networks_from(pretrained, read_networks(pretrained), network)
            check_architecture(architecture, self.networks.architecture["network"], pretrained)
        else:
            chosen = PassNetwork(**network_sizes(architecture)) if network is None else network
            self.networks = untrained_networks(chosen)
        self.networks.complete.requires_grad_(False)

    def _scores(self, episode: Episode) -> dict[str, Tensor]:
        """Return the loss of an episode, with the error and the coverage after its last pass."""
        geometry, losses, scores = episode.bench.geometry, [], {}
        corrector_loss, targets = episode.contrast.real.new_zeros(()), dict[Stage, _Targets]()
        estimates = geometry.estimates(self.networks, episode.data, episode.passes)
        for stage, problem, estimate in estimates:
            with full_precision(self.device):
                if stage not in targets:
                    targets[stage] = _Targets(episode, stage)
                errors = band_errors(estimate.parts, targets[stage].parts, stage.kr)
                if estimate.detail is None:  # the corrector's
                    corrector_loss = (errors + _CORRECTOR_FLOOR).log().mean()
                    continue
                detailed = targets[stage].pictures.detailed(estimate)
                if self.loss is None:
                    image_errors = relative_errors(detailed, targets[stage].detailed)
                    product = (errors + _BAND_FLOOR) * (image_errors + _IMAGE_FLOOR)
                    loss = product.log().mean() / 2
                else:
                    loss = self._users_loss(episode, stage, problem, estimate)
                scores["error"] = errors.mean()
                if estimate.log_spread is not None:
                    bar_loss, scores["coverage"] = _bar_scores(
                        stage, estimate, detailed, targets[stage]
                    )
                    loss = loss + _BAR_WEIGHT * bar_loss
                losses.append(loss)
        return scores | {"loss": torch.stack(losses).mean() + corrector_loss}

    def _users_loss(
        self, episode: Episode, stage: Stage, problem: Problem, estimate: Estimate
    ) -> Tensor:
        assert self.loss is not None
        analysis, size = episode.bench.analysis, DETAIL * episode.bench.geometry.top.pixels
        pictures = Pictures(size, stage.pixels, estimate.parts.dtype, self.device)
        detailed = pictures.detailed(estimate)
        image, truth = contrast_of(pictures.image(detailed)), regridded(episode.contrast, size)
        misfit = stage.score(problem, detailed).misfit
        output = UnrolledReconstruction(analysis(image), image, pictures.spread(estimate), misfit)
        inputs = episode.bench.geometry.layer.project(episode.data[0])
        batch = Batch(inputs, analysis(truth), 0, episode.data[-1], truth)
        return checked_loss(self.loss(output, batch))

    def training_step(self, batch: Episode) -> Tensor:
        scores = self._scores(batch)
        for name, score in scores.items():
            self.log(f"train_{name}", score, prog_bar=name == "error", batch_size=1)
        if self.trainer.world_size == 1:
            return scores["loss"]
        # Each process must give every weight a gradient, though its rig may not need them all.
        return scores["loss"] + 0 * sum(w.sum() for w in self.parameters() if w.requires_grad)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Drop a gradient that is not finite, so that one scene that overflows ends no long run."""
        gradients = [weight.grad for weight in self.parameters() if weight.grad is not None]
        overflowed = ~nn.utils.get_total_norm(gradients).isfinite()
        for gradient in gradients:
            gradient.masked_fill_(overflowed, 0)

    def validation_step(self, batch: Episode) -> None:
        with full_precision(self.device):
            for name, score in self._scores(batch).items():
                self.log(
                    f"validation_{name}",
                    score,
                    prog_bar=name == "error",
                    batch_size=1,
                    sync_dist=True,
                )

    def configure_callbacks(self) -> HeldBackTest:
        return HeldBackTest(copy.deepcopy(self.networks))

    def configure_optimizers(self) -> Any:
        slower = {"networks.incomplete": _CORRECTOR_RATE}
        return optimizer_for(self, self.learning_rate, self.weight_decay, slower)

    def examples(self) -> tuple[dict[str, list[Tensor]], float]:
        """Return named rows with the first scene of some validation steps, and their radius."""
        rows: dict[str, list[Tensor]] = {"truth": [], "corrector": [], "last pass": []}
        for step in range(min(_PICTURED_SCENES, self.data.validation_steps)):
            episode = self.data.batch(step, True)
            scans = [rung[:1] for rung in episode.data]
            found = list(episode.bench.geometry.estimates(self.networks, scans, episode.passes))
            rows["truth"].append(episode.contrast[0])
            rows["corrector"].append(contrast_of(found[0][2].parts)[0])
            rows["last pass"].append(contrast_of(found[-1][2].parts)[0])
        return rows, episode.bench.instrument.radius

    def _identity(self) -> dict[str, Any]:
        settings = {
            name: getattr(self, name) for name in ("pretrained", "learning_rate", "weight_decay")
        }
        return self.data.description | settings | {"architecture": self.networks.architecture}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        training = self.data.description | {"steps": self.global_step}
        checkpoint["torchprolate"]["model"] = describe(self.networks, training)

    def write(self, folder: Path, training: dict[str, Any]) -> Path:
        networks = copy.deepcopy(self.networks).half() if self.half_weights else self.networks
        return write_networks(folder, networks, training)


def _bar_scores(
    stage: Stage, estimate: Estimate, detailed: Tensor, targets: _Targets
) -> tuple[Tensor, Tensor]:
    """Return the error bar's loss and coverage, as means over the network's pixels and a user's."""
    pictures, spread = targets.pictures, targets.pictures.spread(estimate)
    assert estimate.log_spread is not None and spread is not None
    own = score_bar(estimate.log_spread.select(1, 0), estimate.parts, targets.parts, stage.inside)
    logarithm = spread.clamp(min=1e-30).log()
    users = score_bar(logarithm, pictures.image(detailed), targets.image, pictures.inside)
    return (own.loss + users.loss).mean() / 2, (own.coverage + users.coverage).mean() / 2
