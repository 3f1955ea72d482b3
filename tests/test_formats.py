"""Files of every released format version still open. Never regenerate those in formats/."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.fitting.priors.learned import read_prior
from torchprolate.io.formats.readers import read_variables
from torchprolate.run.settings import split_options
from torchprolate.run.tasks import task_of
from torchprolate.scattering import cylinder_far_field
from torchprolate.scattering.phantoms import Disc
from torchprolate.sharpening.network import read_sharpener

V1 = Path(__file__).parent / "formats" / "v1"
SUFFIXES = ["npz", "mat", "h5"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_data_files(rel, suffix):
    found = tp.load(V1 / f"data.{suffix}")
    assert (
        rel(found.data, cylinder_far_field([Disc(0.5, 0.5 + 0.1j)], 2.0, tp.Acquisition(12, 14)))
        < 0.01
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_weights_still_give_the_stored_results(command, rel, suffix):
    flags = "--model", V1 / "run" / "model.safetensors", "--size", 8, "--output", f"result.{suffix}"
    assert command("reconstruct", V1 / "data.npz", *flags).status == 0
    old, new = (read_variables(folder / f"result.{suffix}")[0] for folder in (V1, Path()))
    for name in old.keys() - {"misfit"}:
        assert rel(1.0 * new[name].values(), 1.0 * old[name].values()) < 1e-5, name
    assert new["misfit"].values() == pytest.approx(old["misfit"].values(), abs=0.01)


def test_a_sweep_at_points_in_a_lossy_bath_with_its_weights_and_result():
    scan = tp.load(V1 / "sweep.npz", wavenumber=2)
    assert (scan.wavenumber, scan.acquisition.has_points) == (2 + 0.2j, True)
    first = tp.HybridInverse.from_pretrained(V1 / "points.safetensors")(scan.data).coefficients[0]
    assert first.item() == pytest.approx(0.1744 + 0.3428j, abs=1e-3)
    with pytest.warns(tp.ProlateWarning, match="inseparable"):
        options = {"radius": 1.0, "size": 8, "fit_gain": True, "output": "out.npz"}
        tp.reconstruct(V1 / "sweep.npz", auto=True, **options)
    old, new = np.load(V1 / "sweep-result.npz"), np.load("out.npz")
    assert all((old[key].shape, old[key].dtype) == (new[key].shape, new[key].dtype) for key in old)


def test_sharpener_weights():
    network = read_sharpener(V1 / "sharpener.safetensors")
    assert network(torch.ones(1, 3, 4, 4)).sum().item() == pytest.approx(-10.0327, abs=1e-3)


def test_config_cache_and_checkpoint_resume(command):
    shutil.copytree(V1, ".", dirs_exist_ok=True)
    cache = {path: path.read_bytes() for path in Path("cache").iterdir()}
    result = command("train", "--config", "config.yaml", "--trainer.max_steps", 12)
    assert result.status == 0
    assert "from step 10" in result.out
    assert cache == {path: path.read_bytes() for path in Path("cache").iterdir()}
    old, new = (
        tp.HybridInverse.from_pretrained(folder / "run").corrector.exit_shared
        for folder in (V1, Path())
    )
    assert 0 < (new - old).norm() < 0.5 * old.norm()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (
            "evaluation.json",
            [
                "evaluate",
                "--model",
                V1 / "run",
                "--count",
                2,
                "--noise",
                0,
                "--output",
                "evaluation.json",
            ],
        ),
        ("nodes.json", ["paper", "nodes", "--output", "."]),
    ],
)
def test_reports_keep_their_keys(command, name, words):
    command(*words)
    old, new = (json.loads((folder / name).read_text()) for folder in (V1, Path()))
    assert old.keys() <= new.keys()
    assert np.all(
        [set(a) <= set(b) for a, b in zip(old.get("rows", []), new.get("rows", []), strict=True)]
    )


def test_version_2_of_data_and_weights_and_version_1_of_a_prior(rel):
    scan = tp.load(V1.with_name("v2") / "data.npz")
    assert rel(scan.data, cylinder_far_field([Disc(0.5, 0.1)], 2.0, 12, scan.equation)) < 0.02
    weights = V1.with_name("v2") / "model.safetensors"
    assert tp.HybridInverse.from_pretrained(weights).inverse.equation == scan.equation == "te"
    with pytest.raises(ValueError, match="trained for the te one"):
        tp.HybridInverse.from_pretrained(weights, equation="scalar")
    prior = read_prior(V1 / "prior.safetensors")
    assert (prior.pixels, prior(torch.ones(1, 1, 4, 4), 0.1).sum().item()) == (
        20,
        pytest.approx(14.9594, abs=1e-3),
    )


def test_what_an_earlier_release_pickled(rel):
    stored = torch.load(V1.with_name("v2") / "objects.pt", weights_only=False)
    scan, result = stored["measurement"], stored["result"]
    assert rel(stored["model"](scan.data).image, stored["image"]) < 1e-5
    assert "reaches beyond the imaging disk" in result.findings[0].message
    assert tp.reconstruct(scan).image.isfinite().all()
    assert stored["refinement"].image.isfinite().all()


def test_version_3_of_weights():
    model = tp.HybridInverse.from_pretrained(V1.with_name("v3"), wavenumber=3.0)
    corrected = model.corrector(torch.ones(len(model.inverse.basis), dtype=torch.complex64))
    assert corrected[0].item() == pytest.approx(0.7032 - 0.0966j, abs=1e-3)


def test_version_3_of_data(told, rel):
    scan = tp.load(V1.with_name("v3") / "traces.npz", frequency=48e3)
    exact = cylinder_far_field([Disc(0.01, -0.06)], scan.wavenumber, scan.acquisition)
    assert rel(scan.data.nan_to_num(), exact.nan_to_num()) < 0.1
    frames, _ = told(V1.with_name("v3") / "frames.npz", rytov=True)
    assert 1.4 < float(frames.refractive_index.real.max()) < 1.7


def test_version_4_of_weights():
    modes = len(tp.ProlateBasis(2.0))
    corrector = torch.nn.Linear(modes, modes, dtype=torch.complex64)
    tp.HybridInverse.from_pretrained(V1.with_name("v4"), corrector=corrector)
    assert (corrector.bias == 1 - 2j).all()


def test_unrolled_weights_still_mean_the_same():
    rig, weights = tp.Acquisition(16, 4), V1 / "unrolled" / "start"
    model = tp.UnrolledInverse.from_pretrained(weights, rig, 8, wavenumber=3.0, passes=2)
    found = model(cylinder_far_field([Disc(0.5, 0.5)], 3.0, rig))
    assert found.coefficients[0].item() == pytest.approx(0.3758 + 0.0010j, abs=1e-3)
    assert found.uncertainty.sum().item() == pytest.approx(2.2552, rel=1e-2)


def test_an_unrolled_checkpoint_resumes(command):
    shutil.copytree(V1 / "unrolled", ".", dirs_exist_ok=True)
    result = command("train", "--config", "config.yaml", "--trainer.max_steps", 3)
    assert (result.status, "from step 2" in result.out) == (0, True)


def test_an_unfinished_result_is_taken_up():
    options = {"refine": True, "size": 8, "output": "out.h5"}
    shutil.copy(V1 / "out.h5.unfinished", ".")
    with h5py.File("out.h5.unfinished", "a") as file:
        task = task_of(V1 / "stack.h5", *split_options(options))
        file.attrs["task"] = task.fingerprint  # it has the path
        file["image"][0] = 7  # no new fit would give this
    result = tp.reconstruct(V1 / "stack.h5", **options)
    assert (result.image[0] == 7).all()
    assert (result.trusted.tolist(), result.findings) == ([True] * 3, [()] * 3)
