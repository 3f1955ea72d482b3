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
