"""Options beside each other, and what a result keeps of them."""

import warnings
from itertools import combinations
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import torch

import torchprolate as tp
from torchprolate.io.formats.readers import read_variables
from torchprolate.options.checks import idle_in
from torchprolate.options.scopes import Way
from torchprolate.run.settings import Settings
from torchprolate.scattering import Disc, cylinder_far_field

RIG = tp.Acquisition(16, 16)
DISCS = [Disc(0.4, 0.2 + 0.1j, (0.3, 0)), Disc(0.3, -0.2, (-0.5, 0))]
SCAN = tp.Measurement(cylinder_far_field(DISCS, 3.0, RIG), 3.0, RIG)
OPTIONS = {
    "cutoff": 0.5,
    "method": "nearest",
    "rytov": True,
    "sharpen": True,
    "sharpen_method": "learned",
    "start": np.pad(np.ones((2, 2)), 3),
    "prior": lambda images, sigma: images,
    "lossless": True,
    "min_contrast": 0.0,
    "fit_gain": True,
    "conductivity": True,
    "no_misfit": True,
}


def outcome(**options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = tp.reconstruct(SCAN, radius=1.0, size=16, **options)
    return result, " ".join(str(one.message) for one in caught)


def is_refused(pair):
    """The rules for two options alone, as docs/inversion.md gives them."""
    fits = {"auto", "refine"} & pair
    if "conductivity" in pair:
        return "auto" not in pair
    if {"start", "prior", "lossless", "min_contrast", "fit_gain"} & pair:
        return not fits
    return pair == {"rytov", "model"}


def test_each_pair_is_accepted_or_refused_by_name():
    every = OPTIONS | {"auto": True, "refine": True, "model": "general-k16"}
    for pair in combinations(every, 2):
        options = {name: every[name] for name in pair}
        if is_refused(set(pair)):
            with pytest.raises(ValueError, match="|".join(pair)):
                Settings(**options)
        else:
            assert Settings(**options).given == set(pair)


@pytest.mark.parametrize(
    ("options", "way", "name"),
    [
        ({"auto": True, "refine": True}, Way.AUTO, "refine"),
        ({"model": "general-k16", "cutoff": "auto"}, Way.CORRECTOR, "cutoff"),
        (
            {"model": "general-k16", "refine": True, "no_misfit": True},
            Way.REFINE | Way.CORRECTOR,
            "no-misfit",
        ),
    ],
)
def test_an_option_that_another_overrides_is_named(options, way, name):
    (warning,) = idle_in(Settings(**options), way)
    assert warning.message.startswith(f"--{name}")


def test_refine_sharpens_when_it_says_so():
    result = outcome(refine=True, sharpen=True)[0]
    layer = tp.LowRankInverse(3.0, RIG, image_size=16)
    assert "sharpened" in str(result)
    assert torch.allclose(result.image, tp.sharpen(layer, result.coefficients))


@pytest.mark.parametrize("name", ["out.npz", "out.mat", "out.h5"])
@pytest.mark.slow_except("out.h5")
def test_doubts_are_kept_with_the_result(name):
    strong = cylinder_far_field([Disc(0.8, 6.0)], 3.0, RIG)
    stack = tp.Measurement(torch.stack([SCAN.data, strong]), 3.0, RIG)
    with pytest.warns(tp.ProlateWarning) as caught:
        result = tp.reconstruct(stack, refine=True, size=16, output=name)
    first, second = result.doubts
    assert (result.trusted.tolist(), first) == ([True, False], ())
    assert [f"scan 1 of the measurement: {one}" for one in second] == [
        str(w.message) for w in caught
    ]
    assert [finding.message for finding in result.findings[1]] == list(second)
    result.save(f"copy-{name}")
    for path in (name, f"copy-{name}"):
        if path.endswith(".h5"):
            with h5py.File(path) as file:
                stored = file["doubts"].asstr()[1]
        else:
            stored = (
                np.load(path)["doubts"][1]
                if "npz" in path
                else scipy.io.loadmat(path)["doubts"][0, 1][0]
            )
        assert stored == "\n".join(second)
        assert "findings" in read_variables(Path(path))[0]
    assert tp.reconstruct(SCAN, refine=True, size=16, output=name).doubts == ()
