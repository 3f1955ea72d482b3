"""The optimiser for small problems: damped Gauss-Newton steps on a batch. It knows no physics.

Each step runs conjugate gradients on the damped normal equations, with total variation by lagged
diffusivity and active bounds held, preconditioned by the Born model's transfer function. Gains are
eliminated in closed form. A rough solver serves while the image is far off. A denoiser takes over
at the end, by ADMM on the linearised data, while its noise level falls.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from .._precision import full_precision
from .direction import Effort, newton_direction
from .problem import Problem, Quadratic, Score, each
from .protocols import Linearised, Prior

# The damping is this share of the squared misfit at first, so it fades as the fit closes in. It
# halves after a full step, and grows fourfold after one that had to be cut. Ablation suite: strong.
_DAMPING = 0.3
_CUT, _MOST_CUTS = 0.35, 2  # a step that does not descend is cut by this factor, so many times


class Fit(NamedTuple):
    """The end of a descent. Each tensor has the scans on its first axis.

    Attributes:
        parts: The images.
        misfit: The weighted root mean square over the wavenumbers.
        misfits: Of each wavenumber.
        gains: Of each wavenumber.
        settled: True if the fit stopped as it had ceased to gain, and False if its steps ran out.
        predicted: For each wavenumber, the data that the images would give.
    """

    parts: Tensor
    misfit: Tensor
    misfits: Tensor
    gains: Tensor
    settled: Tensor
    predicted: list[Tensor]

    @classmethod
    def of(cls, parts: Tensor, score: Score, settled: Tensor) -> "Fit":
        """Describe parts that have this score."""
        gains = torch.stack([comparison.gain for comparison in score.comparisons], dim=1)
        predicted = [comparison.predicted for comparison in score.comparisons]
        return cls(parts, score.misfit, score.misfits, gains, settled, predicted)

    def updated(self, rows: Tensor, other: "Fit") -> "Fit":
        """Return a copy with `other` in these rows."""
        pairs = zip((*self[:5], *self.predicted), (*other[:5], *other.predicted), strict=True)
        parts, misfit, misfits, gains, settled, *predicted = (
            old.index_copy(0, rows, new) for old, new in pairs
        )
        return Fit(parts, misfit, misfits, gains, settled, predicted)


def peaks(problem: Problem, parts: Tensor) -> Tensor:
    """Return the size of each image. An empty one has none, so what its data imply stands in."""
    implied = (problem.typical * parts.shape[-1] ** 2).rsqrt()
    return torch.maximum(parts.square().sum(1).amax(dim=(1, 2)).sqrt(), 0.5 * implied)


@torch.no_grad()
def descend(
    problem: Problem,
    start: Tensor,
    prior: Prior,
    effort: Effort,
    tick: Callable[[], object] = lambda: None,
    goals: Tensor | None = None,
) -> Fit:
    """Fit a batch, from which each scan leaves once it has settled.

    The host waits for the device only between solves, to decide how to go on.

    Args:
        problem: The data, the model and the bounds.
        start: Parts ``(batch, channels, y, x)``.
        prior: Gives the penalty of each step.
        effort: The stop rule. With no steps, the start is only scored.
        tick: Called after each step.
        goals: For each scan, a misfit at which it counts as settled.
    """
    with full_precision(start.device):
        parts, ones = problem.bounds.project(start), start.new_ones(len(start))
        if not effort.steps:
            return Fit.of(parts, problem.score(problem.model(parts), ones), ones < 0)
        linear, damping = problem.model.linearise(parts), _DAMPING * ones
        fit = whole = Fit.of(parts, problem.score(linear.data, ones), ones < 0)
        active, misfit = torch.arange(len(start), device=start.device), fit.misfit
        for _ in range(effort.steps):
            fit, linear, damping = _step(problem, parts, linear, misfit, damping, prior, effort)
            if goals is not None:
                fit = fit._replace(settled=fit.settled | (fit.misfit <= goals[active]))
            whole, parts, misfit = whole.updated(active, fit), fit.parts, fit.misfit
            tick()
            going = (~fit.settled).nonzero().flatten()
            if not len(going):
                break
            if len(going) < len(active):
                problem, linear = problem.rows(going), linear.rows(going)
                active, parts, misfit, damping = (
                    tensor[going] for tensor in (active, parts, misfit, damping)
                )
    return whole


def _step(
    problem: Problem,
    parts: Tensor,
    linear: Linearised,
    misfit: Tensor,
    damping: Tensor,
    prior: Prior,
    effort: Effort,
) -> tuple[Fit, Linearised, Tensor]:
    """Return the fit after one step, the model there, and the next damping."""
    penalty = prior(parts, misfit, peaks(problem, parts), problem.weights.square().sum(1))
    score = problem.score(linear.data, misfit)
    before = score.cost + penalty.value(parts)
    scaled = damping * misfit.clamp(max=1).square()
    change = newton_direction(Quadratic(problem, linear, score), parts, penalty, scaled, effort)

    length = torch.ones_like(misfit)
    for cuts in range(_MOST_CUTS + 2):
        trial = parts + each(length) * change
        there = problem.model.linearise(trial)
        reached = problem.score(there.data, misfit)
        after = reached.cost + penalty.value(trial)
        failed = ~(after <= before) & (length > 0)
        if not failed.any():
            break
        length = torch.where(failed, length * (_CUT if cuts < _MOST_CUTS else 0), length)
        if not length.any():
            return Fit.of(parts, score, torch.ones_like(failed)), linear, damping
    moved = change.flatten(1).norm(dim=1) * length / trial.flatten(1).norm(dim=1)
    gained = (before - after).nan_to_num(-math.inf) > effort.tolerance * before
    settled = ~gained if effort.must_gain else ~(gained | (moved > effort.tolerance))
    return Fit.of(trial, reached, settled), there, damping * torch.where(length < 1, 4.0, 0.5)
