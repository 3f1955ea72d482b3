from pathlib import Path

import h5py
import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.fitting.priors.learned import read_prior
from torchprolate.scattering import Disc, cylinder_far_field

TINY = (
    "train --config prior --data.images a.h5 --data.batch_size 8 --data.crop 12 "
    "--data.steps_per_epoch 30 --trainer.enable_progress_bar false --output run"
)


def store(images):
    with h5py.File("a.h5", "w") as file:
        file["contrast"] = images


def discs(count):
    return np.array([Disc(0.3 + 0.02 * j, 1 + 0.3j).image(20) for j in range(count)])


@pytest.mark.slow
def test_training_resumes_and_gives_a_denoiser_that_a_fit_takes(command, refused, rel):
    store(discs(12))
    assert command(*TINY.split(), "--trainer.max_steps", 30).status == 0
    assert "from step 30" in command(*TINY.split(), "--trainer.max_steps", 60).out
    prior, clean = read_prior("run"), torch.tensor(discs(4).real).float()[:, None]
    noisy = clean + 0.1 * torch.randn_like(clean)
    assert prior.pixels == 20
    assert rel(prior(noisy, 0.1), clean) < 0.7 * rel(noisy, clean)
    scan = tp.Measurement(cylinder_far_field([Disc(0.4, 0.3)], 3, 16), 3, tp.Acquisition(16, 16))
    assert tp.reconstruct(scan, refine=True, prior=Path("run")).image.shape == (20, 20)
    with pytest.warns(tp.ProlateWarning, match="not kept"):
        result = tp.reconstruct(scan, refine=True, prior=Path("run"), size=32)
    assert "prior" in str(result)
    assert rel(result.image, Disc(0.4, 0.3).image(32)) < 0.4
    store(discs(13))
    assert "another run" in command(*TINY.split()).err


@pytest.mark.parametrize(
    ("images", "words"),
    [
        (discs(3), "too few"),
        (discs(12)[0], "holds contrast (20, 20), but it needs"),
        (discs(12) * np.nan, "image 0 holds NaN"),
    ],
)
def test_bad_images(refused, images, words):
    store(images)
    assert words in refused(*TINY.split())


@pytest.mark.slow
def test_the_general_prior_sharpens_a_narrow_view(rel):
    disc, rig = Disc(0.45, 0.3, (0.2, 0.1)), tp.Acquisition(24, 24)
    data = cylinder_far_field([disc], 6, rig)
    data[np.cos(rig.observation[:, None] - rig.incidence) < 0.45] = np.nan
    grid, truth = {"auto": True, "radius": 1.0, "size": 48}, disc.image(48)
    plain, learned = (
        tp.reconstruct(tp.Measurement(data, 6, rig), prior=p, **grid)
        for p in ("tv", "general-prior")
    )
    assert rel(learned.image, truth) < 0.7 * rel(plain.image, truth)


def test_other_weights_are_no_prior():
    with pytest.raises(ValueError, match="holds no prior"):
        read_prior(Path(__file__).parent.parent / "formats" / "v1" / "sharpener.safetensors")
