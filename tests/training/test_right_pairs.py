"""Training never learns the wrong thing in silence, and never loses its steps."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.scattering import Disc, add_noise, cylinder_far_field
from torchprolate.training import CorrectorTraining, ScatteringData, SceneFamily, UnrolledData

PLACES = 0.45 * np.exp(2.4j * np.arange(12))
DISCS = [Disc(0.3, 0.4, (place.real, place.imag)) for place in PLACES]
SCANS = np.stack([cylinder_far_field([disc], 4.0, 16).numpy() for disc in DISCS])
IMAGES = np.stack([disc.image(16) for disc in DISCS])
CONFIG = """output: run
data: {pairs: pairs.npz, batch_size: 4, steps_per_epoch: 10}
model: {architecture: {channels: 8, blocks: 1}}
trainer: {devices: 1, accelerator: cpu, max_steps: 2}
"""


def write(name="pairs.npz", scans=SCANS, images=IMAGES):
    np.savez(name, far_field=scans, contrast=images, wavenumber=4.0)
    Path("train.yaml").write_text(CONFIG)
    return name


def test_a_run_on_other_pairs_is_not_resumed(command, refused):
    write()
    assert command("train", "--config", "train.yaml", "--data.cache", "cache").status == 0
    assert list(Path("cache").glob("pairs-*.npz"))
    write(scans=SCANS[::-1], images=IMAGES[::-1])
    model = Path("run/model.safetensors").read_bytes()
    result = command("train", "--config", "train.yaml", "--trainer.max_steps", 4)
    assert result.status == 1
    assert "another run (the pairs have changed)" in result.err
    assert Path("run/model.safetensors").read_bytes() == model
    with pytest.raises(ValueError, match=r"cache .* other settings \(the pairs have changed"):
        ScatteringData(pairs="pairs.npz", cache="cache").setup("fit")


@pytest.mark.parametrize("kind", [ScatteringData, UnrolledData])
@pytest.mark.parametrize(
    ("images", "cause"),
    [
        (np.roll(IMAGES, 1, axis=0), "out of step: each scan belongs to the next contrast"),
        (IMAGES.swapaxes(1, 2), "transposed"),
        (IMAGES[:, ::-1], "upside down"),
        (IMAGES * 255 / 0.4, "reach 255. Check that they are q"),
    ],
    ids=["shifted", "transposed", "flipped", "grey levels"],
)
def test_contrasts_that_did_not_make_the_data_are_named(kind, images, cause):
    with pytest.warns(tp.ProlateWarning, match=f"solver does not give these data.*{cause}"):
        kind(pairs=write(images=images)).setup("fit")


def test_noisy_pairs_with_empty_scenes_pass():
    scans, images = add_noise(torch.tensor(SCANS), 0.25, "additive"), torch.tensor(IMAGES)
    scans[0], images[0] = 0, 0
    data = ScatteringData(4.0, pairs=(scans, images))
    data.setup("fit")
    assert len(data.train_examples) == 11


@pytest.mark.parametrize(
    "setting", [{"scenes": 9}, {"family": SceneFamily(0.5)}, {"resolution": 1.0}], ids=str
)
def test_settings_that_pairs_leave_no_effect_are_named(setting):
    with pytest.warns(tp.ProlateWarning, match=f"data.{min(setting)} has no effect"):
        ScatteringData(pairs=write(), **setting)


def test_advice_names_settings_that_training_has():
    with pytest.warns(tp.ProlateWarning) as caught:
        ScatteringData(pairs=write(scans=SCANS.conj())).setup("fit")
    assert "data.load_options: {conjugate: true}" in str(caught[0].message)
    ScatteringData(pairs="pairs.npz", load_options={"conjugate": True}).setup("fit")


@pytest.mark.parametrize("name", ["max_steps", "batch_size", "output"])
def test_a_blank_setting_takes_one_line(refused, name):
    write()
    Path("train.yaml").write_text(re.sub(f"{name}: \\w+", f"{name}: ", CONFIG))
    assert f"{name} is blank" in refused("train", "--config", "train.yaml")


def test_the_config_that_a_run_reads_is_not_replaced(command):
    write()
    Path("run").mkdir()
    Path("run/settings.yaml").write_text(CONFIG)
    assert command("train", "--config", "run/settings.yaml").status == 0
    assert Path("run/settings.yaml").read_text() == CONFIG
    assert "format_version" in Path("run/settings-1.yaml").read_text()


@pytest.mark.slow
def test_sigterm_within_an_accumulated_step_loses_nothing(command, sigterm_at):
    write()
    words = "train --config train.yaml --trainer.max_steps 8 --trainer.accumulate_grad_batches 2"
    with sigterm_at(CorrectorTraining, step=2):
        assert command(*words.split()).status == 1
    assert "from step 3" in command(*words.split()).out
    command(*words.split(), "--output", "whole")
    resumed, whole = (
        tp.HybridInverse.from_pretrained(run).state_dict() for run in ("run", "whole")
    )
    assert all(torch.equal(resumed[name], whole[name]) for name in whole)


def test_empty_scenes_are_not_mistaken_for_dead_sensors(told):
    scans = SCANS[np.arange(20) % 12] * (np.arange(20) % 4 > 0)[:, None, None]
    np.savez("stack.npz", far_field=scans, wavenumber=4.0)
    assert not [message for message in told("stack.npz")[1] if "exactly zero, as from" in message]
