"""An equation, a prior and a check, each added as docs/architecture.md says: one line in a list."""

import pytest
import torch

import torchprolate as tp
from torchprolate.equations import EQUATIONS
from torchprolate.equations.equation import Equation
from torchprolate.fitting.priors import PRIORS
from torchprolate.fitting.priors.formula import FormulaPrior
from torchprolate.scattering import Disc, cylinder_far_field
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


@pytest.fixture
def listed():
    lists = {Index(): EQUATIONS, Tikhonov: PRIORS, check_height: CHECKS}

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
