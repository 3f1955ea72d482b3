"""The optimiser for large problems: true gradients, from a few views at a time.

A *view* is one source of flat data, or one hologram. Each step takes a subset of the views, finds
the gradient g of their data term, and moves by about

    argmin over δ, within the bounds:   ⟨g, δ⟩ + ⟨δ, H δ⟩ / 2α + R(q + δ).

H is a Fourier multiplier that resembles the Hessian of all the views, and α minimises the subset's
own quadratic along H⁻¹g. Where H is small the data see little, and the prior R decides quickly.
Like the Gauss-Newton optimiser, this one knows no physics.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from .priors.splitting import Splitting
from .protocols import Comparison, DataTerm


class SubsetLinearised(Protocol):
    """A model at some parts ``(channels, *grid)``, for some views."""

    @property
    def data(self) -> Tensor:
        """In the shape that the views' data term has."""

    def apply(self, change: Tensor) -> Tensor:
        """Return about the change of the data. It only sets the length of a step."""

    def adjoint(self, data: Tensor) -> Tensor:
        """Apply the adjoint of the true derivative."""


class SubsetModel(Protocol):
    """The physics of a large problem."""

    @property
    def transfer(self) -> Tensor:
        """H on the grid of ``rfftn``: positive, and near 1 for a typical frequency that is seen.

        Its first axis has one entry for all the channels, or one for each.
        """

    def linearise(self, parts: Tensor, views: Tensor) -> SubsetLinearised: ...


class SubsetProblem(NamedTuple):
    """A model, the data term of any subset, and the indices of the views that have data."""

    model: SubsetModel
    term: Callable[[Tensor], DataTerm]
    views: Tensor

    def compare(
        self, parts: Tensor, views: Tensor, misfit: float = 0.0
    ) -> tuple[SubsetLinearised, Comparison]:
        """Simulate some views, and compare them with their data."""
        linear = self.model.linearise(parts, views)
        return linear, self.term(views).compare(linear.data, parts.new_full((1,), misfit))


def spread_subsets(count: int, size: int, first: int = 0) -> Iterator[Tensor]:
    """Yield the places of subsets for ever. Each is spread evenly, and far from the last few."""
    groups = max(1, round(count / size))
    order = np.argsort(np.argsort(np.arange(groups) * (math.sqrt(5) - 1) / 2 % 1))
    while True:
        yield torch.arange(int(order[first % groups]), count, groups)
        first += 1


class SubsetDescent:
    """The state of a fit, which may pass from one problem to the next as a sweep is climbed.

    Attributes:
        prior: Holds the image, within its bounds.
        misfit: A running mean over the last subsets, each taken before its own step.
    """

    def __init__(self, prior: Splitting) -> None:
        self.prior, self.misfit, self._steps = prior, 1.0, 0
        self._before, self._least_misfit = prior.parts, 1.0

    @property
    def parts(self) -> Tensor:
        return self.prior.parts

    @torch.no_grad()
    def step(
        self,
        problem: SubsetProblem,
        size: int,
        weight: float,
        relaxation: float = 1.0,
        momentum: float = 0.0,
    ) -> None:
        """Take one step.

        Noisy data must not overwrite what cleaner data have shown, as those at the edge of a
        pulse's band would. So the step shrinks with the square of the misfit, over the least that
        this descent has met.

        Args:
            problem: What to fit.
            size: About how many views to use.
            weight: Of the prior, times α and over the image's peak.
            relaxation: A factor on the step. Below 1, the noise of several subsets averages out.
            momentum: The share of the last step that is added before this one.
        """
        self._least_misfit = min(self._least_misfit, self.misfit)
        if self.misfit > self._least_misfit:
            relaxation *= (self._least_misfit / self.misfit) ** 2
        chosen = next(spread_subsets(len(problem.views), size, self._steps))
        views = problem.views.index_select(0, chosen.to(problem.views.device))
        point = torch.lerp(self.parts, self._before, -momentum) if momentum else self.parts
        linear, comparison = problem.compare(point, views, self.misfit)
        misfit, transfer = float(comparison.misfit), problem.model.transfer[: len(point)]
        if not math.isfinite(misfit):
            self.misfit = math.inf
            return
        self.misfit = misfit if not self._steps else 0.6 * self.misfit + 0.4 * misfit
        self._steps += 1
        slope = linear.adjoint(comparison.slope) * self.prior.movable
        axes = tuple(range(1, slope.ndim))
        spectrum = torch.fft.rfftn(slope, dim=axes).div_(transfer)
        direction = torch.fft.irfftn(spectrum, slope.shape[1:], dim=axes).mul_(self.prior.movable)
        change = linear.apply(direction)
        curvature = float((change.conj() * comparison.curvature(change)).real.sum())
        length = relaxation * float((slope * direction).sum()) / max(curvature, 1e-37)
        del linear, spectrum, direction
        self._before = self.parts
        self.prior.improve(point, slope.mul_(length), transfer, weight * self.prior.peak)
