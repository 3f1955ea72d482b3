import csv
import signal
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import torchprolate as tp
from torchprolate._files import shipped
from torchprolate.hybrid.weights import read_weights
from torchprolate.metrics import relative_error
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.sharpening.network import read_sharpener
from torchprolate.training import CorrectorTraining, Rig, ScatteringData


def logged(name):
    with Path("run/logs/version_0/metrics.csv").open() as stream:
        return [float(row[name]) for row in csv.DictReader(stream) if row[name]]


@pytest.mark.slow
def test_the_loss_falls_and_the_saved_weights_are_the_trained_ones(command, config):
    longer = config(data={"steps_per_epoch": 100}, trainer={"max_steps": 200})
    assert command("train", "--config", longer).status == 0
    assert logged("train_error")[-1] < logged("train_error")[0]
    clean, truth = torch.from_numpy(np.load(next(Path("cache").glob("validation*")))["examples"])[
        :, :2
    ].unbind(1)
    error = (
        relative_error(tp.HybridInverse.from_pretrained("run").corrector(clean), truth)
        .mean()
        .item()
    )
    assert error == pytest.approx(logged("validation_error")[-1], rel=1e-4)
    assert error < 0.7 * relative_error(clean, truth).mean()
    assert len(list(Path("run/pictures").glob("*.png"))) == 2
    assert read_weights("run")[0].training["max_contrast"] == 0.8
    assert command("train", "--config", "run/settings.yaml").status == 0  # nothing is left to do


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_weights(command, config, monkeypatch):
    command("train", "--config", config(), "--output", "whole")
    step = CorrectorTraining.training_step

    def dying(self, batch):
        if self.global_step == 27:
            raise RuntimeError("killed")
        return step(self, batch)

    with monkeypatch.context() as patch:
        patch.setattr(CorrectorTraining, "training_step", dying)
        assert command("train", "--config", config()).status == 1
    assert "from step 20" in command("train", "--config", config()).out
    whole, resumed = read_weights("whole")[1], read_weights("run")[1]
    assert all(torch.equal(whole[name], resumed[name]) for name in whole)


@pytest.mark.slow
def test_fine_tuning_for_the_rig_of_a_measurement(command, config):
    rig = Rig(30, 6, 1.0, 1.0, blind_degrees=40).acquisition()
    model = tp.HybridInverse.from_pretrained("fresnel-4ghz")
    k = model.inverse.wavenumber
    np.savez(
        "scan.npz",
        far_field=cylinder_far_field([Disc(0.02)], k, rig),
        wavenumber=k,
        receiver_radius=1,
        source_radius=1,
    )
    data = {
        "wavenumber": None,
        "rigs": None,
        "measurement": "scan.npz",
        "radius": 0.08,
        "cutoff": 0.2,
    }
    changes = {
        "model": {"pretrained": "fresnel-4ghz", "learning_rate": 1e-4},
        "trainer": {"max_steps": 2},
    }
    assert command("train", "--config", config(data=data, **changes)).status == 0
    tuned = tp.HybridInverse.from_pretrained("run", rig).corrector.exit_shared
    assert 0 < (tuned - model.corrector.exit_shared).abs().max() < 1e-3
    assert "differs" not in command("reconstruct", "scan.npz", "--model", "run").err


@pytest.mark.slow
def test_training_on_a_users_pairs(command, config):
    discs = [Disc(0.3 + 0.01 * j, 0.8, (0.01 * j, 0)) for j in 7 * np.arange(20) % 20]
    far_field = [cylinder_far_field([disc], 4.0, 20).numpy() for disc in discs]
    np.savez(
        "pairs.npz",
        far_field=far_field,
        contrast=[disc.image(32) for disc in discs],
        wavenumber=4.0,
    )
    assert (
        command(
            "train",
            "--config",
            config(
                data={"rigs": None, "pairs": "pairs.npz", "steps_per_epoch": 200},
                trainer={"max_steps": 200},
            ),
        ).status
        == 0
    )
    assert logged("validation_error")[-1] < 0.15
    assert read_weights("run")[0].training["pairs"] == 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"scens": 3}}, "scens"),
        ({"model": {"architecture": {"width": 3}}}, "unknown key width"),
        ({"data": {"family": {"max_contrast": -1}}}, "impossible"),
        ({"data": {"measurement": "a.npz"}}, "exclude each other"),
        ({"model": {"pretrained": "general-k16"}}, "kR = 16"),
        ({"trainer": {"devices": 0}}, "devices"),
        ({"trainer": {"max_stpes": 3}}, "max_stpes"),
        *[({"trainer": {"accelerator": "gpu"}}, "accelerator: cpu")]
        * (not torch.accelerator.is_available()),
    ],
)
def test_bad_configs(command, config, changes, message):
    result = command("train", "--config", config(**changes))
    assert result.status == 1
    assert message in result.err.splitlines()[-1]
    assert "Traceback" not in result.err
    assert not Path("run/model.safetensors").exists()


def test_a_config_in_utf16(refused, config):
    path = Path(config())
    path.write_text(path.read_text(), encoding="utf-16")
    assert "UTF-8" in refused("train", "--config", path)


@pytest.mark.slow
def test_sigterm_is_a_failure_and_the_run_resumes_with_early_stopping(command, config, monkeypatch):
    stopping = {"class_path": "EarlyStopping", "init_args": {"monitor": "validation_error"}}
    step, path = CorrectorTraining.training_step, config(trainer={"callbacks": [stopping]})

    def terminated(self, batch):
        if self.global_step == 25:
            signal.raise_signal(signal.SIGTERM)
        return step(self, batch)

    with monkeypatch.context() as patch:
        patch.setattr(CorrectorTraining, "training_step", terminated)
        result = command("train", "--config", path)
    assert (result.status, "SIGTERM" in result.err) == (1, True)
    assert not Path("run/model.safetensors").exists()
    assert "batch_size was 16" in command("train", "--config", path, "--data.batch_size", 8).err
    assert command("train", "--config", path).status == 0


@pytest.mark.slow
def test_training_for_sensors_at_points_in_a_lossy_bath(command, config, inputs):
    points = np.load(inputs / "rigs" / "square-array-moved.npz")["receiver_points"][::2]
    np.savetxt("points.csv", points - (5, 3), delimiter=",")
    words = "--points", "points.csv", "--wavenumber", "4+0.3j"
    command("simulate", "disc", *words, "--output", "scan.npz")
    data = {"wavenumber": None, "rigs": None, "measurement": "scan.npz", "scenes": 16}
    assert command("train", "--config", config(data=data, trainer={"max_steps": 2})).status == 0
    assert tp.reconstruct("scan.npz", model="run").trusted


@pytest.mark.slow
def test_training_a_sharpener(command):
    data = "--data.layers", "[[4, 0.1]]", "--data.steps_per_epoch", 30, "--data.validation_steps", 2
    model = "--model.architecture", "{channels: 8, blocks: 1}", "--trainer.max_steps", 60
    words = "--config", "sharpener-first", "--data.soft_share", 0.5, "--output", "run"
    assert command("train", *words, *data, *model).status == 0
    first, last = logged("validation_error")
    assert last < first
    assert read_sharpener(Path("run/sharpener.safetensors")).exit.weight.any()


@pytest.mark.slow
def test_what_was_made_for_other_settings_is_never_used(command, config):
    def last_line(*flags, **data):
        result = command("train", "--config", config(data=data, trainer={"max_steps": 1}), *flags)
        return "".join(result.err.splitlines()[-1:])

    last_line()
    assert "cutoff was 0.1, and is now 0.2" in last_line("--output", "other", cutoff=0.2)
    assert "of another run (wavenumber was 4.0" in last_line(cache=None, wavenumber=4.001)
    next(Path("cache").iterdir()).write_bytes(b"PK\3\4")
    assert "damaged" in last_line("--output", "other")
    Path("run/last.ckpt").write_text("rubbish")
    assert "last.ckpt is damaged" in last_line()
    Path("run/last.ckpt").unlink()
    assert "never overwritten" in last_line()


def test_batches_depend_only_on_the_seed_and_the_step():
    modules = [
        ScatteringData(3.0, rigs=[Rig(16, 16)], scenes=8, validation_scenes=1, seed=s)
        for s in (0, 0, 1)
    ]
    for module in modules:
        module.setup("fit")
    one, same, other = modules
    assert torch.equal(one.batch(5)[0], same.batch(5)[0])
    assert not torch.equal(one.batch(5)[0].abs().sum(), one.batch(6)[0].abs().sum())
    assert not torch.equal(one.train_examples, other.train_examples)
    assert not (one.train_examples[:, 1] == one.validation_examples[0, 1]).all(dim=1).any()


@pytest.mark.parametrize("name", ["general-k16", "fresnel-4ghz", "strong-k9"])
def test_shipped_configs_describe_the_shipped_weights(name):
    settings = yaml.safe_load((shipped("configs") / f"{name}.yaml").read_text())
    record = read_weights(name)[0]
    assert record.architecture == {"name": "Corrector"} | settings["model"]["architecture"]
    assert record.training["steps"] == settings["trainer"]["max_steps"]
    assert record.training["scenes"] == settings["data"]["scenes"]
    assert record.training.items() >= settings["data"]["family"].items()
