"""The shipped model on data from the exact series, as a module and through `reconstruct`."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.prolate.quadrature import equispaced
from torchprolate.scattering import Disc, Rectangle, add_noise, cylinder_far_field
from torchprolate.scattering.analysis import analysis_for
from torchprolate.training import predict_stack

DISCS = [Disc(0.35, 0.9, (-0.35, 0.2)), Disc(0.25, 0.5 + 0.3j, (0.45, 0.3))]
DISCS += [Disc(0.2, -0.4, (0.1, -0.55))]
SQUARE = np.concatenate([(2 + 1j * np.linspace(-1.8, 1.8, 7)) * 1j**side for side in range(4)])
POINTS = np.stack([SQUARE.real, SQUARE.imag], axis=1)
AHEAD = np.cos(equispaced(72)[:, None] - equispaced(8)) > -0.51
HALF = np.linspace(0, np.pi, 20)


def measured(wavenumbers, rig, equation="scalar", discs=DISCS):
    series = [cylinder_far_field(discs, k, rig, equation) for k in wavenumbers]
    return add_noise(torch.stack(series), 0.05, "additive")


@pytest.mark.parametrize(
    ("wavenumbers", "rig", "equation", "bound"),
    [
        ([8.0], tp.Acquisition(30, 30), "scalar", 0.05),
        ([8.0], tp.Acquisition(32, 8, 3.0, 3.0), "scalar", 0.08),
        ([8.0], tp.Acquisition(72, 8, 10.0, 10.0, AHEAD), "scalar", 0.15),
        ([8.0], tp.Acquisition(HALF, HALF), "scalar", 0.25),
        ([7.0], tp.Acquisition.from_points(POINTS, POINTS[::2]), "scalar", 0.08),
        ([7 + 0.5j], tp.Acquisition(28, 14, 1.5, 1.5), "scalar", 0.1),
        ([7.0], tp.Acquisition(28, 28), "te", 0.12),
        ([4.0, 8.0, 14.0], tp.Acquisition(44, 8), "scalar", 0.08),
    ],
    ids=["complete", "few sources", "blind sector", "arcs", "points", "lossy bath", "te", "sweep"],
)
def test_one_set_of_weights_serves_every_rig(rel, wavenumbers, rig, equation, bound):
    model = tp.UnrolledInverse.from_pretrained(
        "unrolled", rig, wavenumber=wavenumbers, equation=equation
    )
    found, scene = model(measured(wavenumbers, rig, equation)), sum(DISCS)
    truth = analysis_for(tp.LowRankInverse(wavenumbers[-1].real, 64))(scene)
    assert rel(found.coefficients, truth) < bound
    assert 0.04 < found.misfit < 0.1
    image = torch.from_numpy(scene.image(64))
    holds = ((found.image - image).abs() <= found.uncertainty)[image != 0]
    assert holds.float().mean() > 0.7


@pytest.fixture(scope="module")
def plain_bodies():
    """Return the bar's coverage and the contrast error, by the image's size and the passes."""
    random, rig = np.random.default_rng(3), tp.Acquisition(28, 8)
    scenes = [
        Rectangle(*random.uniform(0.3, 0.7, 2), random.uniform(0.3, 1), (0.35, 0)).turned(turn)
        + Disc(0.25, random.uniform(0.3, 1), (-0.55, 0)).turned(turn)
        for turn in range(6)
    ]
    solver = tp.Scattering(6.0, rig, resolution=1.5)
    data = add_noise(torch.stack([solver(scene) for scene in scenes]), 0.05, "additive")
    coverages, errors = {}, {}
    for size, passes in ((12, 4), (80, 4), (80, 12)):
        model = tp.UnrolledInverse.from_pretrained(
            "unrolled", rig, size, wavenumber=6, passes=passes
        )
        found, truth = model(data), torch.tensor(np.stack([one.image(size) for one in scenes]))
        holds = ((found.image - truth).abs() <= found.uncertainty)[truth != 0]
        coverages[size, passes] = holds.float().mean()
        errors[size, passes] = (found.image - truth).norm() / truth.norm()
    return coverages, errors


def test_the_error_bar_holds_nine_tenths_and_more_passes_do_no_harm(plain_bodies):
    coverages, errors = plain_bodies
    assert min(coverages.values()) > 0.8
    assert max(coverages[80, 4], coverages[80, 12]) < 0.98
    assert errors[80, 12] < 1.05 * errors[80, 4]


def test_the_error_bar_is_not_too_wide_on_large_pixels(plain_bodies):
    assert plain_bodies[0][12, 4] < 0.98


@pytest.fixture
def sweep():
    rig = tp.Acquisition(32, 8, 3.0, 3.0)
    arrays = {"far_field": measured([3.0, 4.0, 6.0, 7.0], rig).numpy(), "wavenumber": [3, 4, 6, 7]}
    np.savez("sweep.npz", receiver_radius=3.0, source_radius=3.0, **arrays)
    return "sweep.npz"


@pytest.mark.slow
def test_the_command_finds_the_radius_and_names_its_wavenumbers(command, sweep, error):
    result = command(
        "reconstruct", sweep, "--model", "unrolled", "--verbose", "--output", "out.npz"
    )
    assert (result.status, result.err) == (0, "")
    assert "took 3 of those wavenumbers, 3, 4, 7" in result.out
    stored, found = np.load("out.npz"), tp.reconstruct(sweep, model="unrolled")
    assert stored["wavenumbers"].tolist() == [3, 4, 7]
    assert np.array_equal(stored["uncertainty"], found.uncertainty)
    assert found.uncertainty.shape == found.image.shape
    assert found.trusted
    assert error(found, 7.0, *DISCS) < 0.08
    assert any("uncertainty" in axes.get_title() for axes in found.plot().axes)


def test_a_guessed_disk_is_enlarged(inputs):
    found = tp.reconstruct(inputs / "verdict" / "clipped.npz", model="unrolled")
    assert any(step.startswith("enlarged the radius") for step in found.steps)
    assert found.trusted
    assert found.misfit < 0.08


def test_wavenumbers_above_its_range_are_left_out(sweep, monkeypatch):
    monkeypatch.setattr("torchprolate.run.methods.unrolled.KR_RANGE", (3.0, 5.0))
    found = tp.reconstruct(sweep, model="unrolled", radius=1.0, passes=1, no_misfit=True)
    assert any(step.startswith("took 2 of those wavenumbers, 3, 4:") for step in found.steps)


def test_time_traces(inputs):
    found = tp.reconstruct(inputs.parent / "formats" / "v3" / "traces.npz", model="unrolled")
    core = abs(found.x + 1j * found.y[:, None]) < 0.006
    assert found.image.real[core].mean() == pytest.approx(-0.06, abs=0.02)


def test_its_options(told, sweep):
    options = {"model": "unrolled", "radius": 1.0, "size": 16, "wavenumber": 4.0}
    first, unchecked = (
        tp.reconstruct(sweep, **options, **more) for more in ({}, {"no_misfit": True})
    )
    assert unchecked.misfit is None
    assert torch.equal(first.image, unchecked.image)
    uncorrected, messages = told(sweep, **options, passes=0, sharpen=True, cutoff=0.5)
    assert uncorrected.uncertainty is None
    assert uncorrected.misfit > first.misfit
    assert len(uncorrected.coefficients) < len(first.coefficients)
    assert any("sharpen= has no effect" in message for message in messages)
    with pytest.raises(ValueError, match="passes= belongs to an unrolled model"):
        tp.reconstruct(sweep, model="general", passes=2)


@pytest.mark.parametrize("fit", ["refine", "auto"])
@pytest.mark.slow_except("refine")
def test_its_image_starts_a_fit(fit, sweep, error):
    found = tp.reconstruct(sweep, model="unrolled", wavenumber=4.0, size=32, **{fit: True})
    assert "took the image of the model unrolled as a start" in found.steps
    assert found.trusted
    assert error(found, 4.0, *DISCS) < 0.15


def test_the_judge_sees_each_image_of_a_stack(told):
    rig = tp.Acquisition(24, 24)
    sound, too_strong = (measured([6.0], rig, discs=[Disc(0.7, q)])[0] for q in (0.5, 5.0))
    stack = torch.stack([sound, too_strong, sound, torch.nan * sound])
    stack[2, 3, 4] = torch.nan
    found, _ = told(tp.Measurement(stack, 6.0, rig), model="unrolled", radius=1.0, size=16)
    assert found.trusted.tolist() == [True, False, True, False]
    assert [each[0].code for each in found.findings[2:]] == ["gaps", "unusable"]
    assert found.uncertainty[3].isnan().all()


@pytest.mark.slow
def test_predict_stack_takes_it_as_a_module_or_by_name(rel):
    rig, wavenumbers = tp.Acquisition(16, 6), [4.0, 2.0, 3.0]
    stack = torch.stack([measured(wavenumbers, rig, discs=[disc]) for disc in DISCS])
    with h5py.File("stack.h5", "w") as file:
        file.update(far_field=stack.numpy(), wavenumber=wavenumbers)
    model = tp.UnrolledInverse.from_pretrained("unrolled", rig, 16, wavenumber=wavenumbers)
    predict_stack(model, "stack.h5", "module.npz", batch_size=2, plot="first.png")
    predict_stack("unrolled", "stack.h5", "name.npz", radius=1.0, size=16)
    for name in ("module.npz", "name.npz"):
        assert rel(np.load(name)["uncertainty"], model(stack).uncertainty) < 1e-3
        assert np.load(name)["trusted"].all()
    assert Path("first.png").exists()


@pytest.mark.parametrize(
    ("name", "rod"),
    [("FoamDielExtTM", -0.0555), ("FoamDielExtTE", -0.0555), ("FoamDielIntTM", -0.005)],
)
@pytest.mark.slow
def test_measured_foam_and_plastic_are_within_the_laboratorys_tolerances(fresnel, name, rod):
    found = tp.reconstruct(fresnel / f"{name}.exp", model="unrolled")
    points = found.x + 1j * found.y[:, None]
    plastic, foam = abs(points - rod) < 0.011, (abs(points) < 0.034) & (abs(points - rod) > 0.022)
    assert abs(found.image.real[plastic].mean() - 2) < 0.3
    assert abs(found.image.real[foam].mean() - 0.45) < 0.15
    assert found.trusted


def test_it_is_under_five_megabytes():
    folder = Path(__file__).parents[2] / "checkpoints" / "unrolled"
    assert (folder / "unrolled.safetensors").stat().st_size < 5e6
