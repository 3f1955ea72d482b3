"""The one problem that every fit solves.

    minimise over q, within bounds:   Σ_f w_f ‖g_f F_f(q) - d_f‖² / ‖d_f‖²  +  R(q)

The sum runs over the wavenumbers f. F is the `Model`. Each norm belongs to a `DataTerm`, which
holds the measured data d and finds the gain g. The weights w add up to 1, and R is the `Prior`.
Each scan of a batch is a problem of its own, and none affects another.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from .protocols import Comparison, DataTerm, Linearised, Model

_FAILED = 1e3  # the misfit of an image at which the model gives NaN


def each(values: Tensor, axes: int = 3) -> Tensor:
    """Give one number for each scan the axes with which it broadcasts."""
    return values.reshape(-1, *axes * (1,))


def dot(first: Tensor, other: Tensor) -> Tensor:
    """Return Σ conj(one) · other for each scan."""
    return torch.linalg.vecdot(first.flatten(1), other.flatten(1))


class Bounds(NamedTuple):
    """The least and the largest value of each entry of the parts. Where they agree, it is held."""

    lower: Tensor
    upper: Tensor

    def project(self, parts: Tensor) -> Tensor:
        """Return the nearest parts that obey the bounds."""
        return parts.clamp(self.lower, self.upper)

    def free(self, parts: Tensor, slope: Tensor) -> Tensor:
        """Return 1 where a descent against `slope` is not stopped by a bound, and else 0."""
        movable = torch.where(slope < 0, parts < self.upper, parts > self.lower)
        between = torch.logical_and(parts > self.lower, parts < self.upper)
        return torch.logical_or(movable, between).to(parts.dtype)


class Score(NamedTuple):
    """How a batch of images compares with its data, at each wavenumber and over all of them."""

    comparisons: list[Comparison]
    misfits: Tensor
    misfit: Tensor
    cost: Tensor


@dataclass(frozen=True)
class Problem:
    """A batch of scans, each measured at the same wavenumbers.

    Attributes:
        model: F.
        terms: A data term for each wavenumber.
        weights: w, ``(batch, wavenumbers)``.
        bounds: On the parts.
    """

    model: Model
    terms: Sequence[DataTerm]
    weights: Tensor
    bounds: Bounds

    def rows(self, chosen: Tensor) -> "Problem":
        """Return the problem of the scans with these indices."""
        weights, *bounds = (
            tensor.index_select(0, chosen) for tensor in (self.weights, *self.bounds)
        )
        terms = [term.rows(chosen) for term in self.terms]
        return Problem(self.model, terms, weights, Bounds(*bounds))

    def score(self, simulated: Sequence[Tensor], doubt: Tensor) -> Score:
        """Compare simulated data with the measured ones; `doubt` is as for a `DataTerm`."""
        found = [
            term.compare(data, doubt) for term, data in zip(self.terms, simulated, strict=True)
        ]
        misfits = torch.stack([comparison.misfit for comparison in found], dim=1).nan_to_num(
            _FAILED, _FAILED
        )
        costs = torch.stack([comparison.cost for comparison in found], dim=1)
        misfit = dot(self.weights, misfits.square()).sqrt()
        return Score(found, misfits, misfit, dot(self.weights, costs))

    @cached_property
    def transfer(self) -> Tensor:
        """About the eigenvalues of the data term's Hessian, on the grid of ``rfft2``."""
        terms = zip(self.weights.unbind(1), self.terms, self.model.transfers, strict=True)
        return torch.stack(
            [each(w * term.scale.square()) * transfer for w, term, transfer in terms]
        ).sum(0)

    @cached_property
    def typical(self) -> Tensor:
        """A typical one of those eigenvalues for each scan: a robust mean over the band."""
        root = self.transfer.narrow(1, 0, 1).flatten(1).sqrt().sqrt()
        return (root.square().sum(1) / root.sum(1).clamp(min=1e-30)) ** 4


class Quadratic:
    """Half the Gauss-Newton model of a problem's data term, about linearised parts."""

    def __init__(self, problem: Problem, linear: Linearised, score: Score) -> None:
        self.problem, self._linear, self._comparisons = problem, linear, score.comparisons
        self._weights = [each(weight, 2) for weight in problem.weights.unbind(1)]
        self.slope = self._gathered([comparison.slope for comparison in score.comparisons])

    def _gathered(self, data: list[Tensor]) -> Tensor:
        return self._linear.adjoint(
            [w * values for w, values in zip(self._weights, data, strict=True)]
        )

    def curvature(self, change: Tensor) -> Tensor:
        """Apply the Hessian to a change of the parts."""
        pairs = zip(self._comparisons, self._linear.apply(change), strict=True)
        return self._gathered([comparison.curvature(data) for comparison, data in pairs])
