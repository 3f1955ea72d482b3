"""Whole reconstructions on a simulated MPS device, which computes on the CPU but is as strict."""

import contextlib
import itertools

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

import torchprolate as tp
from torchprolate import devices
from torchprolate.prolate.ball import sphere_rule
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.search.engines.split_steps import Pace
from torchprolate.search.starts.network import shipped_model, shipped_network
from torchprolate.sharpening.network import shipped_sharpener
from torchprolate.volumes.spheres import turning_cell

MPS, CPU = torch.device("mps"), torch.device("cpu")
LACKING = {"linalg_solve", "linalg_solve_ex", "linalg_eig", "linalg_eigh", "grid_sample"}
MAY_MIX = {
    "copy_",
    "to",
    "__getitem__",
    "__setitem__",
    "__set__",
    "_has_compatible_shallow_copy_type",
}


def on_mps(value):
    return getattr(value, "on_mps", False)


class SimulatedMps(TorchFunctionMode):
    """Marks the tensors that would be on the device, and fails wherever MPS would."""

    products = 0  # that ran on the device

    def __torch_function__(self, func, types, args=(), kwargs=None):
        name, kwargs = func.__name__, kwargs or {}
        if func == torch.Tensor.device.__get__:
            return MPS if on_mps(args[0]) else func(*args)
        if name in ("_parse_to", "device"):  # these name a device, and compute nothing
            return func(*args, **kwargs)
        leaves = tree_leaves((args, kwargs))
        tensors = [one for one in leaves if isinstance(one, torch.Tensor)]
        places = [one for one in leaves if isinstance(one, str | torch.device)]
        named = {str(one) for one in places} & {"mps", "cpu"} or {"cpu"} & {name}
        given = any(map(on_mps, tensors))
        if given:
            self.products += name in ("matmul", "bmm")
            assert name not in LACKING, f"MPS lacks {name}"
            assert name not in ("numpy", "__array__") or kwargs.get("force"), "numpy() on MPS"
            mixed = any(one.ndim and not on_mps(one) for one in tensors)
            assert name in MAY_MIX or not mixed, f"{name} mixes devices"
        args, kwargs = tree_map(
            lambda one: CPU if isinstance(one, str | torch.device) and str(one) == "mps" else one,
            (args, kwargs),
        )
        result = func(*args, **kwargs)
        if name in ("copy_", "__setitem__"):
            return result
        there = "mps" in named if named else given
        if named and there != given and any(result is one for one in tensors):
            result = result.clone()
        for one in [args[0]] if name == "__set__" else tree_leaves(result):
            if isinstance(one, torch.Tensor) and there:
                assert one.dtype not in (torch.float64, torch.complex128), f"{name} gives double"
                one.on_mps = True
        return result


@pytest.fixture(autouse=True)
def _forget_the_simulated_networks():
    yield
    shipped_sharpener.cache_clear()
    shipped_model.cache_clear()
    shipped_network.cache_clear()


def scan(k, rig=44):
    rig = tp.Acquisition(rig, rig) if isinstance(rig, int) else rig
    return tp.Measurement(cylinder_far_field([Disc(0.4, 0.6, (0.2, 0.1))], k, rig), k, rig)


@pytest.mark.filterwarnings("ignore::torchprolate.ProlateWarning")
@pytest.mark.parametrize(
    ("source", "options"),
    [
        (scan(6), {"sharpen": True}),
        (scan(6), {"rytov": True}),
        (scan(16), {"model": "general-k16", "sharpen_method": "learned"}),
        (scan(4), {"model": "unrolled", "passes": 1}),
        (scan(4), {"refine": True, "fit_gain": True}),
        (scan(8), {"auto": True}),
        ([scan(3), scan(6, tp.Acquisition(24, 8, 2.0, 2.0))], {"auto": True, "fit_gain": True}),
    ],
    ids=["sharpen", "rytov", "model", "unrolled", "refine", "auto", "sweep"],
)
@pytest.mark.slow_except("rytov", "model", "unrolled")
def test_reconstruct_on_mps(rel, source, options):
    with SimulatedMps() as mps:
        image = tp.reconstruct(source, device="mps", **options).image
    assert mps.products > 0
    assert rel(image, tp.reconstruct(source, **options).image) < 0.01


@pytest.mark.slow
def test_a_large_fit_on_mps(rel, told, monkeypatch):
    monkeypatch.setattr("torchprolate.run.methods.planning.MAX_FITTED_KR", 1.0)
    source, options = scan(4, tp.Acquisition(16, 4)), {"refine": True, "size": 16}
    with SimulatedMps() as mps:
        image = told(source, device="mps", **options)[0].image
    assert mps.products > 0
    assert rel(image, told(source, **options)[0].image) < 0.01


def shorten_the_fit_of_volumes(monkeypatch):
    """Each operation is slow in the simulation, and a few steps use them all."""
    for name in ("_COMPLETE", "_WITH_A_CONE"):
        monkeypatch.setattr(f"torchprolate.search.engines.split_steps.{name}", Pace(3, 0.7))
    monkeypatch.setattr("torchprolate.search.engines.split_steps.SplitStepsEngine.probing_steps", 1)


@pytest.mark.slow
def test_holograms_on_mps(rel, told, monkeypatch):
    shorten_the_fit_of_volumes(monkeypatch)
    np.savez(path := "cell.npz", **turning_cell(8, 16))
    with SimulatedMps() as mps:
        image = told(path, device="mps", size=16, auto=True)[0].image
    assert mps.products > 0
    assert rel(image, told(path, size=16, auto=True)[0].image) < 0.01


def test_the_ball_on_mps(rel):
    directions = sphere_rule(12)[0]
    layer = tp.BallInverse(2.0, directions, directions, image_size=8)
    data = layer.born(torch.randn(len(layer.basis), dtype=torch.complex64))
    image = layer(data).image
    with SimulatedMps() as mps:
        assert rel(layer.to(MPS)(data.to(MPS)).image.cpu(), image) < 1e-4
    assert mps.products > 0


def test_a_whole_reconstruction_fails_without_the_fallbacks(monkeypatch):
    monkeypatch.setattr("torchprolate._tables.LIMITED_DEVICES", ())
    with SimulatedMps(), pytest.raises(AssertionError, match="MPS lacks"):
        tp.reconstruct(scan(4), refine=True, device="mps")


@pytest.mark.slow
def test_a_module_given_as_the_prior_is_moved_and_the_callers_stays():
    class Blur(torch.nn.Conv2d):
        def forward(self, images, sigma):
            return images + 0 * super().forward(images)

    prior = Blur(1, 1, 3, padding=1)
    with SimulatedMps():
        assert tp.reconstruct(scan(3), refine=True, size=16, prior=prior, device="mps").trusted
    assert not on_mps(prior.weight)


@pytest.mark.parametrize(
    "fault",
    [
        lambda x: torch.from_numpy(np.ones(2)).to(x.device).float(),
        lambda x: x + torch.ones(2, 2),
        lambda x: torch.linalg.solve(x, x),
        lambda x: (2 * x).numpy(),
    ],
    ids=["cast too late", "table left behind", "solve", "numpy"],
)
def test_the_simulation_catches_faults(fault):
    with SimulatedMps(), pytest.raises(AssertionError):
        fault(torch.eye(2, device="mps"))


@pytest.mark.slow
def test_the_benchmark_command_checks_a_device(command, refused, monkeypatch):
    result, rate = devices._timed(lambda: torch.ones(3, 2))
    assert (result.shape, rate > 0) == ((3, 2), True)
    shorten_the_fit_of_volumes(monkeypatch)
    # Each task runs on the device and then on the CPU, which needs no slow simulation.
    modes = itertools.cycle([contextlib.nullcontext, torch._C.DisableTorchFunction])

    def once(task):
        with next(modes)():
            return task().cpu(), 1.0

    monkeypatch.setattr(devices, "_timed", once)
    with SimulatedMps():
        result = command("benchmark", "--device", "mps", "--batch-size", 2)
    assert (result.status, result.out.count(" ok")) == (0, 11)
    assert "not available" in refused("benchmark", "--device", "cuda:99")


def test_the_benchmark_command_names_a_task_that_disagrees(command, monkeypatch):
    calls = itertools.count(1)

    def tasks(*_):
        scale = next(calls)
        return {"right": lambda: torch.ones(2, 3, 3), "wrong": lambda: scale * torch.ones(2, 3, 3)}

    monkeypatch.setattr(devices, "_tasks", tasks)
    monkeypatch.setattr(devices, "_SECONDS", 0)
    result = command("benchmark", "--device", "cpu", "--batch-size", 1)
    assert (result.status, result.out.count(" ok"), result.out.count(" WRONG")) == (1, 1, 1)
    assert "disagrees with the CPU on: wrong." in result.err
