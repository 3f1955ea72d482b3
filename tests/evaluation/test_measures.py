"""The field's own measures, against scikit-image and against values worked out by hand."""

import numpy as np
import pytest
import torch
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from torchprolate.evaluation import measures
from torchprolate.scattering import phantom


@pytest.fixture
def images():
    truth = np.stack([phantom("ship", strength).image(30).real for strength in (1.2, -0.4)])
    noise = np.random.default_rng(0).normal(0, 0.1, truth.shape)
    return 0.9 * truth + noise, truth


def test_psnr_and_ssim_are_those_of_scikit_image(images):
    found, truth = (torch.tensor(stack + 0j) for stack in images)
    for place, (image, true) in enumerate(zip(1 + images[0], 1 + images[1], strict=True)):
        expected = peak_signal_noise_ratio(true, image, data_range=true.max())
        assert float(measures.psnr(found, truth)[place]) == pytest.approx(expected)
        expected = structural_similarity(true, image, data_range=np.ptp(true))
        assert float(measures.ssim(found, truth)[place]) == pytest.approx(expected)


def test_the_permittivity_error_is_relative_in_each_pixel():
    truth = torch.tensor([[0, 1], [3, 1j]])
    found = truth + torch.tensor([[0.1, 0.4], [0, 0.2 + 0.2j]])
    assert float(measures.permittivity_error(found, truth)) == pytest.approx(0.15)


def test_coverage_counts_only_the_object():
    truth = torch.tensor([[0.0, 0.01], [1, 1]])
    assert measures.coverage(truth + torch.tensor([[9, 9], [0.1, 0.3]]), truth, 0.2) == 0.5
