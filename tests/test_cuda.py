"""Whole reconstructions, gradients and training on a real GPU, against the same work on the CPU."""

import lightning
import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.training import predict_stack

DEVICE = "cuda"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU"),
]


def stack():
    return np.stack([cylinder_far_field([Disc(0.4, q, (0.2, 0.1))], 6.0, 32) for q in (0.1, 0.2)])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("rigs/ring.npz", {"sharpen": True}),
        ("rigs/ring.npz", {"model": "general"}),
        ("rigs/few-sources.npz", {"model": "unrolled"}),
        ("rigs/sinogram.npz", {"rytov": True}),
        ("rigs/few-sources.npz", {"refine": True, "prior": "general-prior"}),
        ("rigs/strong-disc.npz", {"auto": True}),
        ("rigs/unknown-gain.npz", {"auto": True}),
        ("waves/metal-and-foam.npz", {"auto": True}),
        ("waves/te.npz", {"auto": True}),
        ("waves/magnitudes.npz", {"auto": True}),
        ("traces/late-trigger.npz", {"auto": True}),
        ("traces/wide-sinogram.npz", {"rytov": True, "radius": 35}),
        ("verdict/ball-one-nan.npz", {}),
        ("volumes/sphere-turned.npz", {"auto": True}),
        ("volumes/sphere-tilted.npz", {"auto": True}),
    ],
    ids=str,
)
def test_a_reconstruction_and_its_verdict(inputs, told, rel, name, options):
    expected, result = (told(inputs / name, device=one, **options)[0] for one in ("cpu", DEVICE))
    assert rel(result.image, expected.image) < 0.05  # a fit may stop a step sooner
    assert bool(result.trusted) == bool(expected.trusted)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-3), (torch.float64, 1e-6)])
def test_a_gradient_through_the_solver_and_the_layer(rel, dtype, tolerance):
    def gradient(device):
        image = torch.tensor(Disc(0.4, 0.5).image(32), device=device, requires_grad=True)
        solver = tp.Scattering(6.0, 32, dtype=dtype, device=device)
        layer = tp.LowRankInverse(6.0, 32, dtype=dtype, device=device)
        return torch.autograd.grad(layer(solver(image)).image.abs().square().sum(), image)[0]

    assert rel(gradient(DEVICE), gradient("cpu")) < tolerance


@pytest.mark.parametrize("model", ["general", "unrolled"])
def test_a_trainer_inverts_a_stack(rel, model):
    np.savez("stack.npz", far_field=stack(), wavenumber=6.0)
    for device in ("cpu", DEVICE):
        trainer = lightning.Trainer(accelerator=device, devices=1, logger=False)
        predict_stack(model, "stack.npz", f"{device}.npz", trainer, radius=1.0)
    assert rel(np.load(f"{DEVICE}.npz")["image"], np.load("cpu.npz")["image"]) < 0.02


@pytest.mark.parametrize(
    ("words", "option"),
    [
        ("quick --data.scenes 64 --data.cache cache --data.wavenumber 6", "--model"),
        ("unrolled --data.kr_range [3,8] --data.validation_steps 2", "--model"),
        ("tune --data.measurement stack.npz --data.images images.npy", "--model"),
        ("prior --data.images images.npy --data.crop 12", "--refine --prior"),
    ],
    ids=["corrector", "unrolled", "tune", "prior"],
)
def test_what_trains_on_the_gpu_runs_on_the_cpu(command, rel, words, option):
    np.savez("stack.npz", far_field=stack(), wavenumber=6.0)
    np.save("images.npy", [Disc(0.3 + 0.01 * j, 0.15).image(32) for j in range(40)])
    trainer = f"--trainer.accelerator {DEVICE} --trainer.max_steps 8 --output run"
    trained = command(*f"train --config {words} {trainer}".split())
    assert trained.status == 0, trained.err
    run = command(
        *f"reconstruct stack.npz {option} run --radius 1 --size 32".split(), "--output", "out.npz"
    )
    assert run.status == 0, run.err
    assert rel(np.load("out.npz")["image"][1], Disc(0.4, 0.2, (0.2, 0.1)).image(32)) < 0.5
