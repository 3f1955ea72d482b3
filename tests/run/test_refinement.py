import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.pixels import divergence, gradient, pixel_averages
from torchprolate.scattering import Disc, Rectangle, add_noise, cylinder_far_field, interior_field
from torchprolate.scattering.analysis import analysis_for


def test_divergence_is_the_negative_adjoint():
    image, field = torch.randn(3, 5, 6), torch.randn(2, 3, 5, 6)
    assert (gradient(image) * field).sum().item() == pytest.approx(
        -(image * divergence(field)).sum().item(), 1e-4
    )


@pytest.mark.parametrize("size", [96, 41])
def test_sharpening_finds_edges_at_any_scale(cylinders, rel, size):
    layer = tp.LowRankInverse(16.0, cylinders.acquisition, image_size=size)
    truth, (coefficients, smooth) = sum(cylinders.discs).image(size), layer(cylinders.born)
    with torch.inference_mode():
        sharp = tp.sharpen(
            layer, torch.stack([coefficients, 1e-3j * coefficients, 0 * coefficients])
        )
    assert rel(sharp[0], truth) < 0.5 * rel(smooth, truth)
    assert rel(sharp[1], 1e-3j * sharp[0]) < 1e-3
    assert not sharp[2].any()


def test_misfit(cylinders):
    layer, image = tp.LowRankInverse(16.0, cylinders.acquisition), sum(cylinders.discs).image(128)
    misfit = tp.data_misfit(layer, cylinders.full, np.stack([image, 0 * image]))
    assert misfit[0] < 0.005
    assert misfit[1] == 1


def test_near_field_discs_from_no_start(rel):
    discs = [
        Disc(0.28, 0.5, (-0.3, 0.45)),
        Disc(0.3, 0.4, (0.4, -0.1)),
        Disc(0.12, 0.5, (-0.3, -0.5)),
    ]
    acquisition = tp.Acquisition(32, 16, 2.0, 2.0)
    with pytest.warns(tp.ProlateWarning, match="too few"):
        layer = tp.LowRankInverse(12.0, acquisition)
    result = tp.refine(layer, cylinder_far_field(discs, 12.0, acquisition))
    assert rel(result.coefficients, analysis_for(layer)(sum(discs))) < 0.04
    assert result.misfit < 0.01


@pytest.mark.slow
def test_thin_bars_and_dots_from_another_solver(rel):
    scene = (
        Rectangle(0.8, 0.05, 1, (0.1, -0.4))
        + Rectangle(0.06, 0.6, 1, (0.45, 0.15))
        + Disc(0.05, 1, (-0.4, 0.3))
        + Disc(0.05, 1, (-0.1, 0.5))
    )
    x, angles = (np.arange(200) - 99.5) / 100, 2 * np.pi * np.arange(35)[:, None, None] / 35
    waves = np.exp(20j * (np.cos(angles) * x + np.sin(angles) * x[:, None]))
    sources = scene.image(200) * (waves + interior_field(scene, 20.0, 35, size=200).numpy())
    data = add_noise(
        0.04 * np.einsum("oyx,iyx->oi", waves.conj(), sources, optimize=True), 0.01, "additive"
    )
    with pytest.warns(tp.ProlateWarning, match="too few"):
        layer = tp.LowRankInverse(20.0, 35, image_size=100)
    image = tp.refine(layer, data, min_contrast=0).image
    assert image.real.min() >= 0
    assert rel(image, scene.image(100)) < 0.2


@pytest.mark.parametrize("name", ["oscillatory-0.3", "lossy-pair", "square-0.02"])
@pytest.mark.slow_except("lossy-pair")
def test_refinement_improves_on_the_model(scenes, rel, name):
    model, scene = tp.HybridInverse.from_pretrained("general-k16", 56, 96), scenes[name]
    truth, start = (
        pixel_averages(torch.from_numpy(scene["contrast"]), 2),
        model(scene["far_field"]).image,
    )
    assert rel(tp.refine(model.inverse, scene["far_field"], start).image, truth) < rel(start, truth)


def test_refinement_keeps_a_sharp_start_and_says_why_it_stopped(scenes, rel):
    model, scene = tp.HybridInverse.from_pretrained("general-k16", 56, 96), scenes["square-0.02"]
    truth, data = pixel_averages(torch.from_numpy(scene["contrast"]), 2), scene["far_field"]
    start = tp.sharpen(model.inverse, model(data).coefficients)
    assert rel(tp.refine(model.inverse, data, start).image, truth) < rel(start, truth) + 0.005
    noisy = add_noise(torch.from_numpy(data), 0.05, "additive")
    assert tp.refine(model.inverse, noisy, start).stopped == ("noise",)
    assert tp.refine(model.inverse, scenes["austria-0.5"]["far_field"], iterations=1).stopped == (
        "limit",
    )


@pytest.mark.parametrize(("size", "cutoff"), [(9.0, 0.1), (16.0, 0.5), (30.0, 0.1)])
def test_the_learned_sharpener_adds_only_what_lies_outside_the_modes(cylinders, rel, size, cutoff):
    layer, scene = tp.LowRankInverse(size, 80, cutoff=cutoff, image_size=192), sum(cylinders.discs)
    analysis, truth = analysis_for(layer), scene.image(192)
    coefficients = analysis(scene).requires_grad_()
    batch = torch.stack([coefficients, 1e-3j * coefficients, 0 * coefficients])
    sharp = tp.sharpen(layer, batch, method="learned")
    assert rel(sharp[0], truth) < 0.6 * rel(layer.synthesize(coefficients), truth)
    assert rel(analysis(sharp[0]), coefficients) < 0.01
    assert rel(sharp[1], 1e-3j * sharp[0]) < 1e-3
    assert sharp[2].abs().max() < 1e-20
    assert torch.autograd.grad(sharp[0].abs().sum(), coefficients)[0].isfinite().all()


def test_batches_and_bounds():
    layer = tp.LowRankInverse(3.0, 16, image_size=12)
    data = torch.stack([cylinder_far_field([Disc(0.5, q)], 3.0, 16) for q in (0.3 + 0.2j, -0.5)])
    with torch.inference_mode():
        result = tp.refine(layer, data, lossless=True, min_contrast=-0.25, iterations=10)
    assert (result.image.shape, result.misfit.shape) == ((2, 12, 12), (2,))
    assert not result.image.imag.any()
    assert result.image.real.min() == pytest.approx(-0.25)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"min_contrast": 0.1}, "from -1 to 0"),
        ({"min_contrast": float("nan")}, "from -1 to 0"),
        ({"start": torch.zeros(5, 5)}, r"\(5, 5\).*\(64, 64\)"),
        ({"far_field": torch.full((16, 16), complex("nan"))}, "not finite"),
    ],
)
def test_bad_arguments(keywords, message):
    arguments = {"far_field": torch.ones(16, 16, dtype=torch.complex64)} | keywords
    with pytest.raises(ValueError, match=message):
        tp.refine(tp.LowRankInverse(3.0, 16), **arguments)


@pytest.mark.slow
def test_the_learned_sharpener_says_where_it_ends():
    layer = tp.LowRankInverse(110.0, 250, cutoff=0.9, image_size=16)
    coefficients = torch.randn(len(layer.basis), dtype=torch.complex64)
    with pytest.raises(ValueError, match="Use the method 'tv'"):
        tp.sharpen(layer, coefficients, method="learned")
