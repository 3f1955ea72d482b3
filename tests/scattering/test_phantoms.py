import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.pixels import pixel_centres
from torchprolate.scattering import Disc, PixelImage, ProlateMode, Rectangle, add_noise, phantom
from torchprolate.scattering.analysis import analysis_for
from torchprolate.scattering.gallery import PHANTOMS
from torchprolate.scattering.phantoms import check_inside
from torchprolate.scattering.scenes import SceneFamily, random_discs


@pytest.mark.parametrize(
    "scene",
    [
        *map(phantom, PHANTOMS),
        ProlateMode(12, (3, 1, 2)),
        PixelImage(np.arange(12).reshape(3, 4) + 1j, 0.5),
        (2j * Rectangle(0.5, 0.2).moved(0.3, 0) + Disc(0.1)).turned(0.7).moved(-0.1, 0.2),
    ],
)
def test_closed_forms_match_direct_sums(rel, scene):
    check_inside(scene, 1.0)
    u, v = np.array([[0, 3.0, -7.0, 8.0], [0, 5.0, 2.0, -8.0]])
    x = pixel_centres(512)
    waves = np.exp(1j * (u[:, None, None] * x + v[:, None, None] * x[:, None]))
    assert rel(scene.fourier(u, v), (waves * scene.image(512)).sum(axis=(1, 2)) / 256**2) < 2e-3


def test_rows_are_y_and_turns_are_anticlockwise():
    image = Disc(0.1, 1, (0.5, 0)).turned(np.pi / 2).image(10)
    assert np.unravel_index(image.real.argmax(), image.shape)[0] == 7


def test_analysis_gives_the_reference_projection(cylinders, rel):
    layer, scene = tp.LowRankInverse(16.0, 64), sum(cylinders.discs)
    for contrast in (scene, scene.image(192), scene.image(1024)):
        assert rel(layer.synthesize(analysis_for(layer)(contrast)), cylinders.projection) < 1e-3


@pytest.mark.parametrize(
    ("kind", "expected"), [("uniform", 0.2 / 3**0.5), ("gaussian", 0.2), ("additive", 0.2)]
)
def test_noise_is_seeded_and_of_the_stated_size(rel, kind, expected):
    data = torch.randn(200, 200, dtype=torch.complex64)
    noisy = add_noise(data, 0.2, kind, seed=1)
    assert rel(noisy, data) == pytest.approx(expected, rel=0.03)
    assert torch.equal(noisy, add_noise(data, 0.2, kind, seed=1))
    assert not torch.equal(noisy, add_noise(data, 0.2, kind, seed=2))
    assert ((noisy / data).imag.abs().max() < 1e-5) == (kind != "additive")


def test_random_scenes_are_physical_and_varied():
    random = np.random.default_rng(0)
    scenes = [SceneFamily(disc_share=0).draw(random, 8.0, 2.0) for _ in range(60)]
    x, y = np.meshgrid(*2 * [2 * pixel_centres(100)])
    images = np.stack([scene.evaluate(x, y, 0.04) for scene in scenes])
    for scene in scenes:
        check_inside(scene, 2.0)
    assert -1 < images.real.min() < -0.2
    assert images.imag.min() == 0 < images.imag.max()
    assert images.any(axis=(1, 2)).all()


def test_benchmark_discs_follow_their_definition():
    scenes = [random_discs(np.random.default_rng(seed)) for seed in range(200)]
    assert {len(discs) for discs in scenes} == {1, 2, 3}
    for disc in (disc for discs in scenes for disc in discs):
        assert 0.1 <= disc.radius <= 0.3
        assert 0.1 <= disc.contrast <= 0.8
        assert abs(disc.centre) + disc.radius <= 0.98


def test_bad_phantoms():
    with pytest.raises(ValueError, match="not finite"):
        Disc(0.3, np.nan)
    with pytest.raises(ValueError, match="Choose from"):
        phantom("teapot")
    with pytest.raises(ValueError, match="not a mode"):
        ProlateMode(10, (0, 0, 2))
