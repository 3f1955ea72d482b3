"""Training an unrolled model: on random rigs, and on the user's rig, pairs, scenes and loss."""

from pathlib import Path

import lightning
import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.acquisition import as_acquisition
from torchprolate.pixels import ray_phases
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.scattering.phantoms import check_inside
from torchprolate.scattering.scenes import VariedScenes
from torchprolate.training import UnrolledData, UnrolledTraining
from torchprolate.training.pass_losses import score_bar
from torchprolate.training.random_rigs import random_instrument
from torchprolate.unrolled.network import INPUTS

SMALL = {"passes": 1, "batch_size": 1, "validation_steps": 1}
COMMAND = "train --config unrolled --data.kr_range [3,4] --data.passes 1 --data.batch_size 1"
COMMAND += (
    " --data.validation_steps 1 --model.architecture.channels 6 --model.architecture.blocks 1"
)
COMMAND += " --trainer.accelerator cpu --trainer.max_steps 4"


def fit(module, data, steps=2):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = lightning.Trainer(accelerator="cpu", max_steps=steps, limit_val_batches=0, **quiet)
    trainer.fit(module, datamodule=data)


def weights(name):
    return tp.UnrolledInverse.from_pretrained(name, wavenumber=3.0).state_dict()


def test_the_command_stops_at_a_signal_and_resumes_to_the_same_weights(command, sigterm_at):
    assert command(*COMMAND.split(), "--output", "whole").status == 0
    with sigterm_at(UnrolledTraining, step=1):
        stopped = command(*COMMAND.split(), "--output", "broken")
    assert stopped.status == 1
    assert "stopped by SIGTERM at step 2, which is kept. Run the same command" in stopped.err
    early = weights("broken/last.ckpt")
    assert "from step 2" in command(*COMMAND.split(), "--output", "broken").out
    whole, resumed = weights("whole"), weights("broken")
    assert all(torch.equal(whole[name], resumed[name]) for name in whole)
    changed = {name.split(".")[1] for name in whole if (early[name].half() != whole[name]).any()}
    assert changed == {"network", "incomplete"}
    assert list(Path("whole/pictures").iterdir())


@pytest.mark.slow
def test_a_few_steps_on_ones_own_family_lower_the_error(rel):
    class Rods:
        def draw(self, random, wavenumber, radius):
            return Disc(0.5 * radius, random.uniform(0.5, 1))

    def error():
        model = tp.UnrolledInverse.from_pretrained(
            "rods", rig, 24, wavenumber=2.0, radius=2.0, passes=1
        )
        return rel(model(cylinder_far_field([rod], 2.0, rig)).coefficients, truth)

    rig, rod = tp.Acquisition(12, 3), Disc(1.0, 0.8)
    truth = tp.LowRankInverse(2.0, 16, 2.0).analyze(rod.image(96, 2.0))
    module = UnrolledTraining({"channels": 12, "blocks": 1}, learning_rate=0.005)
    data = UnrolledData(2.0, 2.0, rig, family=Rods(), noise=0.01, gain_error=0.0, **SMALL)
    untrained = tp.UnrolledInverse(2.0, rig, 2.0, network=module.networks.network)
    untrained.save_pretrained("rods")
    before = error()
    fit(module, data, 20)
    module.save_pretrained("rods")
    assert error() < 0.8 * before


def test_pairs_of_a_sweep_with_ones_own_loss_and_network():
    discs = [Disc(0.4, 0.2 + 0.1 * j, (0.1 * j, 0.2)) for j in range(4)]
    scans = [[cylinder_far_field([disc], k, 16).numpy() for k in (2.0, 4.0)] for disc in discs]
    contrasts = np.stack([disc.image(20) for disc in discs])
    np.savez("pairs.npz", far_field=scans, contrast=contrasts, wavenumber=[2.0, 4.0])
    seen, network = [], torch.nn.Conv2d(INPUTS, 2, 1)

    def loss(output, batch):
        assert output.coefficients.shape == batch.coefficients.shape
        assert batch.far_field.shape[1:] == (16, 16)
        seen.append(float(batch.contrast.real.max()))
        return (output.image - batch.contrast).abs().mean()

    before = network.weight.detach().clone()
    module = UnrolledTraining(pretrained="unrolled", network=network, loss=loss)
    fit(module, UnrolledData(pairs="pairs.npz", **SMALL))
    assert len(seen) >= 4  # a pass at each rung of each step
    assert 0.15 < min(seen) <= max(seen) < 0.48  # the last scene, of 0.5, is held back
    assert not torch.equal(network.weight, before)


def test_a_step_that_overflows_spoils_no_weight():
    factors = iter([1.0, torch.inf, 1.0])

    def loss(output, batch):
        return next(factors) * (output.image - batch.contrast).abs().mean()

    module = UnrolledTraining({"channels": 6, "blocks": 1}, loss=loss)
    fit(module, UnrolledData(2.0, **SMALL), 3)
    assert next(factors, None) is None
    assert all(weight.isfinite().all() for weight in module.parameters())


def test_empty_pairs_are_passed_over_and_those_that_leave_the_disk_refused():
    disc = Disc(0.4, 0.3)
    kept = torch.tensor([0, 1, 0, 0, 1, 0, 0, 1])[:, None, None]
    scans, images = kept * cylinder_far_field([disc], 3.0, 16), kept * torch.tensor(disc.image(16))
    data = UnrolledData(3.0, pairs=(scans, images), **SMALL)
    assert all(data.batch(step).contrast.abs().amax((1, 2)).all() for step in range(8))
    images[3, 0, 0] = 1
    with pytest.raises(ValueError, match=r"data\.pairs: the contrast of scene 3 reaches outside"):
        data.setup("fit")


def test_the_quantile_loss_is_least_for_a_bar_that_holds_nine_tenths():
    truth = torch.ones(1, 2, 40, 40)
    parts, levels = truth + 0.1 * torch.randn_like(truth), torch.linspace(-4, 0, 200)
    scores = [score_bar(level.expand(1, 40, 40), parts, truth, truth[0, 0]) for level in levels]
    best = int(torch.cat([score.loss for score in scores]).argmin())
    # The distance of two normal errors follows Rayleigh's law.
    assert float(levels[best].exp()) == pytest.approx(0.1 * np.sqrt(2 * np.log(10)), rel=0.05)
    assert float(scores[best].coverage) == pytest.approx(0.9, abs=0.02)


def test_random_instruments_are_possible_and_varied():
    drawn = [random_instrument(np.random.default_rng(j), (3.5, 40)) for j in range(400)]
    tops = [instrument.rungs[-1] for instrument in drawn]
    for wavenumber, rig in tops:
        assert 3.5 <= as_acquisition(rig, 1.0, wavenumber).measured.any() * wavenumber.real <= 40
    assert {len(instrument.rungs) for instrument in drawn} == {1, 2, 3, 4}
    assert {instrument.equation for instrument in drawn} == {"scalar", "te"}
    assert any(rig.has_points for _, rig in tops)
    assert any(rig.shape[1] == 1 for _, rig in tops)
    assert any(wavenumber.imag for wavenumber, _ in tops)


def test_varied_scenes_keep_their_limits():
    scenes = [VariedScenes().draw(np.random.default_rng(j), 8.0) for j in range(40)]
    x, y = np.meshgrid(*2 * [np.linspace(-1, 1, 96)])
    images = torch.tensor(np.stack([scene.evaluate(x, y, 0.02) for scene in scenes]))
    for scene in scenes:
        check_inside(scene, 1.0)
    assert 2 < images.abs().max() < 3.3
    assert -0.8 < images.real.min() < -0.3
    assert images.imag.min() == 0 < images.imag.max()
    assert ray_phases(images.real, 8.0).abs().max() < 7.2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rigs": tp.Acquisition(8, 8)}, "there is no wavenumber"),
        ({"kr_range": (4, 400)}, "data.kr_range"),
        ({"noise": 5}, "5% is 0.05"),
        ({"wavenumber": 4.0, "equation": "acoustic"}, "serves only"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        UnrolledData(**settings).batch(0)


def test_a_setting_with_no_effect_is_named():
    with pytest.warns(tp.ProlateWarning, match="data.equation has no effect"):
        UnrolledData(equation="te")
    with pytest.warns(tp.ProlateWarning, match="model.architecture has no effect"):
        UnrolledTraining({"channels": 6}, pretrained="unrolled")
