"""The data term of a fit: its value at an image, and its quadratic model there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..scattering.sweep import Run
from .waves import Wave

# A fitted gain is pulled towards 1 by this share of the squared misfit. That holds it while the
# image is still far off, or if the scattering is too weak to tell it, and lets go afterwards.
_GAIN_PRIOR = 0.1
_LEAST_GAIN_PRIOR = 1e-5


def each(values: Tensor, axes: int = 3) -> Tensor:
    """Give one number for each scan the axes with which it broadcasts."""
    return values.reshape(-1, *axes * (1,))


def dot(one: Tensor, other: Tensor) -> Tensor:
    """Return Σ conj(one) · other for each scan."""
    return torch.linalg.vecdot(one.flatten(1), other.flatten(1))


class Point(NamedTuple):
    """Images as parts ``(batch, 2, y, x)``, with each wavenumber's fields and scaled data."""

    parts: Tensor
    simulated: list[Tensor]
    traces: list[list[Run]]


@dataclass(frozen=True)
class Problem:
    """A batch of scans, each measured at the same wavenumbers.

    Attributes:
        waves: The solvers.
        data: For each wave, ``(batch, observation, incidence)``; of norm 1, and 0 where masked.
        scales: ``(batch, waves)``: what the data were multiplied by.
        weights: ``(batch, waves)``, each row of sum 1.
        fit_gain: Whether the model has a free complex factor at each wavenumber.
    """

    waves: Sequence[Wave]
    data: Sequence[Tensor]
    scales: Tensor
    weights: Tensor
    fit_gain: bool = False

    @classmethod
    def of(
        cls,
        waves: Sequence[Wave],
        data: Sequence[Tensor],
        weights: Tensor | None = None,
        fit_gain: bool = False,
    ) -> "Problem":
        """Scale raw data. By default all wavenumbers weigh the same."""
        data = [d.masked_fill(w.sweep.unmeasured, 0) for w, d in zip(waves, data, strict=True)]
        peaks = [d.abs().amax(dim=(1, 2)).clamp(min=1e-30) for d in data]
        norms = [
            p * (d / each(p, 2)).flatten(1).norm(dim=1) for d, p in zip(data, peaks, strict=True)
        ]
        scales = 1 / torch.stack(norms, dim=1).clamp(min=1e-15)
        data = [d * each(scale, 2) for d, scale in zip(data, scales.unbind(1), strict=True)]
        weights = torch.ones_like(scales) if weights is None else weights.expand_as(scales)
        return cls(waves, data, scales, weights / weights.sum(dim=1, keepdim=True), fit_gain)

    def rows(self, chosen: Tensor) -> "Problem":
        """Return the problem of the scans with these indices."""
        scales, weights, *data = (
            one.index_select(0, chosen) for one in (self.scales, self.weights, *self.data)
        )
        return replace(self, data=data, scales=scales, weights=weights)

    def at(self, parts: Tensor, traced: bool = True) -> Point:
        """Solve the full model."""
        samples = self.waves[0].sampler.interpolate(torch.complex(*parts.unbind(1)))
        point = Point(parts, [], [])
        for wave, scale in zip(self.waves, self.scales.unbind(1), strict=True):
            shells, trace = wave.sweep.shells(samples), list[Run]()
            if wave.loss != 1:
                shells = torch.complex(shells.real, shells.imag * wave.loss)
            data = wave.sweep.of_shells(shells, trace if traced else None)
            point.simulated.append(data.masked_fill(wave.sweep.unmeasured, 0) * each(scale, 2))
            point.traces.append(trace)
        return point

    def misfit_of(self, parts: Tensor) -> Tensor:
        """Return the misfit of images of any size, with a gain of 1."""
        plain, prior = replace(self, fit_gain=False), parts.new_ones(len(parts))
        return self.overall(plain.compare(self.at(parts, False), prior)[1])

    def gain_prior(self, misfit: Tensor) -> Tensor:
        """Return the weight of |gain - 1|² that goes with a misfit."""
        return _GAIN_PRIOR * misfit.square() + _LEAST_GAIN_PRIOR

    def compare(self, point: Point, prior: Tensor) -> tuple[Tensor, Tensor]:
        """Return the best gains and the misfits that they leave, both ``(batch, waves)``."""
        gains, misfits = [], []
        for model, data in zip(point.simulated, self.data, strict=True):
            gain = (dot(model, data) + prior) / (dot(model, model) + prior)
            gains.append(gain if self.fit_gain else torch.ones_like(gain))
            misfits.append((each(gains[-1], 2) * model - data).flatten(1).norm(dim=1))
        return torch.stack(gains, dim=1), torch.stack(misfits, dim=1).nan_to_num(1e3, 1e3)

    def overall(self, misfits: Tensor) -> Tensor:
        """Return the weighted root mean square over the wavenumbers."""
        return (self.weights * misfits.square()).sum(dim=1).sqrt()

    def value(self, point: Point, prior: Tensor) -> Tensor:
        """Return what the fit minimises, apart from its regulariser."""
        gains, misfits = self.compare(point, prior)
        pull = (self.weights * (gains - 1).abs().square()).sum(dim=1)
        return self.overall(misfits).square() + prior * pull

    def transfer(self) -> Tensor:
        """Return the Born model's estimate of the normal operator, ``(batch, 2, ky, kx)``."""
        shares = (self.weights * self.scales.square()).unbind(1)
        terms = (each(s) * w.parts**2 * w.transfer for s, w in zip(shares, self.waves, strict=True))
        return sum(terms, start=torch.zeros_like(self.waves[0].transfer))


class Quadratic:
    """Half the Gauss-Newton model of `Problem.value` about a point, with the gains eliminated."""

    def __init__(self, problem: Problem, point: Point, prior: Tensor, index: float) -> None:
        self.problem, self.point = problem, point
        pairs = zip(problem.waves, point.traces, strict=True)
        self.derivatives = [wave.grid(index).linearise(trace) for wave, trace in pairs]
        gains = problem.compare(point, prior)[0]
        self._factors = [each(one, 2) for one in (gains * problem.scales).unbind(1)]
        self._norms = [each(dot(model, model) + prior, 2) for model in point.simulated]
        terms = zip(gains.unbind(1), point.simulated, problem.data, strict=True)
        self.gradient = self._adjoint([each(g, 2) * model - data for g, model, data in terms])

    def _adjoint(self, residuals: list[Tensor]) -> Tensor:
        total, weights = torch.zeros_like(self.point.parts), self.problem.weights.unbind(1)
        for number, wave in enumerate(self.problem.waves):
            factor = self._factors[number].conj() * each(weights[number], 2)
            total.addcmul_(self.derivatives[number].adjoint(residuals[number] * factor), wave.parts)
        return total

    def normal(self, change: Tensor) -> Tensor:
        """Apply the model's Hessian to parts."""
        residuals = []
        for number, wave in enumerate(self.problem.waves):
            data = self.derivatives[number].apply(change * wave.parts) * self._factors[number]
            data = data.masked_fill(wave.sweep.unmeasured, 0)
            if self.problem.fit_gain:
                model = self.point.simulated[number]
                data = data - model * (each(dot(model, data), 2) / self._norms[number])
            residuals.append(data)
        return self._adjoint(residuals)
