import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.pixels import pixel_centres
from torchprolate.scattering import (
    Disc,
    Rectangle,
    born_far_field,
    cylinder_far_field,
    interior_field,
    modelling_error,
    phantom,
)


def test_series_and_closed_form_match_the_reference(cylinders, rel):
    assert (
        rel(cylinder_far_field(cylinders.discs, 16, cylinders.acquisition), cylinders.full) < 1e-9
    )
    assert (
        rel(born_far_field(sum(cylinders.discs), 16, cylinders.acquisition), cylinders.born) < 1e-9
    )


@pytest.mark.parametrize(
    ("wavenumber", "discs", "acquisition"),
    [
        (5, [Disc(0.5, 2, (0.3, 0.2))], 40),
        (5, [Disc(0.95, 2)], 40),
        (16, None, 56),
        (16, None, tp.Acquisition(np.array([0.1, 2, 2.5, 5]), 16, 1.2, 2.0)),
        (45, None, 120),
        (45, [Disc(0.3, 0.8, (0.6, 0.2)), Disc(0.25, 0.7, (-0.5, 0.1))], 120),
    ],
)
def test_defaults_are_within_one_percent_of_the_series(
    cylinders, rel, wavenumber, discs, acquisition
):
    discs, solver = discs or cylinders.discs, tp.Scattering(wavenumber, acquisition)
    exact = cylinder_far_field(discs, wavenumber, acquisition)
    assert rel(solver(sum(discs)), exact) < 0.01
    assert rel(solver(sum(discs).image(256)), exact) < 0.01


def test_reference_scenes_in_one_batch(scenes, rel):
    data = tp.Scattering(16.0, 56)(np.stack([scene["contrast"] for scene in scenes.values()]))
    for found, scene in zip(data, scenes.values(), strict=True):
        assert rel(found, scene["far_field"]) < 0.015


def test_resolution_buys_accuracy(cylinders, rel):
    solvers = (tp.Scattering(16.0, cylinders.acquisition, resolution=r) for r in (0.5, 1, 2))
    coarse, default, fine = (
        rel(solver(sum(cylinders.discs)), cylinders.full) for solver in solvers
    )
    assert fine < default < coarse


def test_reciprocity_and_the_optical_theorem(rel):
    scene = Rectangle(0.8, 0.3, 0.9).turned(0.4).moved(0.1, 0.3) + Disc(0.2, -0.4, (-0.3, -0.5))
    data = tp.Scattering(10.0, 64, dtype=torch.float64)(scene)
    assert rel(data.roll((32, 32), (0, 1)).T, data) < 1e-10
    assert rel(data.diagonal().imag, data.abs().square().mean(dim=0) / 4) < 1e-8


def test_born_limit_in_single_precision(cylinders, rel):
    data = tp.Scattering(16.0, cylinders.acquisition)(1e-6 * sum(cylinders.discs))
    assert rel(1e6 * data, cylinders.born) < 3e-3


def test_units_do_not_matter(rel):
    image = phantom("ship", 0.5).image(48)
    metres = tp.Scattering(80.0, tp.Acquisition(12, 9, 0.7, 0.5), 0.08)(image)
    assert rel(tp.Scattering(0.08, tp.Acquisition(12, 9, 700, 500), 80)(image), metres) < 1e-5


def test_masked_entries_are_nan():
    mask = np.eye(6) == 0
    assert (
        tp.Scattering(3.0, tp.Acquisition(6, 6, mask=mask))(Disc(0.5)).isnan().numpy() == ~mask
    ).all()


def test_cartesian_solver_agrees_with_the_sweep(rel):
    scene, k, size = phantom("three-rectangles", 0.6 + 0.1j), 12.0, 160
    acquisition = tp.Acquisition(24, 3)
    x = pixel_centres(size)
    outgoing, incident = (
        np.exp(1j * k * (np.cos(a)[:, None, None] * x + np.sin(a)[:, None, None] * x[:, None]))
        for a in (acquisition.observation, acquisition.incidence)
    )
    source = scene.image(size) * (incident + interior_field(scene, k, 3, size=size).numpy())
    far = (2 * k / size) ** 2 * np.einsum("oyx,iyx->oi", outgoing.conj(), source)
    assert rel(tp.Scattering(k, acquisition)(scene), far) < 5e-3


@pytest.mark.parametrize(("wavenumber", "printed"), [(15, 0.171), (30, 0.394), (45, 0.556)])
@pytest.mark.slow_except("15-")
def test_modelling_error(wavenumber, printed):
    assert modelling_error(phantom("three-rectangles", 0.1), wavenumber) == pytest.approx(
        printed, rel=0.06
    )


def test_failure_to_converge_is_an_error():
    with pytest.raises(RuntimeError, match="did not converge"):
        interior_field(Disc(0.8, 3), 20, 1, max_iterations=3)


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        (Disc(0.5, 1, (0.7, 0)), "outside the imaging disk"),
        (torch.ones(16, 16), "outside the imaging disk"),
        (torch.full((16, 16), torch.nan), "not finite"),
        (torch.zeros(16), "image"),
    ],
)
def test_bad_contrast(contrast, message):
    with pytest.raises(ValueError, match=message):
        tp.Scattering(4.0, 8)(contrast)


def test_bad_contrast_gives_nan_where_it_cannot_be_read():
    data = torch.vmap(tp.Scattering(2.0, 4))(torch.stack([torch.ones(16, 16), torch.zeros(16, 16)]))
    assert data[0].isnan().all()
    assert not data[1].any()


def test_bad_geometry():
    with pytest.raises(ValueError, match="inside the imaging disk"):
        tp.Scattering(4.0, tp.Acquisition(8, 8, source_radius=0.9))
    with pytest.raises(ValueError, match="overlap"):
        cylinder_far_field([Disc(0.3), Disc(0.3, 1, (0.2, 0))], 4.0, 8)
