"""Windows and the limits of batch systems, by imitation; and that a call frees what it built."""

import ctypes
import gc
import io
import os
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate import _memory
from torchprolate._tables import TableModule
from torchprolate.cli import main
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.training import predict_stack

GIB, CPU = 2**30, torch.device("cpu")
SCAN = cylinder_far_field([Disc(0.4, 0.1, (0.1, 0.2))], 3.0, 16).numpy()


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_pipe_whose_encoding_has_no_greek(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), encoding))
    with pytest.raises(SystemExit, match="0"):
        main(["reconstruct", "--help"])
    pipe.flush()
    text = " ".join(pipe.buffer.getvalue().decode(encoding).split())
    assert "n sin theta" in text
    assert "exp(ikr)/sqrt" in text


@pytest.fixture
def windows(monkeypatch):
    """A file that this process has open or mapped cannot be replaced, renamed or deleted."""
    if sys.platform != "linux":
        pytest.skip("the imitation reads Linux's list of open files")

    def refusing(function):
        def call(*paths, **keywords):
            held = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
            held |= set(Path("/proc/self/maps").read_text().split())
            if held & {os.path.realpath(path) for path in paths}:
                raise PermissionError(13, "The file is being used by another process")
            return function(*paths, **keywords)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


@pytest.mark.parametrize("suffix", [".h5", ".npz", ".mat"])
@pytest.mark.parametrize("count", [1, 3])
def test_on_windows_we_hold_no_file_open(windows, suffix, count):
    for _ in range(2):  # the second round replaces the input and all outputs
        np.savez("new.npz", far_field=[SCAN] * count, wavenumber=3.0)
        Path("new.npz").replace("scan.npz")
        result = tp.reconstruct("scan.npz", size=8, output=f"out{suffix}")
        result.save(f"out{suffix}")
    assert result.image.shape == (count, 8, 8)
    assert sorted(map(str, Path().iterdir())) == [f"out{suffix}", "scan.npz"]


def test_on_windows_weights_and_batches_can_be_replaced_and_deleted(windows):
    np.savez("scan.npz", far_field=[SCAN] * 3, wavenumber=3.0)
    layer = tp.LowRankInverse(3.0, 16, image_size=8)
    tp.HybridInverse(layer, tp.Corrector(layer.basis, 8, 1)).save_pretrained("model")
    model = tp.HybridInverse.from_pretrained("model")
    model.save_pretrained("model")
    predict_stack(model, "scan.npz", "out.h5", batch_size=2)
    assert sorted(map(str, Path().iterdir())) == ["model", "out.h5", "scan.npz"]


@pytest.mark.parametrize("count", [1, 3])
def test_on_windows_a_result_outlives_a_viewer_that_has_its_file_open(windows, count):
    np.savez("scan.npz", far_field=[SCAN] * count, wavenumber=3.0)
    with Path("out.h5").open("w"), pytest.raises(PermissionError, match=r"kept as .*out-1\.h5"):
        tp.reconstruct("scan.npz", size=8, output="out.h5")
    with h5py.File("out-1.h5") as file:
        assert file["image"].shape == (count, 8, 8)


def test_the_free_memory_of_windows(monkeypatch):
    def fill(status):
        assert status.contents.length == 64
        status.contents.free_physical = 3 * GIB
        return 1

    monkeypatch.setattr(_memory, "sys", SimpleNamespace(platform="win32"))
    kernel = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", kernel, raising=False)
    assert _memory.available_bytes(CPU) == 3 * GIB


@pytest.mark.skipif(sys.platform == "win32", reason="it has no control groups")
@pytest.mark.parametrize(
    ("membership", "root", "limit", "usage"),
    [
        ("0::/slurm/job_7/step_0", "", "memory.max", "file 999\nanon"),
        ("9:cpu:/\n4:memory:/slurm/job_7/step_0", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
    ids=["version 2", "version 1"],
)
def test_the_limit_of_a_batch_job_is_found(monkeypatch, membership, root, limit, usage):
    job = Path("groups", root, "slurm", "job_7")
    (job / "step_0").mkdir(parents=True)
    (job / "step_0" / limit).write_text("max\n")
    (job / limit).write_text(f"{3 * 2**20}\n")
    (job / "memory.stat").write_text(f"{usage} {2**20}\n")
    Path("cgroup").write_text(membership)
    monkeypatch.setattr(_memory, "_GROUPS", Path("groups"))
    monkeypatch.setattr(_memory, "_PROCESS", Path())
    assert _memory.available_bytes(CPU) == 2 * 2**20


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(_memory, "available_bytes", lambda _: 0.2 * GIB)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("--auto --radius 35", r"--radius"),
        ("--refine --radius 35", r"--radius"),
        ("--model unrolled --radius 25", r"--radius"),
        ("--radius 65", r"--radius"),
        ("--size 2048 --refine", r"--size"),
        ("--size 512 --batch-size 200 --output out.h5", r"--batch-size"),
        ("--size 512 --output out.npz", r"\.h5"),
    ],
)
def test_a_job_that_cannot_fit_is_refused_with_its_remedy(little_memory, refused, options, remedy):
    np.savez("stack.npz", far_field=[SCAN] * 200, wavenumber=3.0)
    message = refused("reconstruct", "stack.npz", *options.split())
    assert "GiB of memory, but 0.2 GiB are free" in message
    assert re.search(remedy, message.split("are free")[1])


def test_a_simulation_that_cannot_fit_is_refused(little_memory, refused):
    words = "simulate disc --wavenumber 190 --resolution 4 --output scan.npz"
    assert "are free. Give a lower --resolution" in refused(*words.split())


@pytest.mark.filterwarnings("ignore::torchprolate.ProlateWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rytov": True, "outline": True, "sharpen": True},
        {"model": "general", "sharpen_method": "learned"},
        {"model": "unrolled", "passes": 1},
        {"auto": True, "plot": "scan.png"},
        {"refine": True, "large": True},
    ],
    ids=lambda options: " ".join(options) or "layer",
)
@pytest.mark.slow_except("auto plot", "model passes")
def test_a_call_frees_its_tables_with_no_collector(monkeypatch, options):
    options = dict(options)
    if options.pop("large", False):
        monkeypatch.setattr("torchprolate.run.methods.planning.MAX_FITTED_KR", 1.0)
    stack = np.stack([SCAN, SCAN])
    stack[1, 2, 3] = np.nan  # which gets an inversion of its own
    np.savez("stack.npz", far_field=stack, wavenumber=3.0)
    while gc.collect():  # the finalisers of earlier tests' garbage may release more
        pass
    gc.disable()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        tp.reconstruct("stack.npz", size=16, **options)
        gc.collect()
        held = {
            type(one) for one in gc.garbage if issubclass(type(one), TableModule | torch.Tensor)
        }
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
        gc.enable()
    assert not held
