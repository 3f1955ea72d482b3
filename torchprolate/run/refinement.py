"""`refine`: the fit of ``--refine``, on tensors and with the geometry of a layer."""

from typing import NamedTuple

import torch
from torch import Tensor

from .. import _arguments
from .._tables import as_complex
from ..equations import equation_named
from ..equations.equation import Constraints
from ..findings import report
from ..inverse.layer import LowRankInverse, check_layer, checked_data
from ..measurement.record import scan_name
from ..scattering.analysis import analysis_for
from ..scattering.misfit import data_misfit
from ..search.case import Case
from ..search.engines.gauss_newton import GAUSS_NEWTON
from ..search.grid import Disk, Grid
from ..search.plan import Plan, Regulariser
from ..search.progress import Progress, explained
from ..search.report import findings_of, stacked_outputs
from ..search.scan import scan_of
from .disk import check_kr
from .methods.planning import check_memory
from .settings import check_bound


class _Triple(NamedTuple):
    coefficients: Tensor
    image: Tensor
    misfit: Tensor


class Refinement(_Triple):
    """Coefficients ``(..., modes)``, their refined image ``(..., y, x)`` and its misfit.

    Attributes:
        stopped: Why each scan's fit ended, in flat order: ``"noise"`` if the misfit reached the
            noise that reciprocity shows, ``"stalled"`` if it ceased to fall above that, and
            ``"limit"`` if the iterations ran out.
    """

    stopped: tuple[str, ...] = ()


def refine(
    layer: LowRankInverse,
    far_field: Tensor,
    start: Tensor | None = None,
    lossless: bool = False,
    min_contrast: float = -1.0,
    *,
    iterations: int = 120,
    weight: float = 1.0,
    progress: bool | None = None,
) -> Refinement:
    """Minimise the squared data misfit through the full solver, plus a total variation.

    The total variation's weight follows the misfit that remains and the size of the contrast, so
    clean data are smoothed less than noisy ones. At the end the learned sharpener redraws what
    lies beyond the band, unless the data contradict it. Check the result's misfit: a large one
    means a false minimum, which a better `start` or a tighter bound can avoid. A sensor that
    disagrees with all the others is left out, with a warning. The result carries no gradient, so
    data that require one are refused.

    Args:
        layer: The fixed layer, such as ``model.inverse``. It gives the geometry and the pixels.
        far_field: Complex, ``(..., observation, incidence)``.
        start: An image of the layer's size, or one for each scan. By default, zero.
        lossless: Keep Im q = 0. Otherwise Im q ≥ 0, unless the background is lossy.
        min_contrast: The lower bound of Re q, from -1 to 0.
        iterations: Gauss-Newton steps, at most, on the rough solver and again on the accurate one.
        weight: Scales the total variation.
        progress: Show a progress bar; by default, only on a terminal or in a notebook.
    """
    check_layer(layer)
    check_bound(min_contrast)
    most_steps = _arguments.count("iterations", iterations, 10**6)
    weight, disk = _arguments.positive("weight", weight), (layer.radius, layer.radius)
    check_kr(layer.wavenumber.real * layer.radius)
    data = checked_data(layer, far_field)
    data = _arguments.constant("far_field", data) if torch.is_grad_enabled() else data.detach()
    batch, shape = data.shape[:-2], (layer.image_size, layer.image_size)
    given = start is not None
    start = data.new_zeros(shape) if start is None else as_complex(layer, "start", start).detach()
    if start.shape not in (shape, (*batch, *shape)) or not start.isfinite().all():
        raise ValueError(
            f"start has shape {tuple(start.shape)}, but it must be a finite image of shape "
            f"{(*batch, *shape)}. Take it from a layer or model with the same image_size."
        )
    scans = data.reshape(-1, *data.shape[-2:])
    if not scans[:, torch.as_tensor(layer.acquisition.measured)].isfinite().all():
        raise ValueError(
            "far_field is not finite. Mark entries that were not measured in the "
            "acquisition's mask."
        )
    starts = start.expand(*batch, *shape).reshape(-1, *shape)
    rigs = [(layer.wavenumber, layer.acquisition)]
    grid = Grid(rigs, Disk(*disk, layer.image_size), layer.dtype, layer.device)
    plan = Plan(
        GAUSS_NEWTON,
        grid,
        equation_named(layer.equation),
        constraints=Constraints(bool(lossless), float(min_contrast)),
        regulariser=Regulariser(weight=weight),
        most_steps=most_steps,
        tick=Progress(),
    )
    check_memory(plan)
    cases = [
        Case(plan, scan_of(grid, False, [scan], [None]), image if given else None)
        for scan, image in zip(scans, starts, strict=True)
    ]
    solutions = explained(cases, progress)
    for number, solution in enumerate(solutions):
        for finding in findings_of(solution):
            report(finding, scan_name("far_field", tuple(batch), number))
    images = stacked_outputs(plan, solutions, layer.image_size)["image"].reshape(*batch, *shape)
    result = Refinement(analysis_for(layer)(images), images, data_misfit(layer, data, images))
    result.stopped = tuple(solution.ending for solution in solutions)
    return result
