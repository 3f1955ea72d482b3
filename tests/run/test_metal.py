"""Where metal is drawn."""

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.equations import equation_named
from torchprolate.fitting.models.obstacle import WithObstacle
from torchprolate.measurement.mistakes.order import casts_a_shadow
from torchprolate.scattering import Disc, add_noise, cylinder_far_field


def area(result):
    return float(result.obstacle.sum() * (result.x[1] - result.x[0]) ** 2)


@pytest.mark.slow
def test_the_edge_lies_where_the_field_vanishes(inputs):
    result = tp.reconstruct(inputs / "files" / "metal-ellipse.npz", auto=True)
    assert area(result) == pytest.approx(np.pi * 0.6 * 0.12, rel=0.2)


@pytest.mark.slow
def test_a_thin_wall_with_a_large_model_error(told):
    """A U of touching wires. Its data have smooth errors of 27%, and 12% of noise."""
    sides = [(x, y) for x in (-0.6, 0.6) for y in np.linspace(-0.4, 0.4, 9)]
    wires = [Disc(0.045, 1, point) for point in sides + [(x / 10, -0.4) for x in range(-5, 6)]]
    rig, random, sweep = tp.Acquisition(24, 24), np.random.default_rng(0), []
    waves = np.exp(1j * np.outer(rig.observation, np.arange(-2, 3)))
    for k in (3.0, 5.0, 7.0):
        errors = 0.27 * waves @ (random.standard_normal((5, 5, 2)) @ [1, 1j]) @ waves.T / 50**0.5
        data = cylinder_far_field(wires, k, rig, metal=[True] * len(wires)) * torch.tensor(
            1 + errors
        )
        sweep.append(tp.Measurement(add_noise(data, 0.12, "additive", seed=0), k, rig))
    result, _ = told(sweep, auto=True, radius=0.9, size=36, equation="scalar", prior="tv")
    x, y = np.meshgrid(result.x, result.y)
    assert result.obstacle[(abs(x) < 0.35) & (y > -0.15)].mean() < 0.05  # the cavity
    assert result.obstacle[(abs(x) < 0.5) & (abs(y + 0.4) < 0.03)].mean() > 0.5
    assert "clockwise" not in [finding.code for finding in result.findings]
    scan = sweep[-1].data.numpy()
    assert casts_a_shadow(scan, rig)
    assert not casts_a_shadow(scan[::-1], rig)


def test_a_faint_body_between_dense_walls_is_metal_too():
    share = torch.zeros(48, 48)
    share[8:40, 16:32] = 0.3
    share[10:24, 16:19] = share[10:24, 29:32] = 1
    walls = (share > 0.5).float()
    body = WithObstacle(equation_named("scalar")).with_true_edges(walls, share, shells=21)
    assert body[12:36, 20:28].min() > 0.5
    assert not body[share == 0].any()
