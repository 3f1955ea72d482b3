"""The rival that the scatterer leaves the imaging disk. Ablation suite: rigs."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...pixels import pixel_centres, resampled
from ...verdict.checks.ambiguity import as_good
from ..grid import Disk
from ..scan import Scan
from ..scheduling import Work
from ..solution import Solution
from .sensors import challenged
from .trial import does_better

# Contrast gathers at the rim if the outer ring of this width reaches this share of the peak.
_RIM, _GATHERED = 0.04, 0.3
# Shares of the squared contrast. The first, beyond a disk, makes an error of a fifth. The second
# is enough if the larger disk also fits clearly better. A disk must hold the third.
_OUTSIDE, _OUTSIDE_IF_BETTER, _BULK = 0.04, 0.01, 0.995


class Spill(NamedTuple):
    """The fit on a larger disk, and the radius that its scatterer reaches."""

    solution: Solution
    reach: float


def spill(solution: Solution, scan: Scan, start: Tensor | None, disk: Disk) -> Work[Spill | None]:
    """Fit `scan` on a larger `disk`, if its `solution` suggests it. Return that fit if it wins."""
    if not touches_the_rim(solution.estimate.parts):
        return None
    plan, zoom = solution.plan.on_disk(disk), disk.radius / solution.plan.grid.disk.radius
    # A false minimum reaches the rim too. It is doubted anyway, and a new search would be slow.
    if solution.candidate.excess > 1 and not (yield from does_better(solution, plan)):
        return None
    wider = yield from challenged(
        plan, scan, None if start is None else resampled(start, len(start), zoom)
    )
    reach = reach_beyond(wider.estimate.parts, 1 / zoom, solution.misfit, wider.misfit)
    return None if reach is None else Spill(wider, reach * disk.radius)


def _profile(parts: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's distance over the disk's radius, and its squared contrast."""
    squares = torch.sum(parts.cpu() ** 2, dim=0).numpy()
    centres = pixel_centres(len(squares))
    return np.hypot(centres, centres[:, None]).ravel(), squares.ravel()


def touches_the_rim(parts: Tensor) -> bool:
    """Tell whether contrast gathers at the rim, as it does when the disk cuts the scatterer."""
    distances, squares = _profile(parts)
    return bool(squares[distances > 1 - _RIM].max(initial=0) > _GATHERED**2 * squares.max())


def reach_beyond(parts: Tensor, inner: float, inner_misfit: float, misfit: float) -> float | None:
    """Return how far a scatterer reaches, if it leaves a smaller disk of the radius `inner`.

    Both radii are in units of that of the parts' own disk. Each disk's fit has its misfit.
    """
    distances, squares = _profile(parts)
    order = np.argsort(distances)
    shares = np.cumsum(squares[order]) / max(squares.sum(), 1e-30)
    outside = 1 - np.interp(inner, distances[order], shares)
    least = _OUTSIDE if as_good(inner_misfit, misfit) else _OUTSIDE_IF_BETTER
    if outside < least or misfit > inner_misfit:
        return None
    return float(np.interp(_BULK, shares, distances[order]))
