"""`reconstruct`, on data from the exact series."""

import warnings
from pathlib import Path

import h5py
import lightning
import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

import torchprolate as tp
from torchprolate.measurement.noise import estimate_noise
from torchprolate.pixels import inside_disk, pixel_centres
from torchprolate.scattering import Disc, Rectangle, add_noise, cylinder_far_field
from torchprolate.training import predict_stack

PAIR = Disc(0.35, 0.9, (0.3, 0.2)), Disc(0.25, 0.6, (-0.4, -0.2))


def measured(discs, k, noise=0.0, rig=32, gain=1):
    rig = tp.Acquisition(rig, rig) if isinstance(rig, int) else rig
    data = add_noise(cylinder_far_field(discs, k, rig), noise, "additive", seed=int(k))
    return tp.Measurement(gain * data, k, rig)


@pytest.mark.parametrize(
    ("k", "discs"),
    [
        (7, [Disc(0.55, 2.0, (0.2, 0.1)), Disc(0.2, 1.5, (-0.6, -0.3))]),
        (14, [Disc(0.45, 0.7 + 0.15j, (0.35, 0.1)), Disc(0.3, -0.4, (-0.5, -0.2))]),
        (26, [Disc(0.7, 0.3, (0.1, 0.15))]),
    ],
    ids=["high contrast", "lossy and negative", "beyond the models"],
)
@pytest.mark.slow_except("high contrast")
def test_strong_scatterers(error, k, discs):
    result = tp.reconstruct(measured(discs, k, 0.05, 2 * k + 18), auto=True)
    assert error(result, k, *discs) < 0.06
    assert result.trusted
    assert 0.04 < result.misfit < 0.055
    assert any(line.startswith("radius") for line in result.steps)


def test_the_unit_of_length_does_not_matter(rel):
    scan = measured(PAIR, 6, 0.02)
    metres, micrometres = (
        tp.reconstruct(tp.Measurement(scan.data, 6 / unit, scan.acquisition), auto=True)
        for unit in (1e-6, 1)
    )
    assert rel(metres.image, micrometres.image) < 1e-3
    assert rel(1e6 * metres.x, micrometres.x) < 1e-6


def test_what_the_user_gives_is_kept():
    options = {"radius": 0.9, "size": 40, "cutoff": 0.5, "lossless": True, "min_contrast": 0}
    result = tp.reconstruct(measured(PAIR, 4), auto=True, **options)
    assert result.image.shape == (40, 40)
    assert result.x[-1] == pytest.approx(0.9 * 39 / 40)
    assert len(result.coefficients) == len(tp.ProlateBasis(7.2, 0.5))
    assert (result.image.real.min(), result.image.imag.any()) == (0, False)


@pytest.mark.slow
def test_a_wrong_image_is_doubted_without_naming_a_given_option():
    with pytest.warns(tp.ProlateWarning, match="cannot be trusted") as caught:
        result = tp.reconstruct(measured(PAIR, 6), auto=True, radius=0.4)
    assert not result.trusted
    assert not any("auto=" in str(one.message) or "--" in str(one.message) for one in caught)


@pytest.mark.slow
def test_few_data_are_doubted_though_they_fit():
    with pytest.warns(tp.ProlateWarning, match="cannot be trusted"):
        result = tp.reconstruct(measured(PAIR, 9, rig=tp.Acquisition(5, 3)), auto=True, radius=1)
    assert not result.trusted


def test_too_few_directions_do_not_pass_for_noise():
    scan = measured(PAIR, 16, rig=tp.Acquisition(64, 16))
    assert estimate_noise(scan.data.numpy(), 16, scan.acquisition) < 0.01


@pytest.mark.parametrize("noise", [0, 0.2])
def test_the_fixed_layer_warns_only_of_strong_scattering(noise):
    weak = tp.reconstruct(measured([Disc(0.4, 0.05, (0.2, 0))], 8, noise))
    assert (weak.misfit, weak.trusted) == (None, None)
    with pytest.warns(tp.ProlateWarning, match="too strong.*auto=True"):
        tp.reconstruct(measured(PAIR, 8, noise))


def test_a_sweep_in_any_order_with_its_own_rigs_noises_and_gains(error):
    gains = 1.2 - 0.2j, 0.8j, 0.9 + 0.1j
    sweep = [
        measured(PAIR, 9, 0.1, 30, gains[2]),
        measured(PAIR, 3, 0.02, tp.Acquisition(20, 20, 3.0, 3.0), gains[0]),
        measured(PAIR, 6, 0.01, 24, gains[1]),
    ]
    result = tp.reconstruct(sweep, auto=True, fit_gain=True, output="out.npz")
    assert error(result, 9, *PAIR) < 0.04
    assert result.gain.tolist() == pytest.approx(gains, abs=0.03)
    assert np.load("out.npz")["misfits"] == pytest.approx([0.02, 0.01, 0.1], rel=0.25)


@pytest.mark.slow
def test_a_long_sweep_is_thinned_and_a_bad_wavenumber_named(error):
    wavenumbers = np.linspace(2, 5, 23)
    data = np.stack([measured(PAIR, k, 0.02, 20).data for k in wavenumbers])
    data[12] = measured([Disc(0.5, 0.5)], wavenumbers[12], 0.02, 20).data
    np.savez("sweep.npz", far_field=data, wavenumber=wavenumbers)
    with pytest.warns(tp.ProlateWarning, match=f"far worse at k = {wavenumbers[12]:.5g} than"):
        result = tp.reconstruct("sweep.npz", auto=True)
    assert "12 of 23 wavenumbers" in result.steps[0]
    assert error(result, 5, *PAIR) < 0.05


@pytest.mark.slow
def test_a_clean_sweep_keeps_a_smooth_scatterer_smooth(rel):
    x = pixel_centres(96)
    disc = Disc(0.45, 2.0, (0.1, 0)).image(96)
    truth = gaussian_filter(disc, 3.5) * inside_disk(96) * (1 + 0.2 * np.sin(5 * x))
    solvers = (tp.Scattering(k, 36, resolution=2.5) for k in (2.0, 4.0, 7.0, 10.0))
    sweep = [tp.Measurement(one(truth), one.wavenumber, one.acquisition) for one in solvers]
    result = tp.reconstruct(sweep, auto=True, radius=1.0, size=96)
    assert rel(result.image, truth) < 0.007


def test_a_conductivity(error):
    def disc(k):
        return Disc(0.5, 0.5 + 1.8j / k, (0.2, 0))

    result = tp.reconstruct(
        [measured([disc(k)], k) for k in (2, 4, 6)], auto=True, conductivity=True
    )
    assert result.misfit < 0.01
    assert error(result, 6, disc(6)) < 0.03


def test_the_disk_holds_the_corners_of_a_weak_scatterer(error):
    box = Rectangle(1.3, 0.6, 0.06, (0.1, 0.05))
    solver = tp.Scattering(24.0, 64, resolution=1.5)
    data = tp.scattering.add_noise(solver(box), 0.05, "additive", seed=0)
    result = tp.reconstruct(tp.Measurement(data, 24.0, solver.acquisition), auto=True)
    assert result.x[-1] > 0.8
    assert error(result, 24, box) < 0.05


@pytest.mark.slow
def test_a_phase_that_is_a_whole_turn_off_is_not_trusted(error):
    disc = Disc(0.52, 4.9, (0.2, -0.3))  # a weaker disc in a negative halo fits within 4%
    data = tp.scattering.add_noise(measured([disc], 6).data, 0.05, "additive", seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tp.ProlateWarning)
        result = tp.reconstruct(tp.Measurement(data, 6.0, tp.Acquisition(*data.shape)), auto=True)
    assert bool(result.trusted) == (error(result, 6, disc) < 0.3)


def test_a_gain_is_not_taken_for_loss(error):
    disc = Disc(0.48, 1.0, (0.1, 0))
    scan = measured([disc], 5)
    scan = tp.Measurement((0.9 + 0.3j) * scan.data, 5.0, scan.acquisition)
    result = tp.reconstruct(scan, auto=True, fit_gain=True)
    assert result.gain.item() == pytest.approx(0.9 + 0.3j, abs=0.03)
    assert error(result, 5, disc) < 0.05


@pytest.mark.parametrize(("contrast", "noise"), [(0.5 + 0.7j, 0), (0.6 + 0.15j, 0.03)])
@pytest.mark.slow_except("0.15j")
def test_a_small_scatterer_cannot_tell_gain_from_loss(contrast, noise):
    with pytest.warns(tp.ProlateWarning, match="lossy"):
        result = tp.reconstruct(
            measured([Disc(0.48, contrast)], 5, noise), auto=True, fit_gain=True
        )
    assert not result.trusted


def test_weak_data_cannot_tell_gain_from_contrast():
    with pytest.warns(tp.ProlateWarning, match="inseparable"):
        tp.reconstruct(measured([Disc(0.4, 0.02)], 5, 0.01), auto=True, fit_gain=True)


@pytest.mark.slow
def test_a_stack_streams_and_shards(rel):
    scans = [measured([Disc(0.3, 0.2 * j, (0.1 * j, 0))], 4, rig=20).data for j in (1, 2, 3)]
    with h5py.File("stack.h5", "w") as file:
        file.update({"far_field": np.stack(scans), "wavenumber": 4.0})
    result = tp.reconstruct("stack.h5", auto=True, batch_size=2, output="out.h5")
    assert result.trusted.tolist() == [True] * 3
    quiet = lightning.Trainer(accelerator="cpu", logger=False, enable_progress_bar=False)
    predict_stack(None, "stack.h5", "sharded.npz", quiet, auto=True)
    assert rel(np.load("sharded.npz")["image"], result.image) < 1e-4


def test_the_command_and_the_function_agree(command, inputs):
    path = inputs / "rigs" / "ring.npz"
    printed = command("reconstruct", path, "--auto", "--verbose", "--output", "command.npz").out
    result = tp.reconstruct(path, auto=True)
    result.save("function.npz")
    assert all(line in printed for line in result.steps)
    np.testing.assert_equal(dict(np.load("function.npz")), dict(np.load("command.npz")))
    assert "trusted" in result.plot().get_suptitle()


def test_errors_name_keywords_in_python_and_flags_in_the_command(inputs, refused):
    path = inputs / "rigs" / "ring.npz"
    with pytest.raises(ValueError, match="Add refine=True or auto=True"):
        tp.reconstruct(path, lossless=True)
    with pytest.raises(TypeError, match="'raduis' is no option"):
        tp.reconstruct(path, raduis=1)
    assert "Add --refine or --auto" in refused("reconstruct", path, "--lossless")


@pytest.mark.parametrize("flag", ["--auto", "--refine"])
def test_a_size_out_of_reach_is_refused_at_once(inputs, refused, flag):
    path = inputs / "rigs" / "strong-disc.npz"
    assert "--rytov" in refused("reconstruct", path, flag, "--radius", 26)


def test_a_users_text_stays_text_and_a_failed_picture_costs_no_result(command, inputs, monkeypatch):
    Path(name := "a$_^$b.npz").write_bytes((inputs / "forms" / "clean.npz").read_bytes())
    assert command("reconstruct", name, "--plot", "a.png").status == 0
    monkeypatch.setattr("torchprolate.run.picture.draw", None)
    result = command("reconstruct", name, "--plot", "b.png", "--output", "out.npz")
    assert (result.status, "The result is in out.npz" in result.err) == (1, True)
    assert torch.equal(torch.from_numpy(np.load("out.npz")["image"]), tp.reconstruct(name).image)
