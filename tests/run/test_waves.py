"""Other waves, from files of the exact series."""

from functools import partial

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field

PAIR = Disc(0.25, 1, (0.3, 0.35)), Disc(0.3, 0.45, (-0.35, -0.2))


@pytest.fixture
def waves(inputs):
    return inputs / "waves"


def distances(result, centre=0):
    return abs(result.x + 1j * result.y[:, None] - centre)


@pytest.mark.slow
def test_te(waves, error):
    result = tp.reconstruct(waves / "te.npz", auto=True, output="out.npz")
    assert error(result, 9, *PAIR) < 0.06
    assert (bool(result.trusted), np.load("out.npz")["equation"]) == (True, "te")
    assert "te equation" in str(result)
    assert "te equation" in result.plot().get_suptitle()


def small_sweep(contrast, equation, **medium):
    rig = tp.Acquisition(12, 12)
    series = partial(cylinder_far_field, [Disc(0.6, contrast)], acquisition=rig, equation=equation)
    return [tp.Measurement(series(k, **medium), k, rig) for k in (1.5, 3.0)]


@pytest.mark.slow
def test_a_small_sweep_names_another_equation(told):
    result, _ = told(small_sweep(0.5, "te"), auto=True, radius=1.0, size=32)
    assert "other_equation" in [finding.code for finding in result.findings]


def test_a_small_te_scan(error):
    scan = small_sweep(0.8, "te")[-1]
    result = tp.reconstruct(scan, refine=True, equation="te", radius=0.8, size=32)
    assert result.trusted
    assert error(result, 3, Disc(0.6, 0.8)) < 0.06


def test_a_small_sweep_shows_a_density(told):
    sweep = small_sweep(0.0, "acoustic", density=[1.3])
    result, _ = told(sweep, refine=True, wavenumber=3, equation="acoustic", radius=0.8, size=32)
    core = distances(result, 0) < 0.4
    assert result.density[core].mean() == pytest.approx(1.3, abs=0.1)
    assert result.image[core].abs().mean() < 0.1


@pytest.mark.slow
def test_a_sweep_names_the_equation_that_fits(waves, told):
    result, (first, *_) = told(waves / "te-unstated-sweep.npz", auto=True, wavenumber=6)
    assert not result.trusted
    assert "equation='te'" in first


@pytest.mark.slow
def test_a_sweep_parts_the_density_from_the_contrast_and_one_frequency_cannot(waves, told, rel):
    result = tp.reconstruct(waves / "density-sweep.npz", auto=True, radius=0.8, size=48)
    first, second = (Disc(d.radius, 1, (d.centre.real, d.centre.imag)).image(48, 0.8) for d in PAIR)
    assert rel(result.image, 0.1 * first - 0.12 * second) < 0.15
    assert rel(result.density - 1, -0.08 * first + 0.2 * second) < 0.15
    result, _ = told(waves / "density-sweep.npz", auto=True, wavenumber=3)
    assert "cannot be parted" in result.doubts[0]


@pytest.mark.parametrize(
    ("name", "smaller"),
    [("metal-and-foam", {"wavenumber": 6}), ("te-metal-and-foam", {"radius": 1.0})],
)
@pytest.mark.slow
def test_metal_beside_foam(waves, name, smaller):
    result = tp.reconstruct(waves / f"{name}.npz", auto=True, **smaller)
    found, truth = result.obstacle > 0.5, distances(result, PAIR[0].centre) < 0.25
    assert (found & truth).sum() / (found | truth).sum() > 0.75
    assert result.image[distances(result, PAIR[1].centre) < 0.2].real.mean() == pytest.approx(
        0.45, abs=0.1
    )
    assert result.trusted


@pytest.mark.slow
def test_a_cavity_stays_empty(waves):
    result = tp.reconstruct(waves / "metal-cavity.npz", auto=True, wavenumber=6)
    wall, inside = (
        ((distances(result) - 0.58).abs() < 0.02) & (result.x < 0.2),
        distances(result) < 0.3,
    )
    assert result.obstacle[wall].mean() > 0.9
    assert max(result.obstacle[inside].mean(), result.image[inside].abs().mean()) < 0.05


def test_an_outline_needs_no_material(waves):
    result = tp.reconstruct(waves / "metal-cavity.npz", outline=True, plot="a.png", output="a.mat")
    wall = ((distances(result) - 0.55).abs() < 0.05) & (result.x < 0.2)
    assert (result.image, result.indicator.min(), result.indicator.max()) == (None, 0, 1)
    assert result.indicator[wall].mean() > 1.4 * result.indicator[distances(result) < 0.3].mean()


@pytest.mark.slow
def test_magnitudes(waves, error, refused):
    result = tp.reconstruct(waves / "magnitudes.npz", auto=True)
    assert error(result, 8, *PAIR) < 0.08
    assert result.trusted
    assert "--auto" in refused("reconstruct", waves / "magnitudes.npz")
    np.savez(
        "far.npz",
        **{k: v for k, v in np.load(waves / "magnitudes.npz").items() if "points" not in k},
    )
    assert "cannot place" in refused("reconstruct", "far.npz", "--auto")


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5"])
def test_a_file_keeps_its_equation(command, refused, name):
    words = "simulate disc --wavenumber 16 --directions 48 --equation acoustic --density 1.2"
    assert command(*words.split(), "--output", name).status == 0
    assert tp.load(name).equation == "acoustic"
    assert "trained for the scalar" in refused("reconstruct", name, "--model", "general-k16")


def test_the_assumption_is_told_once_and_an_unknown_equation_refused(waves, told, refused):
    data = np.load(waves / "te.npz")["far_field"]
    np.savez("a.npz", far_field=data)
    result, _ = told("a.npz", frequency=2150, wave_speed=1500, medium_index=1.33)
    assert str(result).count("density as constant") == 1
    assert torch.allclose(result.refractive_index**2, 1.33**2 * (1 + result.image), atol=1e-5)
    np.savez("a.npz", far_field=data, wavenumber=9, equation="elastic")
    assert "'elastic'" in refused("reconstruct", "a.npz")


@pytest.mark.slow
def test_metal_in_te_at_one_frequency():
    data = tp.scattering.cylinder_far_field([Disc(0.3, 1, (0.2, 0.1))], 4.0, 16, "te", metal=[True])
    result = tp.reconstruct(
        tp.Measurement(data, 4.0, tp.Acquisition(16, 16)), auto=True, equation="te"
    )
    found, truth = result.obstacle > 0.5, distances(result, 0.2 + 0.1j) < 0.3
    assert (found & truth).sum() / (found | truth).sum() > 0.75
    assert result.trusted
