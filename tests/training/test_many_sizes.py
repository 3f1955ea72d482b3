"""Training one corrector over several kR and cutoffs."""

import pytest
import torch
import yaml

import torchprolate as tp
from torchprolate._files import shipped
from torchprolate.hybrid.weights import read_weights
from torchprolate.training import CorrectorTraining, ScatteringData
from torchprolate.training import data as data_module
from torchprolate.training.module import coefficient_error

RANGE = {"wavenumber": [3, 5], "cutoff": [0.1, 0.9], "rigs": None, "scenes": 12, "batch_size": 4}


@pytest.fixture
def ranged(config):
    return config(
        data=RANGE | {"steps_per_epoch": 4, "validation_scenes": 2},
        model={"architecture": {"channels": 8, "blocks": 1}},
        trainer={"max_steps": 8},
    )


@pytest.mark.slow
def test_a_killed_run_resumes_from_disk_to_the_same_weights(command, ranged, monkeypatch):
    assert command("train", "--config", ranged, "--output", "whole").status == 0
    monkeypatch.setattr(data_module, "MOST_BYTES_IN_MEMORY", 0)
    step = CorrectorTraining.training_step

    def dying(self, batch):
        assert not isinstance(self.data.train_examples, torch.Tensor)
        if self.global_step == 6:
            raise RuntimeError("killed")
        return step(self, batch)

    with monkeypatch.context() as patch:
        patch.setattr(CorrectorTraining, "training_step", dying)
        assert "killed" in command("train", "--config", ranged).err
    assert "from step 4" in command("train", "--config", ranged).out
    (record, resumed), whole = read_weights("run"), read_weights("whole")[1]
    assert all(torch.equal(whole[name], resumed[name]) for name in whole)
    assert (record.kr_range, record.cutoff_range) == ((3, 5), (0.1, 0.9))
    model = tp.HybridInverse.from_pretrained("run", wavenumber=4.0, cutoff=0.5)
    assert isinstance(model.corrector, tp.RadonCorrector)


def test_the_steps_visit_every_size_with_every_cutoff():
    data = ScatteringData([3, 5], cutoff=[0.1, 0.9], scenes=4, validation_scenes=2)
    data.setup("fit")
    batches = [data.batch(step) for step in range(4)]
    assert {batch.basis for batch in batches} == {0, 1, 2, 3}
    assert all(batch.inputs.shape[1] == len(data.bases[batch.basis]) for batch in batches)


def test_an_empty_scene_leaves_the_loss_and_its_gradient_finite():
    estimate = torch.tensor([[0, 0], [1j, 0], [0, 0]], requires_grad=True)
    loss = coefficient_error(estimate, torch.tensor([[0, 0], [2j, 0], [0, 0]]))
    loss.backward()
    assert (loss.item(), bool(estimate.grad.isfinite().all())) == (0.5, True)


@pytest.mark.slow
def test_general_is_fine_tuned_at_another_size_for_a_ring(command, config):
    ring = {"observation": 16, "incidence": 8, "receiver_radius": 3, "source_radius": 3}
    changes = {
        "data": {"wavenumber": 2.2, "rigs": [ring], "scenes": 4, "validation_scenes": 2},
        "model": {"architecture": None, "pretrained": "general", "learning_rate": 1e-4},
        "trainer": {"max_steps": 2},
    }
    assert command("train", "--config", config(**changes)).status == 0
    model, general = tp.HybridInverse.from_pretrained("run"), read_weights("general")[1]
    assert (model.inverse.wavenumber, model.inverse.acquisition.shape) == (2.2, (16, 8))
    changes = [(read_weights("run")[1][name] - general[name]).abs().max() for name in general]
    assert 0 < max(changes) < 0.01


def test_the_shipped_config_describes_general():
    settings = yaml.safe_load((shipped("configs") / "general.yaml").read_text())
    record, sizes = read_weights("general")[0], settings["data"]["wavenumber"]
    assert record.architecture == settings["model"]["architecture"]
    assert record.training["steps"] == settings["trainer"]["max_steps"]
    assert record.kr_range == (min(sizes), max(sizes))
    assert (shipped("checkpoints") / "general" / "model.safetensors").stat().st_size < 5e6
