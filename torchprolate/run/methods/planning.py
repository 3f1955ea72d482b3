"""Setting up a fit: its plan from the settings, and its disk from the typical scan."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import nn

from ... import _arguments
from ...acquisition import as_acquisition
from ...equations import DEFAULT_EQUATION, equation_named
from ...equations.equation import Constraints
from ...fitting.priors import formula_prior
from ...fitting.priors.denoiser import Schedule, checked_call
from ...fitting.priors.learned import read_prior
from ...hybrid.matching import check_same_equation
from ...hybrid.weights import read_weights
from ...io.images import disk_image
from ...measurement.survey import Survey
from ...pixels import inside_disk
from ...search.grid import STANDARD, Disk, Grid
from ...search.plan import Plan, Regulariser
from ...search.starts import StartChoice
from ..disk import DEFAULT_PIXELS, check_kr, choose_cutoff, choose_disk
from ..settings import Settings
from .direct import Direct
from .fitted import Fitted, Progress

_MOST_ENLARGEMENTS = 3


def plan_fit(sweep: Sequence[Survey], settings: Settings, steps: list[str]) -> Fitted:
    """Choose whatever the settings leave open, and note the choices in `steps`."""
    top, device = sweep[-1], torch.device(settings.device)
    given = None if settings.start is None else disk_image(settings.start, "start", top.shape)
    equation, direct = settings.equation or DEFAULT_EQUATION, None
    if settings.auto and settings.model is not None:
        check_same_equation(settings.model, read_weights(settings.model)[0], equation)
    if settings.auto:
        disk = choose_disk(sweep, settings, steps)
    else:
        radius = settings.radius or (given and given.radius) or 1.0
        disk = Disk(radius, radius, settings.size or DEFAULT_PIXELS)
    if not settings.auto and (settings.model is not None or settings.rytov):
        direct = Direct.build(top, settings, steps)
        disk = disk._replace(radius=direct.layer.radius, pixels=direct.layer.image_size)
        cutoff, equation = direct.layer.cutoff, direct.layer.equation
    else:
        cutoff = choose_cutoff(settings, top, steps)
    check_kr(_arguments.size_parameter(top.wavenumber, disk.radius))
    rigs = [
        (survey.wavenumber, as_acquisition(survey.acquisition, disk.radius, survey.wavenumber))
        for survey in sweep
    ]
    grid = Grid(rigs, disk, device=device)
    plan = Plan(
        grid,
        equation_named(equation),
        background=top.measurement.background,
        constraints=Constraints(settings.lossless, settings.floor),
        regulariser=_regulariser(settings.prior, grid),
        start_choice=StartChoice(settings.model, settings.rytov) if settings.auto else None,
        magnitudes=top.measurement.magnitudes,
        fit_gain=settings.fit_gain,
        conductivity=settings.conductivity,
        options=settings.given,
        tick=Progress(),
    )
    start = direct or (given and given.placed(disk.radius, top.acquisition.centre))
    fitted = Fitted(plan, sweep, settings, cutoff, start)
    return _after_the_typical_scan(fitted, steps) if settings.auto else fitted


def _regulariser(prior: Any, grid: Grid) -> Regulariser:
    if prior is None:
        return Regulariser()
    if (formula := formula_prior(prior)) is not None:
        return Regulariser(formula, sharpens=False)
    denoiser = prior if callable(prior) else read_prior(prior)
    if isinstance(denoiser, nn.Module):
        tensors = [*denoiser.parameters(), *denoiser.buffers()]
        if any(tensor.device != grid.device or tensor.is_inference() for tensor in tensors):
            denoiser = copy.deepcopy(denoiser).to(grid.device)  # the user's own stays where it is
    # A denoiser that cannot work should say so now, and not after the whole fit.
    pixels = getattr(denoiser, "pixels", None) or grid.pixels(STANDARD)
    trial = torch.from_numpy(inside_disk(pixels)).to(grid.dtype).to(grid.device)
    with torch.no_grad():
        checked_call(denoiser, trial[None, None], Schedule.first_sigma)
    return Regulariser(denoiser=denoiser)


def _after_the_typical_scan(fitted: Fitted, steps: list[str]) -> Fitted:
    """Fit the typical scan, and enlarge a disk that was guessed until it holds that scatterer."""
    data = [torch.from_numpy(survey.typical)[None] for survey in fitted.sweep]
    ((scan, start),) = fitted.scans_and_starts(data, [0])
    (solution,) = fitted.run([fitted.explain(scan, start)])
    for _ in range(_MOST_ENLARGEMENTS if fitted.settings.radius is None else 0):
        (wider,) = fitted.run([fitted.beyond_the_disk(solution, scan, start)])
        if wider is None:
            break
        disk = wider.solution.plan.grid.disk
        solution = replace(wider.solution, findings=solution.findings)
        fitted = replace(fitted, plan=fitted.plan.on_disk(disk))
        ((_, start),) = fitted.scans_and_starts(data, [0])
        steps.append(f"enlarged the radius to {disk.radius:.4g}, as the scatterer left the disk")
    return replace(fitted, typical=solution)
