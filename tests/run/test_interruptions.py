"""After Ctrl-C, SIGTERM or a full disk, finished work is kept, and the same call goes on."""

import itertools
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import h5py
import lightning
import numpy as np
import pytest

import torchprolate as tp
from torchprolate.run import pace
from torchprolate.run.reconstructor import Reconstructor
from torchprolate.scattering import Disc, born_far_field
from torchprolate.training import predict_stack

SCAN = born_far_field(Disc(0.4, 0.001), 3.0, 16).numpy().astype(np.complex64)


def stack(count):
    with h5py.File("stack.h5", "w") as file:
        file.update(far_field=SCAN * np.arange(1, count + 1)[:, None, None], wavenumber=3.0)
    return "stack.h5"


@pytest.mark.parametrize(
    ("seconds", "sizes"), [(1e-4, [2, 16, 64, 18]), (0.1, [2, 16, 30, 30, 22]), (9, [2] + [1] * 98)]
)
def test_slow_batches_take_a_few_seconds(monkeypatch, seconds, sizes):
    clock, found = [0.0], []
    monkeypatch.setattr(pace.time, "monotonic", lambda: clock[0])
    for start, stop in pace.Pace(64, is_slow=True).batches(0, 100):
        found.append(stop - start)
        clock[0] += 0.99 * seconds * found[-1]
    assert found == sizes


@pytest.mark.parametrize("output", ["out.h5", "out.npz"])
def test_ctrl_c_under_a_fit_keeps_the_finished_scans(command, monkeypatch, output):
    words = "reconstruct", stack(3), "--refine", "--size", 8, "--output", output
    invert, inverted = Reconstructor.__call__, []

    def interrupted_once(self, start, stop):
        inverted.append((start, stop))
        if len(inverted) == 2:
            raise KeyboardInterrupt
        return invert(self, start, stop)

    monkeypatch.setattr(Reconstructor, "__call__", interrupted_once)
    stopped = command(*words)
    assert (stopped.status, stopped.err.count("\n")) == (130, 1)
    assert "2 scans are kept" in stopped.err
    assert command(*words).status == 0
    assert inverted == [(0, 2), (2, 3), (2, 3)]
    assert sorted(map(str, Path().iterdir())) == [output, "stack.h5"]
    with np.load(output) if output == "out.npz" else h5py.File(output) as stored:
        peaks = abs(stored["image"][()]).max(axis=(1, 2))
    assert peaks / peaks[0] == pytest.approx([1, 2, 3], rel=0.05)


@contextmanager
def files_of_at_most(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="no room can be set aside")


@needs_linux
def test_a_full_disk_keeps_the_finished_scans(command, rel):
    words = "reconstruct", stack(60), "--batch-size", 10, "--output", "out.h5"
    with files_of_at_most(1_500_000):
        full = command(*words)
    assert (full.status, full.err.count("\n")) == (1, 1)
    assert "cannot write out.h5: the disk is full" in full.err
    assert "scans are kept" in full.err
    again = command(*words, "--verbose")
    assert (again.status, again.err) == (0, "")
    assert "went on after the" in again.out
    with h5py.File("out.h5") as file:
        assert rel(file["image"][()], tp.reconstruct("stack.h5").image) < 1e-6


@needs_linux
@pytest.mark.parametrize(("count", "output"), [(1, "out.h5"), (1, "out.mat"), (3, "out.h5")])
@pytest.mark.parametrize("size", [0, 20_000])
def test_a_disk_with_no_room_at_all_gets_no_leftover(refused, count, output, size):
    stack(count)
    with files_of_at_most(size):
        assert "the disk is full" in refused("reconstruct", "stack.h5", "--output", output)


def test_where_no_room_can_be_set_aside_the_free_space_is_checked(refused, monkeypatch):
    monkeypatch.delattr("os.posix_fallocate", raising=False)
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 50_000}))
    assert "the disk is full" in refused("reconstruct", stack(3), "--output", "out.h5")


@pytest.fixture
def hears_ctrl_c():
    """A shell starts its background jobs with SIGINT ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("hears_ctrl_c")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_predict_stack_stops_at_a_signal(rel, name):
    class Sender(lightning.Callback):
        def on_predict_batch_start(self, *_):
            if next(batches) == 2:
                signal.raise_signal(getattr(signal, name))

    def predict():
        trainer = lightning.Trainer(accelerator="cpu", logger=False, callbacks=[Sender()])
        predict_stack(layer, "stack.h5", "out.npz", trainer, batch_size=2)

    layer, batches = tp.LowRankInverse(3.0, 16, image_size=8), itertools.count()
    stack(10)
    handlers = [signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)]
    with pytest.raises(InterruptedError, match=f"(?s)stopped by {name}.*Run again to go on"):
        predict()
    assert [signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)] == handlers
    predict()
    assert next(batches) == 3 + 3
    assert rel(np.load("out.npz")["image"], tp.reconstruct("stack.h5", size=8).image) < 1e-5
