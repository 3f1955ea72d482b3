"""Two real processes on the loopback interface."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import lightning
import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.training import predict_stack, sharding


def run(*words):
    loopback = {"MASTER_ADDR": "127.0.0.1"} | (
        {"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {}
    )
    result = subprocess.run(
        [sys.executable, *words],
        env=os.environ | loopback,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_training_and_sharded_prediction(rel):
    stack = np.stack(
        [cylinder_far_field([Disc(0.3, 0.1 * j, (0.4, 0))], 4.0, 20).numpy() for j in range(1, 8)]
    )
    for name, scans in (("seven", stack), ("one", stack[:1])):
        with h5py.File(f"{name}.h5", "w") as file:
            file.update({"far_field": scans, "wavenumber": 4.0})
    run(Path(__file__).with_name("two_processes.py"), "seven", "one")

    first, second = (torch.load(f"rank{rank}.pt") for rank in range(2))
    assert len(torch.cat([first["scenes"], second["scenes"]])[:, 0].real.unique()) == 17
    assert first["weights"]["corrector.exit_shared"].any()
    assert all(
        torch.equal(first["weights"][key], value) for key, value in second["weights"].items()
    )

    (weights, scenes), (others, other_scenes) = (torch.load(f"unrolled{j}.pt") for j in range(2))
    assert weights.any()
    assert weights.equal(others)
    assert scenes != other_scenes

    layer = tp.LowRankInverse(4.0, 20)
    model = tp.HybridInverse(layer, tp.Corrector(layer.basis, 8, 1))
    model.load_state_dict(first["weights"])
    for name, scans in (("seven", stack), ("one", stack[:1])):
        with h5py.File(f"{name}-out.h5") as file:
            assert rel(file["image"][()], model(scans).image) < 1e-5
    assert not list(Path().glob(".*"))


@pytest.mark.slow
def test_the_command_under_ddp_over_two_sizes(config):
    sizes = {"wavenumber": [3, 4], "scenes": 16}
    settings = config(data=sizes, trainer={"devices": 2, "strategy": "ddp", "max_steps": 3})
    run("-m", "torchprolate", "train", "--config", settings)
    assert tp.HybridInverse.from_pretrained(
        "run", wavenumber=3.5
    ).corrector.network.coarse.drop.any()


def test_prediction_leaves_the_callers_model_as_it_was(inputs):
    layer = tp.LowRankInverse(6.0, 24)
    trainer = lightning.Trainer(accelerator="cpu", precision="64-true", logger=False)
    predict_stack(layer, inputs / "forms" / "clean.npz", "out.npz", trainer)
    assert layer.dtype == torch.float32
    assert np.load("out.npz")["valid"]


def test_prediction_warns_of_strong_scattering():
    np.savez("strong.npz", far_field=cylinder_far_field([Disc(0.5, 1.0)], 4.0, 20), wavenumber=4.0)
    with pytest.warns(tp.ProlateWarning, match="too strong for the fixed layer"):
        predict_stack(tp.LowRankInverse(4.0, 20), "strong.npz", "out.npz")


def test_finished_batches_outlive_a_failure_and_are_not_inverted_again(monkeypatch, rel):
    layer, inverted = tp.LowRankInverse(3.0, 16, image_size=8), []
    scans = torch.stack([cylinder_far_field([Disc(0.5, 0.01 * j)], 3.0, 16) for j in range(1, 7)])
    np.savez("stack.npz", far_field=scans, wavenumber=3.0)
    step = sharding._Shard.predict_step

    def timing_out(self, number):
        if len(inverted) == 2:
            inverted.append("the barrier")
            raise RuntimeError("timed out")
        inverted.append(self._batches[number])
        return step(self, number)

    monkeypatch.setattr(sharding._Shard, "predict_step", timing_out)
    with pytest.raises(RuntimeError, match="The finished batches are kept"):
        predict_stack(layer, "stack.npz", "out.npz", batch_size=2)
    predict_stack(layer, "stack.npz", "out.npz", batch_size=2)
    assert inverted == [(0, 2), (2, 4), "the barrier", (4, 6)]
    assert rel(np.load("out.npz")["image"], layer(scans).image) < 1e-5
    assert not list(Path().glob(".*"))


def test_a_prior_that_needs_autograd_serves_in_prediction():
    class SmoothingStep(torch.nn.Module):
        def forward(self, image, sigma):
            with torch.enable_grad():
                leaf = image.detach().requires_grad_()
                return image - 0.01 * torch.autograd.grad(leaf.diff().square().sum(), leaf)[0]

    np.savez("a.npz", far_field=cylinder_far_field([Disc(0.4, 0.3)], 3.0, 16), wavenumber=3.0)
    predict_stack(None, "a.npz", "out.npz", auto=True, prior=SmoothingStep())
    assert np.load("out.npz")["misfit"] < 0.05
