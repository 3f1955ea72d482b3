import pickle

import numpy as np
import pytest
import torch
from scipy.special import spherical_jn

import torchprolate as tp
from torchprolate.pixels import pixel_centres
from torchprolate.prolate.ball import BallBasis, ball_rule


def spiral(count):
    z, turn = 1 - (2 * np.arange(count) + 1) / count, 2.399963 * np.arange(count)
    return np.stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z], 1)


def blob(k, observation, incidence, pixels):
    """Return the Born data and the volume of a Gaussian."""
    centre, width, x = np.array([0.3, -0.2, 0.1]), 0.2, pixel_centres(pixels)
    p = k * (incidence - observation[:, None])
    data = (
        k**2
        * (2 * np.pi) ** 1.5
        * width**3
        * np.exp(1j * p @ centre - width**2 * (p**2).sum(2) / 2)
    )
    squares = (
        (x - centre[0]) ** 2 + (x[:, None] - centre[1]) ** 2 + (x[:, None, None] - centre[2]) ** 2
    )
    return data, np.exp(-squares / (2 * width**2))


def test_eigenvalues_against_nystroms_method():
    basis, (radii, weights) = BallBasis(18.0, 0.01), ball_rule(80)
    for degree, count in enumerate(basis.counts):
        kernel = 4 * np.pi * spherical_jn(degree, 18 * np.outer(radii, radii))
        values = np.linalg.eigvalsh(kernel * np.sqrt(np.outer(weights, weights)))
        ours = basis.families[degree][1][:count]
        assert np.sort(ours) == pytest.approx(
            np.sort(values[np.argsort(-abs(values))[:count]]), rel=1e-9
        )


def test_a_file_of_far_fields_gives_the_volume(rel, refused):
    observation, incidence = spiral(300), spiral(330)[:, [1, 2, 0]]
    data, truth = blob(9, observation, incidence, 16)
    np.savez(
        "a.npz",
        far_field=0.01 * data / 4,
        wavenumber=9,
        observation=observation,
        incidence=incidence,
    )
    result = tp.reconstruct("a.npz", size=16)
    assert rel(400 * result.image, truth) < 0.02
    assert result.z.equal(result.x)
    assert "--rytov" in refused("reconstruct", "a.npz", "--rytov")


def test_the_habits_of_a_module(rel):
    arguments, data = (
        (2.0, spiral(70), spiral(64), 1.0, 0.1, 6),
        torch.randn(2, 3, 70, 64, dtype=torch.complex128),
    )
    layer, exact = tp.BallInverse(*arguments), tp.BallInverse(*arguments, dtype=torch.float64)
    assert not layer.state_dict()
    assert rel(layer(data).image[1, 2], exact(data[1, 2]).image) < 1e-3
    assert layer(data[:0]).image.shape == (0, 3, 6, 6, 6)
    assert rel(pickle.loads(pickle.dumps(layer)).double()(data).image, exact(data).image) < 1e-12
    assert exact.to("meta")(data.to("meta")).image.is_meta
    scale = torch.ones(1, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda s: layer.double()(s * data[0, 0]).image.sum(), scale)
    with pytest.raises(ValueError, match="unit vectors"):
        tp.BallInverse(2.0, np.ones(5), spiral(64))
    with pytest.warns(tp.ProlateWarning, match="too few directions"):
        tp.BallInverse(5.0, spiral(12), spiral(64), image_size=4)


def test_analyze_and_born_give_the_data_of_a_volume_and_pass_gradients(rel):
    observation, incidence = spiral(120), spiral(130)[:, [1, 2, 0]]
    data, truth = blob(4, observation, incidence, 24)
    layer = tp.BallInverse(4.0, observation, incidence, cutoff=0.01, image_size=24)
    volumes = torch.tensor(truth).float().expand(2, 1, -1, -1, -1).requires_grad_()
    coefficients = layer.analyze(volumes)
    modelled = layer.born(coefficients)
    assert rel(modelled[1, 0], data) < 0.02
    assert rel(layer.analyze(layer.synthesize(coefficients)), coefficients) < 0.01
    energy = modelled.abs().square().sum()
    (slope,) = torch.autograd.grad(energy, volumes)
    assert (slope * volumes).sum().item() == pytest.approx(2 * energy.item(), rel=1e-3)
