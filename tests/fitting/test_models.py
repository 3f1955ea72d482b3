"""One list of models, through the same tests of the derivative and of its adjoint."""

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.equations.acoustic import Acoustic
from torchprolate.equations.scalar import Scalar
from torchprolate.equations.te import TransverseElectric
from torchprolate.fitting.models.obstacle import WithObstacle
from torchprolate.fitting.models.waves import WaveModel
from torchprolate.pixels import pixel_centres

X, Y = np.meshgrid(*2 * [pixel_centres(48)])
FAR, BATH = (8.0, tp.Acquisition(30, 32)), (6 + 0.5j, tp.Acquisition(40, 5, 2.0, 1.6))
LOW = (4.0, tp.Acquisition(16, 18))
MODELS = {
    "far field": (Scalar(), [FAR], {}),
    "few sources in a lossy bath": (Scalar(), [BATH], {}),
    "a conductivity": (Scalar(), [LOW, FAR], {"conductivity": True}),
    "te": (TransverseElectric(), [LOW], {}),
    "acoustic": (Acoustic(), [LOW], {}),
    "an obstacle": (WithObstacle(Scalar()), [LOW], {}),
    "an obstacle in te": (WithObstacle(TransverseElectric()), [LOW], {}),
}


def bump(x, y, width):
    return torch.from_numpy(np.exp(-((X - x) ** 2 + (Y - y) ** 2) / width**2) * (X**2 + Y**2 < 0.9))


@pytest.fixture(params=MODELS, scope="module")
def case(request):
    """A model, a batch of two images that need different grids of fields, and a change."""
    material, rigs, options = MODELS[request.param]
    model = WaveModel.build(rigs, 1.0, material, 48, 1.5, torch.float64, **options)
    count = 2 + len(material.extras)
    parts = [0.8 * bump(0.2, 0.1, 0.35), 0.2 * bump(-0.2, 0, 0.3), 0.15 * bump(0, -0.3, 0.3)]
    change = [bump(-0.1, 0.3, 0.2), -bump(0.3, -0.2, 0.25), bump(0.1, -0.1, 0.3)]
    parts, change = torch.stack(parts[:count]), torch.stack(change[:count])
    return model, torch.stack([parts, 0.2 * parts]), torch.stack([change, -change])


def test_the_derivative_against_finite_differences(rel, case):
    model, parts, change = case
    pairs = zip(model(parts + 1e-6 * change), model(parts - 1e-6 * change), strict=True)
    for found, (up, down) in zip(model.linearise(parts).apply(change), pairs, strict=True):
        assert rel(found, (up - down) / 2e-6) < 0.02


def test_the_adjoint_is_exact_and_near_the_true_gradient(rel, case):
    model, parts, change = case
    linear = model.linearise(parts)
    probes = [torch.randn_like(one) for one in linear.data]

    def product(data):
        return sum((probe.conj() * one).sum().real for probe, one in zip(probes, data, strict=True))

    back = linear.adjoint(probes)
    assert product(linear.apply(change)).item() == pytest.approx(
        float((back * change).sum()), rel=1e-10
    )
    (gradient,) = torch.autograd.grad(
        product(model(point := parts.clone().requires_grad_())), point
    )
    inner = torch.from_numpy(X**2 + Y**2 < 0.6)
    assert rel(back * inner, gradient * inner) < 0.06


def test_a_scan_does_not_depend_on_its_neighbours(rel, case):
    model, parts, change = case
    linear, second = model.linearise(parts), torch.tensor([1])
    for alone in (model.linearise(parts[1:]), linear.rows(second)):
        assert rel(alone.apply(change[1:])[-1], linear.apply(change)[-1][1:]) < 1e-10
