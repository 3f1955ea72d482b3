"""Each start, the choice among them, the user's own, and the user's denoiser."""

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.measurement.calibration import direct_wave
from torchprolate.pixels import ray_phases
from torchprolate.scattering import Disc, add_noise, cylinder_far_field
from torchprolate.search.engines.gauss_newton import GAUSS_NEWTON
from torchprolate.search.grid import Disk, Grid
from torchprolate.search.plan import Plan
from torchprolate.search.scan import Scan
from torchprolate.search.scheduling import batched, run_together
from torchprolate.search.starts import StartChoice
from torchprolate.search.starts.network import stronger_models
from torchprolate.search.starts.sample import Sample
from torchprolate.search.starts.unwrapped import with_another_turn

RIG = tp.Acquisition(32, 32)


def plan(model=None):
    return Plan(
        GAUSS_NEWTON, Grid([(8.0, RIG)], Disk(1.0, 0.8, 48)), start_choice=StartChoice(model)
    )


def scan(disc, k=8.0, rig=RIG):
    return tp.Measurement(add_noise(cylinder_far_field([disc], k, rig), 0.02, "additive"), k, rig)


@pytest.mark.parametrize(
    ("name", "contrast", "bound"),
    [
        ("unrolled", 0.6, 0.15),
        ("unrolled", -0.3, 0.15),
        ("Rytov", 0.3, 0.35),
        ("strong-k9", 1.0, 0.2),
        ("general-k16", 0.6, 0.2),
    ],
)
def test_each_start_is_near_a_scatterer_of_its_kind(rel, name, contrast, bound):
    disc = Disc(0.6, contrast, (0.15, -0.1))
    rounds = plan(model="general-k16").starts.rounds(0)
    (start,) = (start for starts in rounds for start in starts if start.name == name)
    sample = Sample(plan().grid, Scan.of([scan(disc).data.numpy()], [0.02]), 0)
    (image,) = start([sample])
    assert rel(image, disc.image(len(image))) < bound


def test_a_model_of_strong_scenes_is_tried_only_if_its_disk_holds_the_scatterer():
    assert stronger_models(8.0, 1.0) == ["strong-k9"]
    assert stronger_models(14.0, 1.0) == []


def test_the_unrolled_start_passes_over_a_source_that_one_scan_lacks(rel):
    disc = Disc(0.6, 0.6, (0.15, -0.1))
    data = scan(disc).data.numpy()
    data[:, 3] = np.nan
    ((start,), _) = plan().starts.rounds(0)
    (image,) = start([Sample(plan().grid, Scan.of([data], [0.02]), 0)])
    assert rel(image, disc.image(len(image))) < 0.15


def test_a_sweep_starts_from_the_unrolled_image_of_all_of_it(error):
    disc, rig = Disc(0.5, 1.5, (0.2, 0.1)), tp.Acquisition(24, 8)
    result = tp.reconstruct([scan(disc, k, rig) for k in (2.5, 5.0)], auto=True, radius=1.0)
    assert "guess of the whole sweep (unrolled)" in str(result)
    assert error(result, 5, disc) < 0.05


def test_a_negative_wall_is_filled_with_one_turn_of_phase_and_a_speck_is_not():
    def parts(scene):
        return torch.tensor(np.stack([scene.image(48).real, np.full((48, 48), 0.1)]))

    filled = with_another_turn(parts(Disc(0.6, -0.3, (0.2, 0)) + Disc(0.45, 0.3, (0.2, 0))), 16.0)
    assert float(ray_phases(filled[0], 16.0).real.max()) == pytest.approx(2 * np.pi)
    assert np.mean((filled[0].numpy() > 0) != (Disc(0.6, 1, (0.2, 0)).image(48).real > 0.5)) < 0.03
    assert not filled[1].any()
    assert with_another_turn(parts(Disc(0.1, -0.5) + Disc(0.3, 1, (0.5, 0))), 16.0) is None


def test_a_body_whose_phase_passes_a_turn_is_found_from_its_false_minimum(error):
    disc = Disc(0.7, 0.97, (0.1, -0.1))  # its phase is 9
    result = tp.reconstruct(scan(disc, 16.0, tp.Acquisition(48, 48)), auto=True)
    assert "(another turn of phase)" in str(result)
    assert result.trusted
    assert error(result, 16, disc) < 0.05


@pytest.mark.slow
def test_spikes_that_grow_from_another_turn_are_not_kept(monkeypatch):
    monkeypatch.setattr("torchprolate.search.multistart.NEAR", 0.3)  # so the misfit allows them
    discs = [Disc(0.307, 0.832, (0.52, 0)), Disc(0.351, 1.054, (-0.2, 0.48))]
    discs.append(Disc(0.322, 0.964, (-0.213, -0.474)))  # their false minimum has one wall for all
    data = add_noise(cylinder_far_field(discs, 16.0, 48), 0.05, "additive", seed=2)
    with pytest.warns(tp.ProlateWarning, match="cannot be trusted"):
        result = tp.reconstruct(tp.Measurement(data, 16.0, tp.Acquisition(48, 48)), auto=True)
    assert "(another turn of phase)" not in str(result)


def test_the_scheduler_shares_calls_and_keeps_results_apart():
    calls = []

    def doubled(items):
        calls.append(len(items))
        return [2 * item for item in items]

    def work(value, times):
        for _ in range(times):
            (value,) = yield from batched(doubled, [value])
        return value

    assert run_together([work(1, 3), work(5, 0), work(7, 1)]) == [8, 5, 14]
    assert calls == [2, 1, 1]


@pytest.mark.slow
def test_a_start_leads_out_of_a_false_minimum(error, command):
    disc = Disc(0.55, 1.6, (0.2, 0.1))
    strong = scan(disc)
    with pytest.warns(tp.ProlateWarning, match="cannot be trusted"):
        assert error(tp.reconstruct(strong, refine=True), 8, disc) > 0.3
    rough = 0.9 * disc.image(40)
    first = tp.reconstruct(strong, refine=True, start=torch.tensor(rough), output="first.mat")
    assert error(first, 8, disc) < 0.05
    assert error(tp.reconstruct(strong, refine=True, start=first, radius=0.85), 8, disc) < 0.05
    np.savez("scan.npz", far_field=strong.data, wavenumber=8)
    assert (
        "the given start"
        in command("reconstruct", "scan.npz", "--auto", "--start", "first.mat", "--verbose").out
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": np.zeros((12, 16))}, r"start= has shape \(12, 16\).*square image"),
        ({"start": np.zeros((3, 16, 16))}, "has shape"),
        ({"start": np.full((16, 16), np.nan)}, "not finite"),
        ({"start": np.zeros((16, 16)), "rytov": True}, "Drop one"),
        ({"prior": lambda images, sigma: images * torch.nan}, "prior returned NaN"),
        ({"prior": lambda images, sigma: images[:, 0]}, "of the shape that it is given"),
        ({"prior": "tv", "sharpen": True}, "Drop one"),
    ],
)
def test_bad_starts_and_priors(options, message):
    with pytest.raises(ValueError, match=message):
        tp.reconstruct(scan(Disc(0.5, 0.1), 3.0), refine=True, size=16, **options)


@pytest.mark.filterwarnings("ignore:.*does not see")
@pytest.mark.slow
def test_a_denoiser_fills_in_a_narrow_view(rel):
    disc, angles = Disc(0.4, 0.3, (0.1, 0.2)), np.radians(np.linspace(-30, 30, 16))

    def knows_the_shape(images, sigma):
        shape = torch.tensor(disc.image(images.shape[-1]).real).to(images)
        return shape * (images * shape).sum((2, 3), keepdim=True) / shape.square().sum()

    narrow, options = scan(disc, 10.0, tp.Acquisition(angles, angles)), {"radius": 1.0, "size": 64}
    for way in ("refine", "auto"):
        result = tp.reconstruct(narrow, **{way: True}, prior=knows_the_shape, **options)
        assert rel(result.image, disc.image(64)) < 0.1
    assert (
        rel(tp.reconstruct(narrow, refine=True, prior="tv", **options).image, disc.image(64)) > 0.3
    )


def test_a_loss_seen_in_transmission_is_not_drawn_as_spikes(error):
    disc, angles = Disc(0.3, 0.5 + 0.08j, (0.3, 0.1)), 2 * np.pi * np.arange(32) / 32
    rig = tp.Acquisition(32, 32, mask=np.cos(angles[:, None] - angles) > 0.4)
    data = add_noise(cylinder_far_field([disc], 11.0, rig), 0.12, "additive", seed=0)
    result = tp.reconstruct(tp.Measurement(data, 11.0, rig), auto=True, radius=0.8)
    assert result.image.real.max() < 0.8
    assert error(result, 11, disc, band=1) < 0.1


@pytest.mark.slow
def test_magnitudes_are_fitted_within_the_physical_bounds_first(error):
    discs = [Disc(0.27, 1.0, (-0.3, 0.35)), Disc(0.3, 0.45, (0.35, -0.2))]
    rig, geometry = tp.Acquisition(48, 24, 2.6, 3.0), {"receiver_radius": 2.6, "source_radius": 3.0}
    incident = direct_wave(8.0, rig)[0]
    total = abs(incident + cylinder_far_field(discs, 8.0, rig).numpy())
    total *= np.random.default_rng(0).normal(1, 0.005, rig.shape)
    np.savez(
        "a.npz", total_magnitude=total, incident_magnitude=abs(incident), wavenumber=8.0, **geometry
    )
    assert error(tp.reconstruct("a.npz", auto=True), 8, *discs) < 0.05
