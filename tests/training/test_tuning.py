"""Tuning the unrolled model on one's own images, with a time limit and one's own network."""

from types import SimpleNamespace

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import Timer

import torchprolate as tp
from torchprolate.scattering import Disc, PixelImage, cylinder_far_field
from torchprolate.training import UnrolledData, UnrolledTraining
from torchprolate.training.held_back import factor_for_coverage
from torchprolate.training.runs import optimizer_for
from torchprolate.unrolled.network import INPUTS

RIG = tp.Acquisition(12, 4)
TUNE = "train --config tune --data.measurement scan.npz --data.images images.npy --output tuned"
TUNE += " --data.passes 1 --data.batch_size 1 --data.validation_steps 1 --trainer.accelerator cpu"


@pytest.fixture
def images():
    np.savez("scan.npz", far_field=cylinder_far_field([Disc(0.5, 0.2)], 3.0, RIG), wavenumber=3.0)
    stack = np.stack([Disc(0.3 + 0.03 * j, 0.5 + 0.1j).image(24)[::2] for j in range(10)])
    np.save("images.npy", stack)
    return stack


def test_one_command_tunes_until_its_time_is_up_and_reports_the_gain(command, images):
    result = command(*TUNE.split(), "--trainer.max_time", "0:00:01")
    assert result.status == 0
    assert "no effect" not in result.err
    assert "held back, with 5% additive noise:\n  before: coefficient error 0." in result.out
    assert "\n  after:  coefficient error 0." in result.out
    tuned, shipped = (
        tp.UnrolledInverse.from_pretrained(name, RIG, wavenumber=3.0).networks
        for name in ("tuned", "unrolled")
    )
    assert f"scaled by {float(tuned.calibration / shipped.calibration):.2f}" in result.out
    assert not torch.equal(tuned.network.exit.weight, shipped.network.exit.weight)


def test_the_learning_rate_follows_the_clock():
    clock = SimpleNamespace(seconds=0.0)

    class Stopped(Timer):
        def time_elapsed(self, stage="train"):
            return clock.seconds

    module = UnrolledTraining({"channels": 6, "blocks": 1})
    module.trainer = lightning.Trainer(callbacks=[Stopped({"seconds": 100})], logger=False)
    module.trainer.fit_loop.max_epochs = -1
    made = optimizer_for(module, 1.0, 0.0)
    rates = []
    for clock.seconds in (2, 10, 75, 101):
        made["optimizer"].step()
        made["lr_scheduler"]["scheduler"].step()
        rates.append(made["optimizer"].param_groups[0]["lr"])
    assert rates == pytest.approx([0.5, 0.9, 0.25, 0])


def test_the_images_that_are_held_back_are_never_trained_on(images, rel):
    data = UnrolledData(
        3.0, rigs=RIG, images=torch.tensor(images), batch_size=6, noise=0.0, gain_error=0.0
    )
    areas = images.real.mean(axis=(1, 2))
    _, (scans, contrast) = data.held_back()
    assert contrast.real.mean(dim=(1, 2)).tolist() == pytest.approx([areas[-1]], rel=0.01)
    assert rel(scans[0][0], tp.Scattering(3.0, RIG)(PixelImage(images[-1]))) < 0.05
    trained = data.batch(0).contrast.real.mean(dim=(1, 2))
    assert float(trained.max()) < 1.01 * areas[-2]


def test_the_calibration_makes_the_bar_hold_nine_tenths_of_each_scene():
    truth = torch.ones(2, 10, 10)
    truth[1, 1:] = 0  # a small object counts as much as a large one
    misses = torch.stack([torch.zeros(10, 10), torch.linspace(0.1, 1, 10).expand(10, 10)])
    assert 1.6 - 1e-6 < factor_for_coverage(truth + misses, truth, 0.5 + 0 * truth) < 1.8 + 1e-6


def test_a_network_with_no_error_bar_is_tuned_saved_and_loaded(images, capsys):
    def network():
        return torch.nn.Sequential(
            torch.nn.Conv2d(INPUTS, 2, 3, padding=1), torch.nn.BatchNorm2d(2)
        )

    module = UnrolledTraining(pretrained="unrolled", network=network(), weight_decay=0.0)
    data = UnrolledData(3.0, rigs=RIG, images=images, passes=1, batch_size=1, validation_steps=1)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    lightning.Trainer(accelerator="cpu", max_steps=2, **quiet).fit(module, datamodule=data)
    printed = capsys.readouterr().out
    assert ("after:" in printed, "error bar" in printed) == (True, False)
    module.save_pretrained("mine")
    model = tp.UnrolledInverse.from_pretrained("mine", RIG, wavenumber=3.0, network=network())
    assert torch.equal(model.networks.network[0].weight, module.networks.network[0].weight)
    assert model(tp.load("scan.npz").data).uncertainty is None


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--data.images wide.npy", "widen data.radius"),
        ("--data.images one.npy", "Give at least 2"),
        ("--data.images scan.npz", "it needs contrast, (images, y, x)"),
        ("--data.family.max_contrast 2", "exclude each other"),
        ("--trainer.max_time 600", "Ten minutes are 00:10:00"),
    ],
)
def test_refusals(refused, images, words, message):
    np.save("wide.npy", images + 0.2)
    np.save("one.npy", images[:1])
    assert message in refused(*TUNE.split(), *words.split())
