import json
from pathlib import Path

import numpy as np
import pytest

import torchprolate as tp
from torchprolate.scattering import Disc, born_far_field, cylinder_far_field, phantom


def test_demo(command):
    result = command("demo")
    errors = [float(line.split()[-2]) for line in result.out.splitlines()[1:5]]
    weak_by_layer, _, strong_by_layer, strong_by_model = errors
    assert weak_by_layer < 0.15
    assert strong_by_model < 0.1 * strong_by_layer
    assert Path("demo.png").exists()


@pytest.mark.parametrize("name", ["out.npz", "out.mat", "out.h5"])
def test_simulate_a_phantom(command, rel, name):
    flags = "--contrast 0.5+0.1j --wavenumber 3 --radius 2 --directions 20 24 --receiver-radius 5"
    assert command("simulate", "disc", *flags.split(), "--output", name).status == 0
    found = tp.load(name)
    assert found.acquisition.receiver_radius == 5
    assert rel(found.data, cylinder_far_field([Disc(1, 0.5 + 0.1j)], 3, found.acquisition)) < 0.01


def test_simulate_an_image(command, rel):
    scene = phantom("ship", 0.3)
    np.save("ship.npy", scene.image(128))
    for flags, expected in (
        (["--born"], born_far_field(scene, 8, 30)),
        ([], tp.Scattering(8, 30)(scene)),
    ):
        command(
            "simulate",
            "ship.npy",
            "--wavenumber",
            8,
            "--directions",
            30,
            *flags,
            "--output",
            "out.npz",
        )
        assert rel(tp.load("out.npz").data, expected) < 0.01


def test_simulate_refusals(refused):
    np.save("full.npy", np.ones((16, 16)))
    np.save("nan.npy", np.full((16, 16), np.nan))
    for words, message in (
        ("full.npy", "outside the imaging disk"),
        ("nan.npy", "not finite"),
        ("disc --contrast nan", "not finite"),
        ("disc --source-radius 0.5", "inside the imaging disk"),
        ("teapot", "three-rectangles"),
    ):
        assert message in refused("simulate", *words.split(), "--output", "out.npz")


@pytest.mark.parametrize("source", ["discs", "mixed", "file"])
@pytest.mark.slow
def test_evaluate(command, reference, source):
    scenes = reference / "scenes" / "lossy-pair.npz" if source == "file" else source
    result = command(
        "evaluate",
        "--scenes",
        scenes,
        "--count",
        4,
        "--noise",
        0,
        0.2,
        "--sharpen",
        "--output",
        "rows.json",
    )
    assert result.status == 0
    rows = json.loads(Path("rows.json").read_text())["rows"]
    clean = {row["method"]: row for row in rows if row["noise"] == 0 and row["strength"] == "all"}
    assert clean["hybrid"]["coefficient_error"] < clean["fixed layer"]["coefficient_error"] / 2
    assert clean["sharpened"]["contrast_error"] < clean["hybrid"]["contrast_error"]
    assert Path("evaluation.png").exists()


def test_a_usage_error_is_one_line(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        command("reconstruct", "a.npz", "--size", "big")
    assert len(capsys.readouterr().err.splitlines()) == 1
