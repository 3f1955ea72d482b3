"""The command evaluate: several methods on one set, its tables, and its refusals."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field

DISCS = [Disc(0.8, 0.3, (0.4, 0.2)), Disc(0.6, 0.9, (-0.5, 0.3)), Disc(1.0, 0.05)]


@pytest.fixture
def pairs():
    """A sweep on a disk of radius 2, whose last scene is empty."""
    scans = [[cylinder_far_field([disc], k, 16).numpy() for k in (1.0, 2.0)] for disc in DISCS]
    arrays = {
        "far_field": np.concatenate([scans, np.zeros_like(scans[:1])]),
        "contrast": np.stack([*(disc.image(20, 2.0) for disc in DISCS), np.zeros((20, 20))]),
    }
    np.savez("set.npz", wavenumber=[1.0, 2.0], contrast_radius=2.0, **arrays)
    return arrays


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr("torchprolate.cli.evaluate._draw", lambda *_: None)


def overall(path):
    rows = json.loads(Path(path).read_text())["rows"]
    return {row["method"]: row for row in rows if row["strength"] == "all"}


def test_models_and_auto_are_scored_on_the_same_sweep(command, pairs):
    words = "evaluate --scenes set.npz --model unrolled --model general --auto --noise 0.05"
    result = command(*words.split(), "--noise-kind", "additive", "--output", "table.json")
    assert result.status == 0
    assert "1 of its scenes are empty" in result.err
    assert "| 5% additive | --auto " in result.out
    rows = overall("table.json")
    assert list(rows) == ["fixed layer", "unrolled", "general", "--auto"]
    assert {(row["scenes"], row["noise_kind"]) for row in rows.values()} == {(3, "additive")}
    for name in ("unrolled", "--auto"):
        assert rows[name]["coefficient_error"] < 0.06
        assert rows[name]["psnr"] > rows["general"]["psnr"] > rows["fixed layer"]["psnr"]
        assert 0.6 < rows[name]["coverage"] <= 1
    assert rows["general"]["coverage"] is None
    assert rows["--auto"]["seconds"] > 0
    assert Path("evaluation.png").exists()


def test_the_scores_are_those_of_the_images_on_the_files_own_pixels(command, pairs, no_picture):
    words = ["evaluate", "--scenes", "set.npz", "--count", 2, "--noise", 0, "--crop", 12]
    assert command(*words, "--output", "table.csv").status == 0
    model = tp.UnrolledInverse.from_pretrained("unrolled", 16, 20, wavenumber=[1, 2], radius=2)
    image, truth = model(pairs["far_field"][:2]).image.numpy(), pairs["contrast"][:2]
    ratios = abs((image - truth) / (1 + truth))[:, 4:16, 4:16]
    with Path("table.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["method"] == "unrolled")
    expected = np.sqrt((ratios**2).mean(axis=(1, 2))).mean()
    assert float(row["permittivity_error"]) == pytest.approx(expected, rel=1e-3)


def test_the_kind_of_noise_matters_and_is_named(command, pairs, no_picture):
    words = "evaluate --scenes set.npz --count 1 --model general --noise 0.5 --output"
    for kind in ("uniform", "additive"):
        assert command(*words.split(), f"{kind}.md", "--noise-kind", kind).status == 0
    uniform, additive = (Path(f"{kind}.md").read_text() for kind in ("uniform", "additive"))
    assert "50% uniform multiplicative | hybrid" in uniform
    errors = [text.splitlines()[-1].split("|")[3] for text in (uniform, additive)]
    assert errors[0] != errors[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--radius 1", "span a disk of radius 2, not 1. Give --radius 2"),
        ("--crop 11", "Give 10 or 12"),
        ("--crop 30", "--crop"),
        ("--wavenumber 1.5", "not the one asked for"),
        ("--noise -1", "0 or more"),
        ("--output table.txt", ".json, .csv, .md"),
    ],
)
def test_refusals(refused, pairs, words, message):
    assert message in refused("evaluate", "--scenes", "set.npz", *words.split())
