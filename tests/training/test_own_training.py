"""Training from Python, with a user's own pairs, loss, rig and scenes."""

from dataclasses import dataclass
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.utils.data import TensorDataset

import torchprolate as tp
from torchprolate.hybrid.weights import read_weights
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.training import CorrectorTraining, ScatteringData, SceneFamily

SMALL = {"channels": 8, "blocks": 1}
OF_PAIRS = {"validation_scenes": 2, "batch_size": 4, "steps_per_epoch": 3}
FEW = OF_PAIRS | {"scenes": 8}


def trainer(**keywords):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return lightning.Trainer(accelerator="cpu", enable_model_summary=False, **quiet | keywords)


@pytest.fixture(scope="module")
def pairs():
    discs = [Disc(0.3 + 0.01 * j, 0.8, (0.02 * j, 0.1)) for j in range(12)]
    data = torch.stack([cylinder_far_field([disc], 3.0, 16) for disc in discs])
    return data, torch.tensor(np.stack([disc.image(24) for disc in discs]))


def test_tensors_and_a_dataset_give_the_same_examples(pairs):
    sources = [ScatteringData(3.0, pairs=given) for given in (pairs, TensorDataset(*pairs))]
    for data in sources:
        data.setup("fit")
    assert sources[0].train_examples.equal(sources[1].train_examples)
    expected = tp.LowRankInverse(3.0, 16)(pairs[0][:11]).coefficients
    torch.testing.assert_close(sources[0].train_examples[:, 0], expected)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data, truth: (data, truth[:5]), "must be .scenes, observation, incidence."),
        (lambda data, truth: (truth.real, data), "must be a pair: complex data"),
        (lambda data, truth: (data, truth.index_fill(0, torch.tensor(3), np.nan)), "scene 3 has a"),
        (lambda data, truth: TensorDataset(data), "must be a pair"),
    ],
)
def test_bad_pairs(pairs, spoil, words):
    with pytest.raises(ValueError, match=words):
        ScatteringData(3.0, pairs=spoil(*pairs)).setup("fit")


@pytest.mark.parametrize("simulated", [False, True])
def test_a_loss_of_ones_own_is_the_one_that_falls(pairs, simulated):
    def wants_an_empty_image(output, batch):
        assert batch.far_field.shape[1:] == (16, 16)
        assert batch.contrast.shape == output.image.shape
        return output.image.abs().square().mean()

    source = {"rigs": tp.Acquisition(16, 16)} if simulated else {"pairs": pairs}
    data = ScatteringData(
        3.0, **source, **(FEW if simulated else OF_PAIRS) | {"steps_per_epoch": 15}
    )
    module = CorrectorTraining(SMALL, learning_rate=0.05, loss=wants_an_empty_image)
    before = trainer().validate(module, datamodule=data, verbose=False)[0]["validation_loss"]
    fitting = trainer(max_epochs=2)
    fitting.fit(module, datamodule=data)
    assert fitting.global_step == 30
    assert fitting.callback_metrics["validation_loss"] < 0.5 * before
    assert fitting.test(module, datamodule=data, verbose=False)[0].keys() == {
        "test_error",
        "test_loss",
    }


def test_a_loss_must_give_one_real_number(pairs):
    module = CorrectorTraining(SMALL, loss=lambda output, batch: output.image)
    with pytest.raises(ValueError, match="one real number"):
        trainer(max_steps=1).fit(module, datamodule=ScatteringData(3.0, pairs=pairs))


@pytest.mark.slow
def test_a_config_describes_an_arc(command, config):
    arc = {"observation": 20, "incidence": 9, "observation_degrees": [-90, 90]}
    changes = {"data": {"rigs": [arc], "scenes": 4}, "trainer": {"max_steps": 1}}
    assert command("train", "--config", config(**changes)).status == 0
    angles = read_weights("run")[0].acquisitions[0].observation
    assert np.sin(angles) == pytest.approx(np.sin(np.linspace(-np.pi / 2, np.pi / 2, 20)))


def test_the_cache_never_serves_another_familys_scenes():
    @dataclass(frozen=True)
    class OneDisc(SceneFamily):
        def draw(self, random, wavenumber, radius=1.0):
            return Disc(0.5, random.uniform(0.1, 0.2))

    ours, own = (
        ScatteringData(3.0, rigs=tp.Acquisition(16, 16), family=family, cache="cache", **FEW)
        for family in (SceneFamily(), OneDisc())
    )
    ours.setup("fit")
    with pytest.raises(ValueError, match="is now OneDisc"):
        own.setup("fit")
    own.cache = "another"
    own.setup("fit")
    directions = torch.nn.functional.normalize(own.train_examples[:, 1].abs())
    assert directions.std(dim=0).max() < 1e-3


def test_a_checkpoint_opens_as_a_model_and_tensorboard_shows_the_run(pairs):
    module, logger = CorrectorTraining(SMALL), TensorBoardLogger("logs")
    fitting = trainer(max_epochs=1, logger=logger, log_every_n_steps=1)
    fitting.fit(module, datamodule=ScatteringData(3.0, pairs=pairs, **OF_PAIRS))
    fitting.save_checkpoint("best.ckpt")
    model = tp.HybridInverse.from_pretrained("best.ckpt")
    coefficients = model.inverse(pairs[0]).coefficients
    assert not module(coefficients).allclose(coefficients)
    torch.testing.assert_close(model(pairs[0]).coefficients, module(coefficients))
    loaded = CorrectorTraining.load_from_checkpoint("best.ckpt")
    torch.testing.assert_close(loaded(coefficients), module(coefficients))
    assert read_weights(loaded.save_pretrained("best"))[0].training["steps"] == 3
    tags = EventAccumulator(logger.log_dir).Reload().Tags()
    assert ("validation" in tags["images"], "validation_error" in tags["scalars"]) == (True, True)
    assert "learning_rate" in Path(logger.log_dir, "hparams.yaml").read_text()


def test_a_model_tuned_for_another_rig_records_that_rig():
    rig = tp.Acquisition(40, np.linspace(0, 3, 12))
    with pytest.warns(tp.ProlateWarning):
        model = tp.HybridInverse.from_pretrained("strong-k9", rig)
    with torch.no_grad():
        next(model.corrector.parameters()).mul_(1.01)
    data = cylinder_far_field([Disc(0.4, 0.3)], 9.0, rig)
    reloaded = tp.HybridInverse.from_pretrained(model.save_pretrained("tuned"))
    torch.testing.assert_close(reloaded(data).image, model(data).image)


class Linear(torch.nn.Linear):
    def forward(self, coefficients):
        change = super().forward(torch.view_as_real(coefficients).flatten(1))
        return coefficients + torch.complex(*change.chunk(2, dim=1))


def test_any_module_can_be_trained_as_the_corrector(pairs):
    data = ScatteringData(3.0, pairs=pairs, **OF_PAIRS)
    size = 2 * len(data.layers[0].basis)
    module = CorrectorTraining(corrector=Linear(size, size))
    before = module.corrector.weight.clone()
    trainer(max_steps=3).fit(module, datamodule=data)
    module.save_pretrained("linear")
    model = tp.HybridInverse.from_pretrained("linear", corrector=Linear(size, size))
    assert model.corrector.weight.equal(module.corrector.weight)
    assert not model.corrector.weight.equal(before)
