"""`analyze` and `born`, against closed forms and the exact series."""

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.pixels import inside_disk, pixel_centres
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.scattering.analysis import analysis_for


def random_coefficients(layer, *batch):
    return torch.randn(*batch, len(layer.basis), dtype=torch.complex64)


@pytest.mark.parametrize("shape", [(64, 64), (90, 70), (21, 21)])
def test_analyze_gives_the_projection_of_a_smooth_scene(rel, shape):
    def blob(x, y):
        return (1 + 0.3j) * np.exp(-((x - 0.3) ** 2 + (y + 0.1) ** 2) / 0.08)

    layer = tp.LowRankInverse(3.0, 24, 2.0)
    y, x = map(pixel_centres, shape)
    fine = pixel_centres(400)
    truth = analysis_for(layer)(torch.tensor(blob(fine, fine[:, None]) * inside_disk(400)))
    assert rel(layer.analyze(torch.tensor(blob(x, y[:, None]))), truth) < 0.03


def test_analyze_undoes_synthesize_with_any_leading_axes(rel):
    layer = tp.LowRankInverse(8.0, 40)
    coefficients = random_coefficients(layer, 2, 3)
    assert rel(layer.analyze(layer.synthesize(coefficients)), coefficients) < 1e-3


@pytest.mark.parametrize(
    ("wavenumber", "rig", "equation"),
    [
        (6.0, tp.Acquisition(30, 32), "scalar"),
        (6.0, tp.Acquisition(30, 32), "te"),
        (6.0, tp.Acquisition(30, np.linspace(0, 5, 29), 2.0, 3.0), "scalar"),
        (6.0 + 0.4j, tp.Acquisition(30, 32, 2.0, 2.0), "scalar"),
    ],
)
def test_born_gives_the_data_of_a_weak_disc(rel, wavenumber, rig, equation):
    disc = Disc(0.3, 1e-3 + 4e-4j, (0.3, -0.2))
    layer = tp.LowRankInverse(wavenumber, rig, cutoff=1e-3, equation=equation)
    data = layer.born(analysis_for(layer)(disc).to(torch.complex64))
    assert rel(data, cylinder_far_field([disc], wavenumber, rig, equation)) < 0.02


def test_born_is_undone_by_the_layer_and_marks_what_is_not_measured(rel):
    layer = tp.LowRankInverse(5.0, 32)
    coefficients = random_coefficients(layer, 2, 1)
    assert rel(layer(layer.born(coefficients)).coefficients, coefficients) < 1e-3
    mask = ~np.eye(32, dtype=bool)
    masked = tp.LowRankInverse(5.0, tp.Acquisition(32, 32, mask=mask))
    assert masked.born(coefficients)[0, 0].isfinite().equal(torch.tensor(mask))


def test_both_pass_gradients():
    layer = tp.LowRankInverse(2.0, 12, dtype=torch.float64)
    image = torch.randn(6, 6, dtype=torch.complex128, requires_grad=True)
    assert torch.autograd.gradcheck(lambda q: layer.born(layer.analyze(q)), image, fast_mode=True)


def test_a_wrong_shape_is_named():
    layer = tp.LowRankInverse(2.0, 12)
    with pytest.raises(ValueError, match="shape"):
        layer.analyze(torch.ones(5))
    with pytest.raises(ValueError, match="shape"):
        layer.born(torch.ones(2, 999, dtype=torch.complex64))
