"""The corrector for every kR: its transforms, its symmetries, and the shipped weights."""

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.hybrid.radon_tables import RadonTables
from torchprolate.pixels import inside_disk, pixel_centres, ray_phases
from torchprolate.scattering import Disc, add_noise, cylinder_far_field
from torchprolate.scattering.analysis import analysis_for
from torchprolate.scattering.scenes import SceneFamily


def discs_at(kr):
    """Return a pair of discs whose phases add up to 5.5 at any kR, unless q would pass 0.8."""
    sizes = ((0.4, 3.5, (0.3, 0.2)), (0.25, 2.0, (-0.45, -0.35)))
    return [Disc(r, min(0.8, (1 + phase / (2 * kr * r)) ** 2 - 1), c) for r, phase, c in sizes]


@pytest.mark.parametrize("halved", [False, True])
def test_the_tables_give_the_phase_of_each_ray(rel, halved):
    kr, width, centre = 20.0, 0.25, 0.2 + 0.1j
    layer, x = tp.LowRankInverse(kr, 60), pixel_centres(128)
    bump = np.exp(-(abs(x + 1j * x[:, None] - centre) ** 2) / width**2) * inside_disk(128)
    coefficients = analysis_for(layer)(torch.tensor(bump)).real
    tables = RadonTables(layer.basis)
    band = tables.lower_half if halved else tables.whole
    (_, harmonics, _), count = band.to_angles.shape, len(band.knots)
    blocks = torch.cat([coefficients, torch.zeros(1)])[tables.sources].view(
        len(tables.entry), -1, 1
    )
    reach = 1.05 + 1.5 / kr
    emphasis = 1 + 4 * (torch.arange(count) + 0.5) * np.pi / reach / (2 * kr)
    spectrum = (tables.entry @ blocks).unflatten(0, (2, -1))[:, :harmonics, :count, 0] / emphasis
    rays = band.to_angles @ (band.to_rays @ spectrum.flatten(0, 1)[..., None]).view(
        2, harmonics, -1
    )
    along = (centre * np.exp(-1j * np.pi * np.arange(harmonics) / harmonics)).real[:, None]
    offsets = reach * (np.arange(count) + 0.5) / count
    exact = kr / 2 * np.sqrt(np.pi) * width * np.exp(-((offsets - along) ** 2) / width**2)
    assert rel(rays.sum(0), exact) < 0.01


def test_the_weights_are_the_same_for_every_basis_and_start_as_the_identity():
    correctors = [
        tp.RadonCorrector(tp.ProlateBasis(*sizes), 8, 3) for sizes in ((0.1, 0.5), (30, 0.02))
    ]
    correctors[1].load_state_dict(correctors[0].state_dict())
    for corrector in correctors:
        values = torch.randn(2, 3, len(corrector.basis), dtype=torch.complex64)
        assert torch.equal(corrector(values), values)


def test_turns_mirror_images_and_zero(rel):
    model = tp.HybridInverse.from_pretrained("general", 48, wavenumber=13.0)
    data = cylinder_far_field(discs_at(13), 13, 48)
    image, mirror = model(data).image, -np.arange(48)
    assert rel(model(data.roll((12, 12), (0, 1))).image, image.rot90(-1)) < 1e-4
    assert rel(model(data[mirror][:, mirror]).image, image.flip(0)) < 1e-4
    turned = model(data.roll((5, 5), (0, 1))).coefficients
    assert turned.norm().item() == pytest.approx(model(data).coefficients.norm().item(), rel=0.01)
    assert not model(0 * data).image.any()


@pytest.mark.parametrize(("kr", "cutoff"), [(5, 0.1), (19, 0.1), (19, 0.9), (44, 0.1)])
@pytest.mark.slow_except("19-", "5-")
def test_the_shipped_model_on_the_exact_series(rel, kr, cutoff):
    model = tp.HybridInverse.from_pretrained(
        "general", wavenumber=kr / 0.01, radius=0.01, cutoff=cutoff
    )
    data = add_noise(cylinder_far_field(discs_at(kr), kr, model.inverse.acquisition), 0.05)
    unit = tp.LowRankInverse(kr, model.inverse.acquisition, cutoff=cutoff)
    truth = analysis_for(unit)(sum(discs_at(kr)))
    assert rel(unit(data).coefficients, truth) > 0.7
    assert rel(model(data).coefficients, truth) < 0.08


def test_it_needs_a_wavenumber_and_warns_outside_its_range():
    with pytest.raises(ValueError, match="every kR from 3 to 78"):
        tp.HybridInverse.from_pretrained("general")
    for options, words in (
        ({"wavenumber": 1.0}, "kR is 1, but general was trained on 3 to 78"),
        ({"wavenumber": 5.0, "cutoff": 0.001}, "the cutoff is 0.001"),
        ({"wavenumber": 9.0, "acquisition": 14}, "complete far fields"),
    ):
        with pytest.warns(tp.ProlateWarning, match=words):
            tp.HybridInverse.from_pretrained("general", **options)


def test_the_command_finds_a_radius_and_checks_the_misfit(error, told):
    rig, discs = tp.Acquisition(64, 64), discs_at(22)
    data = add_noise(cylinder_far_field(discs, 22, rig), 0.05)
    result = tp.reconstruct(tp.Measurement(data, 22.0, rig), model="general")
    assert (bool(result.trusted), result.steps[0].startswith("radius ")) == (True, True)
    assert error(result, 22, *discs) < 0.1
    strong = cylinder_far_field([Disc(0.6, 2.5, (0.2, 0))], 16, rig)
    assert not told(tp.Measurement(strong, 16.0, rig), model="general")[0].trusted


def test_on_a_sweep_it_takes_the_highest_frequency_that_fits_and_says_so(error):
    disc, rig = Disc(0.5, 0.7, (0.2, 0)), tp.Acquisition(80, 80)
    sweep = [tp.Measurement(cylinder_far_field([disc], k, rig), k, rig) for k in (6, 12, 36)]
    result = tp.reconstruct(sweep, model="general")
    assert "took the wavenumber 12 alone" in str(result)
    assert result.trusted
    assert error(result, 12, disc) < 0.1


def test_crowds_and_periodic_scenes_keep_their_limits():
    family = SceneFamily(max_contrast=0.5, max_phase=3.0, crowd_share=0.5, periodic_share=0.5)
    images = [family.draw(np.random.default_rng(seed), 30.0).image(128) for seed in range(12)]
    images = torch.tensor(np.stack(images))
    assert not (images * torch.tensor(~inside_disk(128))).abs().max() > 0.05
    assert images.real.min() < -0.1 < 0.1 < images.abs().max() <= 0.51
    assert 2 < ray_phases(images, 30.0).real.abs().max() < 3.5


def test_inference_gives_what_is_computed_with_gradients(rel):
    corrector = tp.HybridInverse.from_pretrained("general", wavenumber=6.0).corrector
    coefficients = 0.1 * torch.randn(40, len(corrector.basis), dtype=torch.complex64)
    given, with_gradients = coefficients.clone(), corrector(coefficients)
    with torch.no_grad():
        assert rel(corrector(coefficients), with_gradients) < 1e-5
    assert coefficients.equal(given)
