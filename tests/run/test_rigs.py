"""Each kind of rig, from a file of the exact series to a right image."""

import sys

import numpy as np
import pytest

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.scattering.analysis import analysis_for

USUAL = Disc(0.25, 0.1, (0.3, 0.2))
SCENES = {
    "strong-disc": (16, Disc(0.3, 0.5, (0.2, 0.4))),
    "few-sources": (16, Disc(0.2, 0.02, (0.6, 0.3))),
    "few-sources-strong": (16, Disc(0.2, 0.5, (0.6, 0.3))),
    "ring": (8, USUAL),
    "ring-total-and-incident": (8, USUAL),
    "square-array": (8, USUAL),
    "square-array-moved": (8, USUAL.moved(5, 3)),
    "lossy-bath": (8, USUAL),
}
MISTAKES = {
    "total": "--incident",
    "conjugate": "--conjugate",
    "amplitude": "uncalibrated",
    "clockwise": "clockwise",
    "shuffled": "shuffled",
    "no-radii": "--receiver-radius",
    "noise": "mostly noise",
}


@pytest.fixture
def rigs(inputs):
    return inputs / "rigs"


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.slow_except("lossy-bath", "square-array-moved")
def test_auto_finds_the_scene(rigs, error, name):
    result = tp.reconstruct(rigs / f"{name}.npz", auto=True)
    assert error(result, *SCENES[name]) < 0.08
    assert result.trusted


@pytest.mark.parametrize("name", ["ring-total-and-incident", "square-array-moved", "lossy-bath"])
def test_the_fixed_layer_takes_the_rig_in_silence(rigs, error, name):
    assert error(tp.reconstruct(rigs / f"{name}.npz"), *SCENES[name]) < 0.25


def test_few_plane_waves_get_least_squares(rigs, error):
    with pytest.warns(tp.ProlateWarning, match="too few directions"):
        result = tp.reconstruct(rigs / "few-sources.npz")
    assert error(result, *SCENES["few-sources"]) < 0.25


@pytest.mark.parametrize("name", MISTAKES)
def test_the_plain_command_names_a_mistake(rigs, command, name):
    assert MISTAKES[name] in command("reconstruct", rigs / f"mistake-{name}.npz").err


def test_a_mistake_is_never_trusted(rigs):
    with pytest.warns(tp.ProlateWarning):
        assert not tp.reconstruct(rigs / "mistake-conjugate.npz", auto=True).trusted


def test_an_unknown_gain(rigs, error):
    result = tp.reconstruct(rigs / "unknown-gain.npz", auto=True, fit_gain=True)
    assert result.gain.item() == pytest.approx(0.95 + 0.23j, abs=0.02)
    assert error(result, 83.8, Disc(0.015, 2, (0, 0.03))) < 0.08


@pytest.mark.slow
def test_a_network_analyser(rigs, error, monkeypatch):
    files = {"incident": rigs / "empty.s16p", "points": rigs / "ports.csv"}
    result = tp.reconstruct(rigs / "target.s16p", auto=True, **files)
    assert error(result, 41.92, Disc(0.03, 0.8, (0.03, 0.02))) < 0.08
    assert "a gain for each antenna" in str(result)
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    with pytest.raises(ValueError, match="pip install scikit-rf"):
        tp.load(rigs / "target.s16p")


@pytest.mark.filterwarnings("ignore:too few directions")
@pytest.mark.slow
def test_a_sinogram(rigs, error):
    scene, path = Disc(0.6, 0.15, (0.15, 0.1)), rigs / "sinogram.npz"
    assert error(tp.reconstruct(path, rytov=True), 30, scene, band=1) < 0.25
    stored, some = dict(np.load(path)), np.delete(np.arange(80), np.s_[3:60:4])
    np.savez("uneven.npz", **stored | {key: stored[key][some] for key in ("sinogram", "turns")})
    assert error(tp.reconstruct("uneven.npz", auto=True), 30, scene, band=1) < 0.08


@pytest.mark.slow
def test_a_large_masked_far_field(rigs, error):
    result = tp.reconstruct(rigs / "transmission-only.npz", size=128)
    assert error(result, 48, Disc(0.5, 0.01, (0.2, 0.1)), band=0.9) < 0.15


@pytest.mark.slow
def test_metal_becomes_an_obstacle_and_no_contrast(rigs):
    result = tp.reconstruct(rigs / "metal.npz", auto=True)
    assert (result.obstacle.max(), bool(result.trusted)) == (1, True)
    assert result.image.abs().max() < 0.1


@pytest.mark.slow
def test_two_lines_of_sensors_with_a_lossy_bath(rel):
    line = np.stack([np.linspace(-2, 2, 24), np.full(24, 1.5)], axis=1)
    rig, k = tp.Acquisition.from_points([*line, *-line], [*line, *-line]), np.complex128(6 + 0.5j)
    exact = cylinder_far_field([USUAL], k, rig)
    assert rel(tp.Scattering(k, rig)(USUAL), exact) < 0.005
    layer = tp.LowRankInverse(k, rig)
    assert layer.wavenumber == k
    assert rel(tp.refine(layer, exact).coefficients, analysis_for(layer)(USUAL)) < 0.1


def test_a_sensor_inside_the_disk_is_named(rigs, refused):
    assert "receiver" in refused("reconstruct", rigs / "square-array.npz", "--centre", 1.5, 0)


def test_simulate_writes_points_and_sweeps(command, rigs, rel):
    words = "--points", rigs / "ports.csv", "--radius", 0.05, "--frequency", "1e9,2e9"
    assert command("simulate", "disc", *words, "--output", "a.h5").status == 0
    scan = tp.load("a.h5", frequency=2e9)
    solver = tp.Scattering(scan.wavenumber, scan.acquisition, 0.05)
    assert scan.acquisition.has_points
    assert rel(scan.data, solver(tp.scattering.phantom("disc", 0.1, 0.05))) < 1e-3
