"""Large problems: the iterative solver with its optimiser, and the quick looks."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.fitting.models.large_waves import LargeWaves
from torchprolate.measurement.survey import Survey
from torchprolate.run.methods import planning
from torchprolate.run.methods.fitted import Fitted
from torchprolate.run.settings import Settings
from torchprolate.scattering import Disc, Rectangle, add_noise, cylinder_far_field
from torchprolate.search.engines.gauss_newton import GAUSS_NEWTON
from torchprolate.search.engines.large_waves import LARGE_WAVES
from torchprolate.search.grid import Disk

DISCS = [Disc(0.5, -0.08, (0.2, 0.1)), Disc(0.2, 0.06, (-0.5, -0.3))]
RING = tp.Acquisition(48, 16, receiver_radius=1.5, source_radius=1.5)


@pytest.fixture
def always_large(monkeypatch):
    monkeypatch.setattr("torchprolate.run.methods.planning.MAX_FITTED_KR", 1.0)


@pytest.mark.parametrize(("k", "rig"), [(25.0, tp.Acquisition(30, 3)), (20 + 1j, RING)])
def test_the_model_against_the_series_and_its_gradient(k, rig, rel):
    model, views = LargeWaves(k, rig, 1.0, 96, torch.device("cpu")), torch.arange(3)
    parts = torch.tensor(sum(DISCS).image(96).real).float()[None]
    linear = model.linearise(parts, views)
    assert rel(linear.data[0], cylinder_far_field(DISCS, k, rig)[:, :3]) < 0.02
    change = 0.01 * torch.tensor(Rectangle(0.3, 0.5).image(96).real).float()[None]
    difference = model.linearise(parts + change, views).data - linear.data
    slope = (linear.adjoint(difference) * change).sum()
    assert float(slope) == pytest.approx(float(difference.norm() ** 2), rel=0.05)


@pytest.mark.slow
def test_a_sweep_that_starts_beyond_a_half_turn_of_phase(always_large, rel):
    scene = Rectangle(1.1, 0.9, -0.2).turned(0.4) + Disc(0.2, 0.1, (0.1, 0.1))
    sweep = [
        tp.Measurement(add_noise(tp.Scattering(k, RING)(scene), 0.02, "additive", seed=0), k, RING)
        for k in (26.0, 28.0, 30.0, 32.0)
    ]
    result = tp.reconstruct(sweep, auto=True, radius=0.85, size=48, lossless=True)
    assert "best initial guess (the delays along rays)" in str(result)
    assert rel(result.image, scene.image(48, 0.85)) < 0.12
    assert result.trusted


def test_a_denoiser_shapes_a_large_fit_unless_the_data_contradict_it(always_large, told, rel):
    disc, rig = Disc(0.6, 0.1), tp.Acquisition(16, 4)

    def knows_the_shape(images, sigma):
        shape = torch.tensor(disc.image(images.shape[-1]).real).to(images)
        return shape * (images * shape).sum((2, 3), keepdim=True) / shape.square().sum()

    scan = tp.Measurement(cylinder_far_field([disc], 4.0, rig), 4.0, rig)
    shaped, _ = told(scan, refine=True, size=32, prior=knows_the_shape)
    plain, (warning,) = told(scan, refine=True, size=32, prior=lambda images, sigma: 0 * images)
    assert rel(shaped.image, disc.image(32)) < 0.05 < rel(plain.image, disc.image(32)) < 0.3
    assert "prior= has no effect, as the data contradict" in warning


def sweep_of(discs, wavenumbers=(4.0, 6.0, 8.0, 10.0)):
    fields = (add_noise(cylinder_far_field(discs, k, RING), 0.02, "additive") for k in wavenumbers)
    return [tp.Measurement(data, k, RING) for data, k in zip(fields, wavenumbers, strict=True)]


def test_a_noisy_top_of_the_sweep_does_not_spoil_a_large_fit(always_large, told):
    disc = Disc(0.7, -0.08)
    sweep = [
        tp.Measurement(add_noise(cylinder_far_field([disc], k, RING), noise, "additive"), k, RING)
        for k, noise in ((5.0, 0.01), (7.0, 0.01), (9.0, 0.01), (10.0, 0.3))
    ]
    result, _ = told(sweep, refine=True, wavenumber=10, radius=0.9, size=32, lossless=True)
    core = result.image[result.x.hypot(result.y[:, None]) < 0.5]
    assert float(core.real.mean()) == pytest.approx(-0.08, abs=0.005)
    assert core.real.std() < 0.002


def test_a_large_fit_names_a_faulty_source_and_goes_on_without(
    always_large, monkeypatch, told, error
):
    monkeypatch.setattr("torchprolate.measurement.survey.MOST_ENTRIES", 0)  # as for a large rig
    sweep = sweep_of(DISCS)
    for scan in sweep:
        scan.data[:, 5] *= -2
    result, _ = told(sweep, auto=True, radius=0.9, size=32)
    (finding,) = result.findings
    assert (finding.code, finding.message[:9]) == ("faulty_sensor", "source 5 ")
    assert result.trusted
    assert error(result, 10, *DISCS) < 0.1


@pytest.mark.slow
def test_a_large_fit_enlarges_a_guessed_disk_and_doubts_a_given_one(
    always_large, monkeypatch, told, error
):
    monkeypatch.setattr(planning, "choose_disk", lambda *_: Disk(0.6, 0.6, 32))
    result, _ = told(sweep_of(DISCS), auto=True)
    assert result.trusted
    assert "enlarged the radius to 0.84" in str(result)
    assert error(result, 10, *DISCS) < 0.1
    monkeypatch.setattr(Survey, "outside_disk", lambda *_: None)  # so that the fit must find it
    first = told(sweep_of(DISCS), auto=True, radius=0.6)[0].findings[0]
    assert first.code == "outside_disk"
    assert 0.78 < first.remedy["radius"] < 1.1


@pytest.mark.parametrize(("excess", "engine"), [(0.8, LARGE_WAVES), (1.2, GAUSS_NEWTON)])
def test_the_direct_solver_takes_over_only_if_subsets_fail(monkeypatch, excess, engine):
    def with_made_up_solution(self):
        return replace(self, typical=SimpleNamespace(candidate=SimpleNamespace(excess=excess)))

    monkeypatch.setattr(planning, "_COSTLY", 0)
    monkeypatch.setattr(planning, "findings_of", lambda _: [])
    monkeypatch.setattr(Fitted, "after_the_typical_scan", with_made_up_solution)
    sweep = [Survey(scan) for scan in sweep_of(DISCS, (2, 3, 4))]
    assert planning.plan_fit(sweep, Settings(auto=True, radius=1.0), []).plan.engine is engine


def test_a_solver_that_does_not_converge_is_doubted(always_large, monkeypatch, told):
    monkeypatch.setattr("torchprolate.scattering.iterative._RESTART", 1)
    monkeypatch.setattr("torchprolate.scattering.iterative._MOST_ITERATIONS", 1)
    scan = tp.Measurement(cylinder_far_field(DISCS, 12.0, RING), 12.0, RING)
    result, _ = told(scan, auto=True, radius=1.0)
    assert (bool(result.trusted), result.findings[0].code) == (False, "not_converged")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"auto": True, "radius": 41}, "above 400"),
        ({"auto": True, "radius": 20, "equation": "te"}, "equation= fitting"),
        ({"rytov": True, "radius": 101}, "limit of 1000"),
        ({"rytov": True, "radius": 30, "sharpen": True}, "sharpen= needs the fixed layer"),
    ],
)
def test_limits(options, words):
    scan = tp.Measurement(cylinder_far_field(DISCS, 10.0, 32), 10.0, tp.Acquisition(32, 32))
    with pytest.raises(ValueError, match=words):
        tp.reconstruct(scan, **options)


def test_rytov_with_no_layer(inputs):
    result = tp.reconstruct(inputs / "traces" / "wide-sinogram.npz", rytov=True, radius=35)
    apart = np.hypot(result.x.numpy(), result.y.numpy()[:, None] - 8)
    index = result.refractive_index.real
    assert float(index[apart < 20].mean()) == pytest.approx(1.339, abs=3e-4)
    assert float(index[(apart > 27) & (apart < 32)].mean()) == pytest.approx(1.333, abs=3e-4)
    assert result.coefficients is None


def peak(result, where=True):
    row, column = np.unravel_index(
        (result.indicator.numpy() * where).argmax(), result.indicator.shape
    )
    return float(result.x[column]), float(result.y[row])


def test_the_outline_of_a_line_array_in_reflection(inputs):
    path = inputs / "traces" / "line-array.npz"
    result = tp.reconstruct(path, outline=True, centre=(0, 0.04), radius=0.015, size=200)
    assert peak(result, result.x.numpy() < 0) == pytest.approx((-0.009, 0.043), abs=5e-4)
    assert peak(result, result.x.numpy() > 0) == pytest.approx((0.01, 0.038), abs=5e-4)


def test_the_outline_from_antennas_that_hear_only_themselves():
    angles, rod = np.arange(36) * np.pi / 18, Disc(0.005, 1.0, (0.02, -0.015))
    rig = tp.Acquisition(angles, angles + np.pi, 0.1, 0.1, np.eye(36, dtype=bool))
    sweep = [tp.Measurement(cylinder_far_field([rod], k, rig), k, rig) for k in (42.0, 84.0, 126.0)]
    result = tp.reconstruct(sweep, outline=True, radius=0.05, size=2048)
    assert peak(result) == pytest.approx((0.02, -0.015), abs=0.002)
