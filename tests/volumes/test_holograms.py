"""Holograms of spheres, from their exact series."""

import h5py
import lightning
import numpy as np
import pytest
import tifffile
import torch

import torchprolate as tp
from torchprolate.training import predict_stack
from torchprolate.volumes.propagation import SplitSteps
from torchprolate.volumes.spheres import Spheres
from torchprolate.volumes.unwrapping import unwrapped_logarithm
from torchprolate.volumes.views import Views, focused

SPHERE, AXIS = Spheres([(1.5, 0.1)], (0.6, -0.3, 0.4)), 0.3 * (np.arange(48) - 23.5)
TRUTH = SPHERE.volume(AXIS, AXIS, AXIS)


@pytest.fixture(scope="module")
def turned(inputs):
    path = inputs / "volumes" / "sphere-turned.npz"
    return dict(np.load(path)), tp.reconstruct(path, rytov=True).image


def test_the_model_against_the_series_when_both_turned_and_tilted(rel):
    tilts = torch.tensor([[0, 0], [0.3, -0.4], [-0.6, 0]])
    views = Views(2 * np.pi, 0.3, (48, 48), torch.tensor([0.7, 2.0, 0]), tilts, torch.zeros(3))
    modelled = SplitSteps(views)(torch.tensor(TRUTH).float()[None], torch.arange(3))
    assert rel(modelled, focused(views, SPHERE.holograms(views))) < 0.06


def test_a_phase_of_several_turns_is_unwrapped(rel):
    x = torch.linspace(-1, 1, 60)
    phase = 14 * (-(x**2 + x[:50, None] ** 2) / 0.1).exp()
    assert rel(unwrapped_logarithm((1j * phase[None]).exp()).imag[0], phase) < 1e-5


@pytest.mark.parametrize(("name", "bound"), [("turned", 0.1), ("tilted", 0.3)])
@pytest.mark.slow
def test_auto(inputs, turned, rel, name, bound):
    result = tp.reconstruct(inputs / "volumes" / f"sphere-{name}.npz", auto=True, plot="a.png")
    assert rel(result.image, TRUTH) < min(bound, rel(turned[1], TRUTH))
    assert result.trusted
    assert result.z.numpy() == pytest.approx(AXIS)


@pytest.mark.slow
def test_dead_pixels_dark_frames_and_drift(turned, told, rel):
    holograms = turned[0]["holograms"] * 1.3 * np.exp(0.2j * np.arange(32))[:, None, None]
    holograms[:, 20, 25], holograms[5] = np.nan, 0
    np.savez("a.npz", **turned[0] | {"holograms": holograms})
    result, said = told("a.npz", rytov=True)
    assert rel(result.image, turned[1]) < 0.08
    assert len(said) == 3


@pytest.mark.slow
def test_a_wrong_convention_is_doubted(turned, told):
    np.savez("a.npz", **turned[0] | {"holograms": turned[0]["holograms"].conj()})
    assert "conjugate=True" in told("a.npz", rytov=True)[1][0]
    assert tp.reconstruct("a.npz", rytov=True, conjugate=True).image.equal(turned[1])


def test_a_series_of_qpimage_to_a_tiff(inputs, command):
    """qpimage 0.9 wrote the file: a sphere of index 1.36 in 1.335, under a sloping background."""
    np.savetxt("turns.txt", 30 * np.arange(12))
    words = "--turns turns.txt --degrees --rytov --output a.tif"
    assert command("reconstruct", inputs / "volumes" / "qpimage.h5", *words.split()).status == 0
    with tifffile.TiffFile("a.tif") as file:
        volume, facts, (pixels, length) = (
            file.asarray(),
            file.imagej_metadata,
            file.pages[0].tags["XResolution"].value,
        )
    assert (facts["unit"], facts["spacing"], length / pixels) == (
        "um",
        pytest.approx(0.2),
        pytest.approx(0.2),
    )
    assert volume.shape == (24, 20, 24)
    assert volume[10:14, 8:12, 13:16].mean() == pytest.approx(1.36, abs=0.004)


@pytest.mark.slow
def test_a_time_series_streams_and_shards(turned, told, rel):
    with h5py.File("a.h5", "w") as file:
        file.update(
            turned[0]
            | {"holograms": turned[0]["holograms"] * np.array([np.nan, 1])[:, None, None, None]}
        )
    result, _ = told("a.h5", rytov=True, output="out.h5", radius=3.6)
    assert rel(result.image[1], turned[1][12:36, 12:36, 12:36]) < 1e-5
    quiet = lightning.Trainer(accelerator="cpu", logger=False, enable_progress_bar=False)
    with pytest.warns(tp.ProlateWarning, match="scan 0"):
        predict_stack(None, "a.h5", "sharded.npz", quiet, rytov=True)
    assert np.load("sharded.npz")["valid"].tolist() == [False, True]
    assert rel(np.load("sharded.npz")["image"][1], turned[1]) < 1e-5


def test_refusals(inputs, turned, refused):
    for flag in ("--sharpen", "--colton-kress", "--outline"):
        assert flag in refused("reconstruct", inputs / "volumes" / "sphere-turned.npz", flag)
    with h5py.File("huge.h5", "w") as file:
        file.update({name: one for name, one in turned[0].items() if name != "holograms"})
        file.create_dataset("holograms", (32, 600, 600), "c8", chunks=True)
    assert "512³" in refused("reconstruct", "huge.h5", "--rytov")
