"""The rival that the scatterer leaves the imaging disk. Ablation suite: rigs."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..._memory import fits
from ...findings import doubt, flag
from ...measurement.support import leaves_the_disk, radius_for
from ...pixels import pixel_centres, resampled
from ...verdict.likeness import APART
from ..case import Case, Refit
from ..engines.engine import Feature
from ..scheduling import Work
from ..solution import Solution
from .trial import does_better

_RIM = 0.04  # of the radius: the ring in which a clipped scatterer's contrast gathers
# Shares of the squared contrast. The first, beyond a disk, makes an error of a fifth. The second
# is enough if the larger disk also fits clearly better. A disk must hold all but half of that.
_OUTSIDE, _OUTSIDE_IF_BETTER = 0.04, 0.01


def larger_disk(case: Case, solution: Solution, refit: Refit) -> Work[Solution]:
    """Enlarge the disk while the scatterer leaves it, if the case allows that; or else doubt it."""
    steps = list[str]()
    while case.plan.is_flat and (spill := (yield from _spill(case, solution, refit))):
        wider, other, reach = spill
        grid = case.plan.grid
        if not case.enlargements:
            needed = radius_for(reach * wider.plan.grid.disk.radius, grid.rigs[-1][0])
            outside = leaves_the_disk(grid.disk.radius, needed)
            solution = replace(solution, findings=(outside, *solution.findings))
            break
        case, solution = replace(wider, enlargements=case.enlargements - 1), other
        radius = case.plan.grid.disk.radius
        steps.append(f"enlarged the radius to {radius:.4g}, as the scatterer left the disk")
    else:
        solution = _doubted_if_guessed(solution)
    return replace(solution, steps=steps + solution.steps) if steps else solution


def _doubted_if_guessed(solution: Solution) -> Solution:
    """Doubt contrast at the rim of a disk that is a mere guess, though no larger one has won."""
    plan = solution.plan
    if not (plan.is_flat and plan.searches and plan.grid.disk.is_guessed):
        return solution
    if plan.magnitudes or plan.is_misread or not touches_the_rim(solution.estimate.parts):
        return solution
    message = (
        f"contrast gathers at the rim of the imaging disk. Its radius {plan.grid.disk.radius:.3g} "
        "is a guess, as these data do not show the scatterer's size. So the image cannot be "
        f"trusted. Give the {flag('radius')} of a disk that holds the scatterer."
    )
    return replace(solution, findings=(doubt("outside_disk", message), *solution.findings))


def _spill(case: Case, held: Solution, refit: Refit) -> Work[tuple[Case, Solution, float] | None]:
    """If the next larger disk wins, return its case, its fit, and how far it is filled."""
    if not touches_the_rim(held.estimate.parts):
        return None
    if (disk := case.plan.wider_disk(case.plan.grid.disk)) is None or case.plan.is_misread:
        return None
    plan, zoom = case.plan.on_disk(disk), disk.radius / case.plan.grid.disk.radius
    if not fits(plan.engine.needed_bytes(plan), plan.grid.device):
        return None
    # A false minimum reaches the rim too. It is doubted anyway, and a new search would be slow.
    is_slow = held.candidate.excess > 1 or not plan.supports(Feature.REFITS)
    if is_slow and not (yield from does_better(held, held.plan.on_disk(disk))):
        return None
    start = None if case.start is None else resampled(case.start, len(case.start), zoom)
    other = yield from refit(wider := replace(case, plan=plan, start=start))
    if other.misfit > held.misfit:
        return None
    is_clearly_better = held.standing(held.misfit).is_beaten_by(other.misfit, zoom**2 - 1)
    reach = reach_beyond(other.estimate.parts, 1 / zoom, is_clearly_better)
    return None if reach is None else (wider, other, reach)


def _profile(parts: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's distance over the disk's radius, and its squared contrast."""
    squares = torch.sum(parts.cpu() ** 2, dim=0).numpy()
    centres = pixel_centres(len(squares))
    return np.hypot(centres, centres[:, None]).ravel(), squares.ravel()


def touches_the_rim(parts: Tensor) -> bool:
    """Tell whether contrast gathers at the rim, as it does when the disk cuts the scatterer."""
    distances, squares = _profile(parts)
    return bool(squares[distances > 1 - _RIM].max(initial=0) > APART**2 * squares.max())


def reach_beyond(parts: Tensor, inner: float, is_clearly_better: bool) -> float | None:
    """Return how far a scatterer reaches, if it leaves a smaller disk of the radius `inner`.

    Both radii are in units of that of the parts' own disk, whose fit `is_clearly_better` or not.
    """
    distances, squares = _profile(parts)
    order = np.argsort(distances)
    shares = np.cumsum(squares[order]) / max(squares.sum(), 1e-30)
    outside = 1 - np.interp(inner, distances[order], shares)
    if outside < (_OUTSIDE_IF_BETTER if is_clearly_better else _OUTSIDE):
        return None
    return float(np.interp(1 - _OUTSIDE_IF_BETTER / 2, shares, distances[order]))
