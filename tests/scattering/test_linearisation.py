import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.pixels import pixel_centres
from torchprolate.refinement.problem import Problem
from torchprolate.refinement.waves import build_waves

X, Y = np.meshgrid(*2 * [pixel_centres(48)])


def bump(x, y, width):
    return torch.from_numpy(np.exp(-((X - x) ** 2 + (Y - y) ** 2) / width**2) * (X**2 + Y**2 < 0.9))


def directional(model, point, change):
    if torch.__version__ >= "2.13":  # earlier ones may lack grid_sample's second derivative
        return torch.autograd.functional.jvp(model, point, change)[1]
    return (model(point + 1e-6 * change) - model(point - 1e-6 * change)) / 2e-6


@pytest.mark.parametrize(
    ("k", "rig"),
    [(8.0, tp.Acquisition(30, 32)), (6 + 0.5j, tp.Acquisition(40, 5, 2.0, 1.6))],
    ids=["far field", "few sources in a lossy bath"],
)
def test_the_derivative_and_its_adjoint_against_autograd(rel, k, rig):
    (wave,) = build_waves([(k, rig)], 1.0, 48, 1.5, torch.float64)
    parts = torch.stack([0.8 * bump(0.2, 0.1, 0.35), 0.2 * bump(-0.2, 0, 0.3)])[None]
    change = torch.stack([bump(-0.1, 0.3, 0.2), -bump(0.3, -0.2, 0.25)])[None]
    probe = torch.randn(1, *rig.shape, dtype=torch.complex128)
    problem = Problem.of([wave], [probe / probe.norm()])
    derivative = wave.grid(1.4).linearise(problem.at(parts).traces[0])

    def model(values):
        return problem.at(values, False).simulated[0]

    assert rel(derivative.apply(change), directional(model, parts, change)) < 0.02
    forward, back = (probe.conj() * derivative.apply(change)).sum().real, derivative.adjoint(probe)
    assert forward.item() == pytest.approx((back * change).sum().item(), rel=1e-10)
    gradient = torch.autograd.functional.vjp(model, parts, probe)[1]
    inner = torch.from_numpy(X**2 + Y**2 < 0.6)
    assert rel(back * inner, gradient * inner) < 0.06
