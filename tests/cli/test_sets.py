"""Simulating a stack of scenes on the rig of a measurement, and reading that set again."""

import h5py
import numpy as np
import pytest

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field

DISCS = [Disc(0.4, 0.3 + 0.1j, (0.3, 0.1)), Disc(0.3, 0.6, (-0.2, 0.4)), Disc(0.5, -0.2)]
MASK = ~np.eye(12, 6, dtype=bool)
RIG = tp.Acquisition(12, 6, 3.0, 4.0, MASK)


@pytest.fixture
def images():
    scan = np.stack([cylinder_far_field(DISCS[:1], k, RIG, "te").numpy() for k in (2.0, 4.0)])
    geometry = {"receiver_radius": 3.0, "source_radius": 4.0, "equation": "te"}
    np.savez("scan.npz", far_field=scan, wavenumber=[2.0, 4.0], **geometry)
    stack = np.stack([disc.image(96) for disc in DISCS])
    np.save("images.npy", stack)
    return stack


def test_a_set_has_the_rig_the_sweep_and_the_equation_of_the_scan(command, images, rel):
    words = "simulate images.npy --like scan.npz --output set.h5 --batch-size 2"
    assert command(*words.split()).err == ""
    sweep = tp.load("set.h5", wavenumber="all")
    assert [(one.wavenumber, one.equation) for one in sweep] == [(2, "te"), (4, "te")]
    for one in sweep:
        assert np.array_equal(one.acquisition.measured, MASK)
        exact = np.stack([cylinder_far_field([disc], one.wavenumber, RIG, "te") for disc in DISCS])
        assert rel(one.data[:, MASK], exact[:, MASK]) < 0.03
    with h5py.File("set.h5") as file:
        assert rel(file["contrast"][()], images) < 1e-6


def test_random_scenes_and_their_noise_depend_on_the_seed_alone(command):
    def made(more):
        words = f"simulate random --wavenumber 2 --directions 8 --noise 0.1 --output a.npz {more}"
        assert command(*words.split()).status == 0
        return dict(np.load("a.npz"))

    first, longer, other = (
        made("--count 2"),
        made("--count 3 --batch-size 1"),
        made("--count 2 --seed 1"),
    )
    assert np.allclose(first["far_field"], longer["far_field"][:2], atol=1e-5)
    assert np.array_equal(first["contrast"], longer["contrast"][:2])
    assert not np.allclose(first["contrast"], other["contrast"])
    assert longer["contrast"].any(axis=(1, 2)).all()


def test_reconstruct_takes_the_disk_of_a_set(command, images, rel):
    words = "simulate images.npy --contrast 0.05 --wavenumber 2 --radius 2.5 --directions 24"
    assert command(*words.split(), "--count", 2, "--output", "set.mat").status == 0
    result = tp.reconstruct("set.mat", size=96)
    assert float(result.x[-1]) == pytest.approx(2.5, rel=0.02)
    assert rel(result.image, 0.05 * images[:2]) < 0.6


def test_one_scene_takes_some_wavenumbers_of_a_scan(command, images):
    words = "simulate disc --like scan.npz --wavenumber 4 --output a.npz"
    assert command(*words.split()).err == ""
    assert np.array_equal(np.isfinite(np.load("a.npz")["far_field"]), MASK)


@pytest.mark.parametrize(
    ("change", "warning", "strength"),
    [
        (lambda q: (255 * q).astype(np.uint8), "reach 153, so they seem to be grey levels", 153),
        (lambda q: 1 + q, "read as permittivities", 0.6),
        (lambda q: (1 + q) * (Disc(0.95, 1).image(96).real > 0), "seem to be permittivities", 1.6),
    ],
)
def test_images_that_are_no_contrasts_are_warned_of(command, images, change, warning, strength):
    np.savez("images.npz", pictures=change(images[:2].real))
    words = "simulate images.npz --wavenumber 1 --directions 6 --output set.npz"
    result = command(*words.split())
    assert warning in result.err
    assert np.load("set.npz")["contrast"].max() == pytest.approx(strength)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("corners.npy", "scene 1 reaches outside the imaging disk"),
        ("corners.npy", "at least 4 zeros on each side, and widen --radius"),
        ("images.npy --count 4", "has 3 images"),
        ("images.npy --count 0", "--count"),
        ("images.npy --born", "--born does not apply to a stack"),
        ("images.npy --directions 8", "--directions does not go with --like"),
        ("images.npy --wavenumber 3", "not the one asked for"),
        ("images.npy --output scan.npz", "never overwritten"),
        ("disc --count 3", "--count is for a stack"),
    ],
)
def test_refusals(refused, images, words, message):
    np.save("corners.npy", np.stack([np.zeros((20, 20)), np.full((20, 20), 0.3)]))
    assert message in refused("simulate", "--like", "scan.npz", "--output", "a.h5", *words.split())
