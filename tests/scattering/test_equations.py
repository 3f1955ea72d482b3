"""TE polarisation and sound, against the exact series."""

import pytest
import torch

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.scattering.analysis import analysis_for

DISCS = [Disc(0.3, 2.0, (0.3, 0.35)), Disc(0.3, 0.45 + 0.1j, (-0.35, -0.2))]
EXCESS = Disc(0.3, -0.3, (0.3, 0.35)) + Disc(0.3, 0.5, (-0.35, -0.2))


@pytest.mark.parametrize("rig", [tp.Acquisition(24, 24), tp.Acquisition(24, 7, 2.0, 3.0)])
def test_the_solver_against_the_series(rel, rig):
    te = tp.Scattering(6.0, rig, equation="te")(sum(DISCS))
    assert rel(te, cylinder_far_field(DISCS, 6.0, rig, "te")) < 0.02
    sound, exact = (
        tp.Scattering(6.0, rig, equation="acoustic"),
        cylinder_far_field(DISCS, 6.0, rig, "acoustic", [0.7, 1.5]),
    )
    assert rel(sound(sum(DISCS), density=EXCESS), exact) < 0.02
    assert rel(sound(sum(DISCS).image(192), density=1 + EXCESS.image(192).real), exact) < 0.02


def test_batches_gradients_and_the_derivative(rel):
    solver = tp.Scattering(3.0, 10, equation="te", dtype=torch.float64)
    x = torch.linspace(-1, 1, 32, dtype=torch.float64)
    bump = (0.6 - x**2 - (x[:, None] - 0.1) ** 2).clamp(min=0) ** 2
    scales = torch.tensor([1.0, 3.0], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda s: solver(s[:, None, None] * bump).sum((1, 2)), scales)
    linear, change = solver.linearise(3 * bump), (1 + 2j) * bump.T
    assert rel(linear.apply(change), (solver(3 * bump + 1e-6 * change) - linear.data) / 1e-6) < 0.05
    sides = (
        (linear.data.conj() * linear.apply(change)).sum(),
        (linear.adjoint(linear.data).conj() * change).sum(),
    )
    assert sides[0].item() == pytest.approx(sides[1].item(), rel=1e-9)


def test_the_fixed_layer(rel):
    disc, layer = Disc(0.3, 0.01, (0.3, 0.2)), tp.LowRankInverse(9.0, 32, equation="te")
    assert (
        rel(layer.project(cylinder_far_field([disc], 9.0, 32, "te")), analysis_for(layer)(disc))
        < 0.15
    )
    with pytest.warns(tp.ProlateWarning, match="cannot be parted"):
        tp.LowRankInverse(9.0, 32, equation="acoustic")


def test_bad_equations_and_densities():
    image = torch.zeros(8, 8)
    with pytest.raises(ValueError, match="one of scalar, te, acoustic"):
        tp.Scattering(3.0, 8, equation="elastic")
    with pytest.raises(ValueError, match="has no density"):
        tp.Scattering(3.0, 8)(image, density=1 + image)
    with pytest.raises(ValueError, match="positive"):
        tp.Scattering(3.0, 8, equation="acoustic")(image, density=image)
