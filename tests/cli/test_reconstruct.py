from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from torchprolate.fitting import optimiser
from torchprolate.scattering import Disc, cylinder_far_field


@pytest.fixture(autouse=True)
def _scan(cylinders, _seeded_and_in_a_scratch_folder):
    np.savez("scan.npz", far_field=cylinders.born, wavenumber=16 / 0.5)


def read(name):
    if name.endswith(".h5"):
        with h5py.File(name) as file:
            return {key: value[()] for key, value in file.items()}
    return scipy.io.loadmat(name) if name.endswith(".mat") else dict(np.load(name))


@pytest.mark.parametrize("name", ["out.npz", "OUT.NPZ", "out.mat", "out.h5"])
def test_output(command, cylinders, rel, name):
    result = command(
        "reconstruct", "scan.npz", "--radius", 0.5, "--output", name, "--plot", "out.png"
    )
    assert (result.status, result.err) == (0, "")
    stored = read(name)
    assert stored.keys() >= {
        "image",
        "coefficients",
        "modes",
        "x",
        "y",
        "wavenumber",
        "radius",
        "format_version",
    }
    assert rel(stored["image"], cylinders.projection) < 2e-5
    assert stored["x"].ravel()[0] == -0.5 + 0.5 / 64
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert {path.name for path in Path().iterdir()} == {"scan.npz", name, "out.png"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output scan.npz", "never overwritten"),
        ("--output out.txt", "extension"),
        ("--output out.npz --plot nowhere/out.png", "create the folder"),
        ("--wavenumber 4e9", "--frequency"),
        ("--cutoff 2", "cutoff is 2"),
        ("--size 100000", "--size"),
        ("--batch-size 0", "--batch-size"),
        ("--device cuda:99", "not available"),
        ("--model nothing", "general-k16"),
        ("--model general-k16 --radius 1", "kR = 16"),
        ("--model general-k16 --cutoff 0.5", "cutoff 0.1"),
        ("--refine --min-contrast 0.5", "from -1 to 0"),
        ("--lossless", "Add --refine"),
        ("--receiver-radius 0.2", "inside the imaging disk"),
    ],
)
def test_refusals(refused, flags, message):
    assert message in refused("reconstruct", "scan.npz", *flags.split())


def test_a_missing_file(refused):
    assert "missing.npz does not exist" in refused("reconstruct", "missing.npz")


@pytest.mark.parametrize("name", ["out.npz", "out.h5"])
@pytest.mark.parametrize("shape", [(6,), (2, 3)])
def test_bad_scans_spoil_only_themselves(command, cylinders, rel, name, shape):
    scale = np.arange(1.0, 7)[:, None, None]
    stack = scale * cylinders.born.numpy()
    stack[0], stack[3, 5, 5], stack[4, 7, 9] = np.nan, np.inf, np.nan
    with h5py.File("stack.h5", "w") as file:
        file.update({"far_field": stack.reshape(*shape, 64, 72), "wavenumber": 16})
    result = command("reconstruct", "stack.h5", "--batch-size", 4, "--output", name)
    assert result.status == 0
    for index in ("0", "3", "4") if len(shape) == 1 else ("(0, 0)", "(1, 0)", "(1, 1)"):
        assert f"scan {index} of stack.h5" in result.err
    stored = read(name)
    valid, images = stored["valid"].ravel(), stored["image"].reshape(6, 64, 64)
    assert valid.tolist() == [False, True, True, False, True, True]
    assert np.isnan(images[~valid]).all()
    assert rel(images[valid], (scale * cylinders.projection.numpy())[valid]) < 1e-4


def test_the_model_stores_its_misfit_and_warns_when_it_is_large(command, cylinders):
    np.savez("good.npz", far_field=cylinders.full, wavenumber=32)
    result = command(
        "reconstruct", "good.npz", "--model", "general-k16", "--sharpen", "--output", "out.npz"
    )
    stored = read("out.npz")
    assert result.err == ""
    assert f"misfit {stored['misfit']:.3f}" in result.out
    assert stored["radius"] == 0.5
    assert abs(stored["image"][:, :10]).max() < 0.02  # no ringing beside the discs

    np.savez(
        "hard.npz", far_field=cylinder_far_field([Disc(0.6, 2.5, (0.2, 0))], 16, 64), wavenumber=16
    )
    result = command("reconstruct", "hard.npz", "--model", "general-k16")
    assert "cannot be trusted" in result.err
    assert "--refine" in result.err


def test_refinement_steps_up_through_the_frequencies(command, rel):
    disc, wavenumbers = Disc(0.5, 1.5, (0.2, 0.1)), [7.0, 2.0, 4.0, 9.0]
    np.savez(
        "many.npz",
        far_field=[cylinder_far_field([disc], k, 28).numpy() for k in wavenumbers],
        wavenumber=wavenumbers,
    )
    result = command(
        "reconstruct",
        "many.npz",
        "--wavenumber",
        7,
        "--refine",
        "--lossless",
        "--verbose",
        "--size",
        32,
        "--output",
        "out.npz",
    )
    assert "using all 3 wavenumbers" in result.out
    assert not result.err  # a progress bar is only for a terminal
    assert rel(read("out.npz")["image"], disc.image(32)) < 0.1


def test_an_interrupted_refinement_leaves_the_old_output(command, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(optimiser, "newton_direction", interrupt)
    Path("out.h5").write_text("precious")
    assert (
        command("reconstruct", "scan.npz", "--radius", 0.5, "--refine", "--output", "out.h5").status
        == 130
    )
    assert Path("out.h5").read_text() == "precious"
    assert {path.name for path in Path().iterdir()} == {"scan.npz", "out.h5"}
