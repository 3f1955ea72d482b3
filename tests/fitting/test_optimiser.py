"""The optimiser on a model that has nothing to do with waves."""

import ast
from pathlib import Path
from typing import NamedTuple

import torch

from torchprolate.fitting import optimiser
from torchprolate.fitting.data_terms.fields import Fields
from torchprolate.fitting.direction import Effort
from torchprolate.fitting.priors.variation import TotalVariation
from torchprolate.fitting.problem import Bounds, Problem


class Exponential(NamedTuple):
    """The data are exp(q) - 1, pixel by pixel."""

    parts: torch.Tensor = None
    bandwidth = 12.0
    transfers = (torch.ones(2, 8, 5),)

    def __call__(self, parts):
        return [torch.complex(*parts.unbind(1)).exp() - 1]

    def linearise(self, parts):
        return Exponential(parts)

    def rows(self, chosen):
        return Exponential(self.parts[chosen])

    @property
    def data(self):
        return self(self.parts)

    def apply(self, change):
        return [(self.data[0] + 1) * torch.complex(*change.unbind(1))]

    def adjoint(self, data):
        return torch.view_as_real((self.data[0] + 1).conj() * data[0]).movedim(-1, 1)


def fit(truth, steps, least=-9.0):
    bounds = Bounds(torch.full_like(truth, least), torch.full_like(truth, 9))
    terms = [Fields.of(Exponential()(truth)[0])]
    problem = Problem(Exponential(), terms, torch.ones(len(truth), 1), bounds)
    return optimiser.descend(problem, 0 * truth, TotalVariation(4, 1e-3), Effort(steps, 1e-3))


def test_it_solves_a_batch_and_says_why_it_stopped(rel):
    truth = (torch.rand(2, 2, 8, 8) - 0.5) * torch.tensor([0.01, 2.0])[:, None, None, None]
    whole, cut_short = fit(truth, 30), fit(truth, 1)
    assert max(map(rel, whole.parts, truth)) < 1e-3
    assert (whole.settled.tolist(), cut_short.settled.tolist()) == ([True] * 2, [False] * 2)
    assert fit(truth, 30, least=0.0).parts.min() == 0


def test_a_descent_that_must_gain_does_not_run_after_data_that_no_image_gives():
    start, limit = torch.zeros(1, 2, 8, 8), torch.tensor(99.0).expand(1, 2, 8, 8)
    terms = [Fields.of(torch.full((1, 8, 8), -3 + 0j))]  # exp(q) would have to be negative
    problem = Problem(Exponential(), terms, torch.ones(1, 1), Bounds(-limit, limit))
    patient, strict = (
        optimiser.descend(problem, start, TotalVariation(4, 1e-3), Effort(20, 0.02, must_gain=must))
        for must in (False, True)
    )
    assert strict.parts.norm() < 0.9 * patient.parts.norm()
    assert strict.misfit < 1.05 * patient.misfit


def test_it_imports_no_physics():
    for name in ("optimiser", "direction", "problem", "protocols"):
        tree = ast.parse(Path(optimiser.__file__).with_stem(name).read_text(encoding="utf-8"))
        own = {n.module for n in ast.walk(tree) if isinstance(n, ast.ImportFrom) and n.level}
        assert own <= {"_precision", "pixels", "direction", "problem", "protocols"}
