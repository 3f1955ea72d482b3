"""Each kind of extension, added as docs/architecture.md says: by one line in a list."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.equations import EQUATIONS
from torchprolate.equations.equation import Equation
from torchprolate.fitting.priors import PRIORS
from torchprolate.fitting.priors.formula import FormulaPrior
from torchprolate.io.formats.readers import FORMATS, Format
from torchprolate.io.formats.variables import in_memory
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.search.rivals import RIVALS
from torchprolate.verdict.judge import CHECKS

RIG, DISC = tp.Acquisition(16, 16), Disc(0.6, 0.44)
SCAN = tp.Measurement(cylinder_far_field([DISC], 4.0, RIG), 4.0, RIG)


class Index(Equation):
    name = "index"
    meaning = "the scalar equation for the unknown n - 1"

    def coefficients(self, contrast, density):
        return 0 * contrast, contrast * (2 + contrast)

    def born_factor(self, cosine):
        return 0 * cosine + 2


class Tikhonov(FormulaPrior):
    name = "tikhonov"

    def __call__(self, parts, misfit, peak, share):
        return Squares((0.02 * self.weight / peak**2 / parts.shape[-1] ** 2).view(-1, 1, 1, 1))


class Squares:
    def __init__(self, factor):
        self.factor = factor

    def value(self, parts):
        return (self.factor * parts**2).sum((1, 2, 3))

    def quadratic(self, parts):
        return self.factor * parts, 0 * parts, self.factor


def check_height(candidate):
    if candidate.image.real.max() > 0.1:
        return tp.Finding("too_high", "no sample of ours is so dense.", remedy={"lossless": True})
    return None


def doubled_data(case, solution, refit):
    """The rival that an amplifier has doubled the data."""
    halved = replace(case.scan, data=tuple(data / 2 for data in case.scan.data))
    other = yield from refit(replace(case, scan=halved))
    if not solution.standing().is_beaten_by(other.misfit):
        return solution
    return replace(other, findings=(tp.Finding("doubled", "the data were halved.", False),))


def read_json(path):
    return {name: in_memory(values) for name, values in json.loads(path.read_text()).items()}


JSON = Format(read_json, (".json",))


@pytest.fixture
def listed():
    lists = {Index(): EQUATIONS, Tikhonov: PRIORS, check_height: CHECKS}
    lists |= {doubled_data: RIVALS, JSON: FORMATS}

    def add(kind):
        (entry,) = (entry for entry in lists if entry is kind or type(entry) is kind)
        lists[entry].append(entry)

    yield add
    for entry, entries in lists.items():
        if entry in entries:
            entries.remove(entry)


def test_an_equation(listed, rel):
    listed(Index)
    for data in (
        tp.Scattering(4.0, RIG, equation="index")(Disc(0.6, 0.2)),
        cylinder_far_field([Disc(0.6, 0.2)], 4.0, RIG, "index"),
    ):
        assert rel(data, SCAN.data) < 0.01
    result = tp.reconstruct(SCAN, auto=True, equation="index", radius=1.0, size=32)
    assert rel(result.image, Disc(0.6, 0.2).image(32)) < 0.15
    assert result.trusted
    linear = [
        tp.LowRankInverse(4.0, RIG, equation=name)(SCAN.data).image for name in ("index", "scalar")
    ]
    assert rel(2 * linear[0], linear[1]) < 0.05


def test_a_prior(listed, rel):
    listed(Tikhonov)
    smooth, sharp = (
        tp.reconstruct(SCAN, refine=True, prior=name, size=32) for name in ("tikhonov", "tv")
    )
    assert smooth.trusted
    assert 0.35 > rel(smooth.image, DISC.image(32)) > 1.3 * rel(sharp.image, DISC.image(32))


@pytest.mark.filterwarnings("ignore::torchprolate.ProlateWarning")
@pytest.mark.parametrize(
    "way", [{}, {"model": "general"}, {"refine": True}, {"auto": True}], ids=str
)
def test_a_check(listed, way):
    listed(check_height)
    result = tp.reconstruct(SCAN, **way)
    assert check_height(result).message in result.doubts
    assert result.trusted is None or torch.equal(result.trusted, torch.tensor(False))


@pytest.mark.parametrize("most_kr", [128, 1], ids=["small", "large"])
def test_a_rival(listed, told, rel, monkeypatch, most_kr):
    monkeypatch.setattr("torchprolate.run.methods.planning.MAX_FITTED_KR", most_kr)
    listed(doubled_data)
    result, _ = told(replace(SCAN, data=2 * SCAN.data), refine=True, size=16)
    assert "doubled" in [finding.code for finding in result.findings]
    assert rel(result.image, DISC.image(16)) < 0.2


def test_a_file_format(listed):
    parts = np.stack([SCAN.data.real, SCAN.data.imag], axis=-1)
    Path("scan.json").write_text(json.dumps({"far_field": parts.tolist(), "wavenumber": 4}))
    with pytest.raises(ValueError, match="its extension"):
        tp.load("scan.json")
    listed(JSON)
    assert torch.equal(tp.load("scan.json").data, SCAN.data)
