"""The adapter against deepinv itself. `make test-deepinv` installs that, and runs these."""

import pickle

import pytest
import torch

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field

deepinv = pytest.importorskip("deepinv")
DISC = Disc(0.5, 0.3, (0.2, 0))
DATA = cylinder_far_field([DISC], 4.0, 16).to(torch.complex64)[None, None]


@pytest.fixture
def physics():
    return tp.adapters.deepinv_physics(tp.Scattering(4.0, 16))


def image(pixels):
    return torch.tensor(DISC.image(pixels).real).float()[None, None]


def test_gradients_pass_through_a_step_of_descent(physics):
    def loss(scale):
        x = scale * image(24)
        return (x - 0.01 * physics.A_vjp(x, physics.A(x) - DATA) - image(24)).square().sum()

    scale = torch.tensor(0.4, requires_grad=True)
    (slope,) = torch.autograd.grad(loss(scale), scale)
    difference = (loss(scale + 0.02) - loss(scale - 0.02)) / 0.04
    assert slope.item() == pytest.approx(difference.item(), rel=0.02)


def test_the_pseudo_inverse_after_pickling(physics, rel):
    assert rel(pickle.loads(pickle.dumps(physics)).A_dagger(DATA), image(64)) < 0.2


def test_proximal_gradient_descent_from_its_default_start(physics, rel):
    descent = deepinv.optim.PGD(
        deepinv.optim.L2(),
        deepinv.optim.TVPrior(n_it_max=5),
        stepsize=0.1,
        lambda_reg=0.01,
        max_iter=40,
    )
    assert rel(descent(DATA, physics), image(64)) < 0.6 * rel(physics.A_adjoint(DATA), image(64))
