import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.pixels import inside_disk
from torchprolate.scattering import Disc

MASK = np.arange(30 * 32).reshape(30, 32) % 7 > 0
RIGS = {
    "far field": (8.0, tp.Acquisition(30, 32)),
    "gaps": (8.0, tp.Acquisition(30, 32, mask=MASK)),
    "few sources in a lossy bath": (6 + 0.5j, tp.Acquisition(40, 5, 2.0, 1.6)),
}
SCENE = Disc(0.35, 1.2 + 0.2j, (0.3, 0.2)) + Disc(0.25, -0.4, (-0.4, -0.2))


def white(*shape):
    return torch.randn(*shape, dtype=torch.complex128)


@pytest.mark.parametrize("pixels", [24, 64])
@pytest.mark.parametrize("name", RIGS)
def test_the_derivative_against_finite_differences_and_its_adjoint(rel, name, pixels):
    solver, image = (
        tp.Scattering(*RIGS[name], dtype=torch.float64),
        torch.tensor(SCENE.image(pixels)),
    )
    linear = solver.linearise(image)
    assert torch.allclose(linear.data, solver(image), equal_nan=True)
    noise = white(pixels, pixels) * torch.tensor(inside_disk(pixels))
    for change in (image, torch.tensor(Disc(0.2, 1j, (0, -0.6)).image(pixels)), noise):
        expected = (solver(image + 1e-6 * change) - solver(image - 1e-6 * change)) / 2e-6
        assert rel(linear.apply(change), expected.nan_to_num()) < 0.05
    probe = white(*solver.acquisition.shape)
    forward, back = probe.conj() * linear.apply(noise), linear.adjoint(probe).conj() * noise
    assert forward.sum().item() == pytest.approx(back.sum().item(), rel=1e-10)


def test_leading_axes(rel):
    solver, images = (
        tp.Scattering(3.0, 12),
        torch.tensor(SCENE.image(16)) * torch.linspace(0, 1, 6).view(2, 3, 1, 1),
    )
    linear, change = solver.linearise(images), white(4, 2, 3, 16, 16)
    assert linear.apply(change).shape == (4, 2, 3, 12, 12)
    assert linear.adjoint(white(12, 12)).shape == (2, 3, 16, 16)
    alone = solver.linearise(images[1, 2]).apply(change[:, 1, 2])
    assert rel(linear.apply(change)[:, 1, 2], alone) < 1e-4
    with pytest.raises(ValueError, match=r"change has shape \(5, 16, 16\).*\(2, 3, 16, 16\)"):
        linear.apply(white(5, 16, 16))


def test_unrolled_steps_have_the_gradient_that_differences_give():
    solver = tp.Scattering(5.0, 16, dtype=torch.float64)
    truth = torch.tensor(tp.scattering.Disc(0.5, 0.6, (0.2, 0)).image(24))
    data, inside = solver(truth), torch.tensor(tp.pixels.inside_disk(24))

    def loss(scale):
        image = scale * truth
        for _ in range(3):
            jacobian = solver.linearise(image)
            image = inside * (image - 4e-3 * jacobian.adjoint(jacobian.data - data))
        return (image - truth).abs().square().sum()

    scale = torch.tensor(0.4, dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(loss(scale), scale)
    with torch.no_grad():
        difference = (loss(scale + 0.01) - loss(scale - 0.01)) / 0.02
    assert slope.item() == pytest.approx(difference.item(), rel=0.02)


@pytest.mark.parametrize(
    "call",
    [
        lambda number: tp.Scattering(number, 12),
        lambda number: tp.Scattering(3.0, 12, radius=number),
        lambda number: tp.LowRankInverse(number, 12),
        lambda number: tp.refine(tp.LowRankInverse(2.0, 12), number * torch.ones(12, 12) * 1j),
    ],
)
def test_what_cannot_pass_a_gradient_on_says_so(call):
    with pytest.raises((TypeError, ValueError), match="gradient"):
        call(torch.tensor(2.0, requires_grad=True))
