"""The shipped general model keeps its scores."""

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate import evaluation
from torchprolate._files import shipped
from torchprolate.metrics import relative_error
from torchprolate.pixels import inside_disk
from torchprolate.scattering import Disc, PixelImage, cylinder_far_field
from torchprolate.scattering.analysis import analysis_for


@pytest.mark.slow
def test_disc_benchmark():
    model = tp.HybridInverse.from_pretrained("general-k16", 100, 96)
    scenes = evaluation.collect(model.inverse, evaluation.disc_benchmark(model.inverse, 100))
    clean, noisy = (evaluation.scene_errors(model, scenes, noise, not noise) for noise in (0, 0.2))
    assert clean["fixed layer"][:, 0].mean() == pytest.approx(0.83, abs=0.07)
    assert clean["hybrid"][:, 0].mean() <= 0.015
    assert noisy["hybrid"][:, 0].mean() <= 0.023
    assert clean["sharpened"][:, 1].mean() <= 0.075


@pytest.mark.slow
def test_reference_scenes(scenes):
    model = tp.HybridInverse.from_pretrained("general-k16", 56, 96)
    pairs = [(torch.from_numpy(s["far_field"]), PixelImage(s["contrast"])) for s in scenes.values()]
    errors = evaluation.scene_errors(model, evaluation.collect(model.inverse, pairs), 0, True)
    assert errors["hybrid"][:, 0].mean() <= 0.035
    assert (errors["hybrid"][:, 0] <= errors["fixed layer"][:, 0] / 2).all()
    worse = errors["sharpened"][:, 1] > errors["hybrid"][:, 1]
    assert [name for name, bad in zip(scenes, worse, strict=True) if bad] == ["oscillatory-0.3"]


def test_the_learned_sharpener(scenes):
    model = tp.HybridInverse.from_pretrained("general-k16", 56, 96)
    references = [
        (torch.from_numpy(s["far_field"]), PixelImage(s["contrast"])) for s in scenes.values()
    ]
    x = np.linspace(-1, 1, 96)
    bump = 0.3 * np.exp(-(x**2 + (x[:, None] - 0.1) ** 2) / 0.08) * inside_disk(96)
    soft, solver = [PixelImage(bump), PixelImage(bump * np.cos(14 * x))], tp.Scattering(16.0, 56)
    for pairs, bound in (
        (references, 0.16),
        (evaluation.disc_benchmark(model.inverse, 32), 0.06),
        ([(solver(one), one) for one in soft], 0.03),
    ):
        truth = evaluation.collect(model.inverse, pairs)
        coefficients, smooth = model(truth.data)
        sharp = tp.sharpen(model.inverse, coefficients, method="learned")
        before, after = (relative_error(one, truth.images, 2) for one in (smooth, sharp))
        assert after.mean() <= bound
        assert (after - before).max() <= 0.02


def test_the_strong_model_on_the_exact_series():
    model = tp.HybridInverse.from_pretrained("strong-k9", 32)
    discs = [Disc(0.35, 2.2, (0.3, 0.1)), Disc(0.25, 1.5, (-0.45, -0.2))]
    data, truth = cylinder_far_field(discs, 9, 32), analysis_for(model.inverse)(sum(discs))
    assert relative_error(model.inverse.project(data), truth) > 0.9
    assert relative_error(model(data).coefficients, truth) < 0.2


def test_turning_the_data_turns_the_image(scenes, rel):
    model = tp.HybridInverse.from_pretrained("general-k16", 56)
    data = torch.from_numpy(scenes["austria-0.5"]["far_field"])
    image = model(data).image
    assert rel(model(data.roll((14, 14), (0, 1))).image, image.rot90(-1)) < 1e-4
    assert torch.equal(model.half().float()(data).image, image)


@pytest.mark.parametrize(
    ("name", "limit"),
    [("general-k16", 15e6), ("fresnel-4ghz", 5e6), ("strong-k9", 6e6), ("general", 5e6)],
)
def test_file_sizes(name, limit):
    assert (shipped("checkpoints") / name / "model.safetensors").stat().st_size < limit
