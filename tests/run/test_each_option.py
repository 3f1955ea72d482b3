"""A walk through the table: with each method, each option changes the result, or says why not."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.options.checks import idle_in, refused_by
from torchprolate.options.entry import entries
from torchprolate.options.page import feature_tables
from torchprolate.options.scopes import Way
from torchprolate.options.table import AllOptions, MethodOptions, ReadingOptions
from torchprolate.run.settings import Settings
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.search.engines.split_steps import Pace
from torchprolate.volumes.spheres import Spheres
from torchprolate.volumes.views import Views

RIG = tp.Acquisition(16, 16)
DISCS = [Disc(0.4, 0.2 + 0.1j, (0.3, 0)), Disc(0.3, -0.2, (-0.5, 0))]
ANGLES = np.arange(16) * np.pi / 8


def blurring(images, sigma):
    return torch.lerp(images, images.roll(1, -1), 0.01)


VALUES = {
    "auto": True,
    "rytov": True,
    "model": "unrolled",
    "passes": 2,
    "outline": True,
    "refine": True,
    "sharpen": True,
    "sharpen_method": "learned",
    "equation": "te",
    "medium_index": 1.3,
    "lossless": True,
    "min_contrast": 0.0,
    "conductivity": True,
    "fit_gain": True,
    "prior": blurring,
    "start": sum(DISCS).image(16),
    "background": Disc(0.9, 0.02).image(16),
    "radius": 0.95,
    "centre": (0.05, 0.0),
    "size": 18,
    "cutoff": 0.5,
    "method": "nearest",
    "no_misfit": True,
}
# These change where and how the work is done, and must leave the result as it is.
NEUTRAL = {"output": "out.npz", "plot": "out.png", "batch_size": 1, "device": "cpu:0"}
NEUTRAL["verbose"] = True
# What makes each method, and the options that would make another one of it.
CHOOSING = {"auto", "refine", "model", "rytov", "sharpen", "sharpen_method"}
WAYS = {
    Way.LAYER: ({}, {"auto", "refine", "model"}),
    Way.BACKPROPAGATION: ({"rytov": True}, {"auto", "refine"}),
    Way.CORRECTOR: ({"model": "general"}, {"auto", "refine"}),
    Way.UNROLLED: ({"model": "unrolled", "passes": 1}, {"auto", "refine"}),
    Way.OUTLINE: ({"outline": True}, CHOOSING),
    Way.REFINE: ({"refine": True}, {"auto"}),
    Way.AUTO: ({"auto": True}, set()),
    Way.LARGE: ({"auto": True}, set()),
    Way.HOLOGRAMS: ({}, {"auto"}),
    Way.VOLUME: ({"auto": True}, set()),
    Way.BALL: ({}, set()),
}


def source_for(way, monkeypatch):
    """Return a small source, and shrink the limits so that it takes this method."""
    if way is Way.LARGE:
        monkeypatch.setattr("torchprolate.run.methods.planning.MAX_FITTED_KR", 1.0)
        monkeypatch.setattr("torchprolate.run.methods.fitted.MAX_FITTED_KR", 1.0)
        monkeypatch.setattr("torchprolate.search.engines.large_waves._USUAL_STEPS", 4)
    if way is Way.BACKPROPAGATION:
        monkeypatch.setattr("torchprolate.run.methods.choice._is_beyond_the_layer", lambda *_: True)
    if way is Way.BALL:
        directions = np.random.default_rng(0).standard_normal((60, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        far_field = 0.01 * np.exp(0.4j * (directions[None, :, 0] - directions[:, None, 0]))
        sides = {"observation": directions, "incidence": directions}
        return {"far_field": far_field, "wavenumber": 2.0, **sides}
    if way in Way.VOLUMES:
        monkeypatch.setattr("torchprolate.search.engines.split_steps._COMPLETE", Pace(4, 0.7))
        geometry = torch.tensor(ANGLES), torch.zeros(16, 2).double(), torch.zeros(16).double()
        cell = Spheres([(0.6, -0.1 + 0.03j), (1.3, 0.06 + 0.03j)], (0.3, -0.2, 0.1))
        holograms = cell.holograms(Views(2 * np.pi, 0.35, (16, 16), *geometry))
        optics = {"wavenumber": 2 * np.pi, "pixel_size": 0.35, "line_distance": 0.0}
        return {"holograms": holograms, "turns": ANGLES, **optics}
    return {"far_field": cylinder_far_field(DISCS, 3.0, RIG), "wavenumber": 3.0}


def outcome(source, **options):
    """Return all that a run stores but for its texts, with its steps and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = tp.reconstruct(source, **options)
    result.save("result.npz")
    stored = {
        name: array for name, array in np.load("result.npz").items() if array.dtype.kind != "U"
    }
    return stored, str(result), " ".join(str(warning.message) for warning in caught)


def are_alike(first, other):
    return first.keys() == other.keys() and all(np.array_equal(first[n], other[n]) for n in first)


def test_the_walk_has_every_option():
    assert VALUES.keys() | NEUTRAL.keys() == entries(MethodOptions).keys()
    assert set(WAYS) == set(Way)


@pytest.mark.parametrize("way", WAYS, ids=lambda way: way.name)
@pytest.mark.slow_except("LAYER", "OUTLINE", "BALL")
def test_each_option_works_or_is_refused_or_noted_as_the_table_says(way, monkeypatch):
    source, (own, switching) = source_for(way, monkeypatch), WAYS[way]
    usual = {"radius": 1.0, "size": 16} | own
    plain, plain_steps, _ = outcome(source, **usual)
    for name, value in (VALUES | NEUTRAL).items():
        options = usual | {name: value}
        if name in switching or name in own.keys() - {"passes"}:
            continue
        try:
            refused = refused_by(Settings(**options), way)
        except ValueError:
            refused = [name]
        # A centre needs sensors at points, and the general model the scalar equation.
        if refused or name == "centre" or (way, name) == (Way.CORRECTOR, "equation"):
            with pytest.raises(ValueError, match=name):
                outcome(source, **options)
            continue
        arrays, steps, warned = outcome(source, **options)
        is_noted = f"{name}= has no effect" in warned
        assert is_noted or not idle_in(Settings(**options), way), name
        if name in NEUTRAL:
            assert are_alike(arrays, plain), name
        elif name in ("model", "rytov") and "tried these initial guesses" in plain_steps:
            assert steps != plain_steps, name  # though the same start may win
        else:
            assert are_alike(arrays, plain) == is_noted, name


def test_none_is_an_option_that_is_not_given():
    source = {"far_field": cylinder_far_field([Disc(0.4, 0.02)], 3.0, RIG), "wavenumber": 3.0}
    nothing = dict.fromkeys(entries(AllOptions))
    assert are_alike(outcome(source, **nothing)[0], outcome(source)[0])
    assert tp.load(source, **dict.fromkeys(entries(ReadingOptions))).wavenumber == 3


def test_the_manual_has_the_tables_of_features():
    page = (Path(__file__).parents[2] / "docs" / "options.md").read_text("utf-8")
    assert all(table in page for table in feature_tables())
