"""Setting up a fit: its plan from the settings, and its disk from the typical scan."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import nn

from ... import _arguments
from ..._memory import check_room, check_room_for_disk
from ...acquisition import as_acquisition
from ...equations import DEFAULT_EQUATION, equation_named
from ...equations.equation import Constraints
from ...findings import collecting, doubt_messages, flag, no_effect, note, report
from ...fitting.priors import formula_prior
from ...fitting.priors.denoiser import Schedule, checked_call
from ...fitting.priors.learned import read_prior
from ...hybrid.matching import check_same_equation
from ...hybrid.weights import read_weights
from ...io.images import disk_image
from ...measurement.disk_image import DiskImage
from ...measurement.survey import Survey
from ...options.checks import check_scope, refused_by
from ...options.scopes import Way
from ...pixels import inside_disk
from ...search.engines.engine import Engine
from ...search.engines.gauss_newton import BYTES_PER_PIXEL, GAUSS_NEWTON
from ...search.engines.large_waves import LARGE_WAVES
from ...search.grid import STANDARD, Disk, Grid, pixels_under
from ...search.plan import Plan, Regulariser
from ...search.progress import Progress
from ...search.report import findings_of
from ...search.starts import StartChoice
from ...search.starts.rytov import can_backpropagate
from ...unrolled.weights import is_unrolled
from ..disk import (
    DEFAULT_PIXELS,
    MAX_FITTED_KR,
    check_kr,
    choose_cutoff,
    choose_disk,
    wider_disk,
)
from ..inputs import MOST_WAVENUMBERS, thinned, without_noisy_ends
from ..settings import Settings
from .direct import Direct
from .fitted import Fitted
from .unrolled import Unrolled

# The direct solver's cost grows as the sum of (kR)⁴ over a sweep. Beyond this it needs about a
# minute, several times what the other optimiser does. Checked by benchmarks/ultrasound.py.
_COSTLY = 5e7
_MOST_OF_TRACES = 6  # frequencies: more took twice the time, and gave the same image


def plan_fit(sweep: Sequence[Survey], settings: Settings, steps: list[str]) -> Fitted:
    """Choose whatever the settings leave open, and note the choices in `steps`."""
    top = sweep[-1]
    given = None if settings.start is None else disk_image(settings.start, "start", top.shape)
    equation, direct = settings.equation or DEFAULT_EQUATION, None
    unrolls = is_unrolled(settings.model)
    if settings.auto and settings.model is not None and not unrolls:
        check_same_equation(settings.model, read_weights(settings.model)[0], equation)
    if unrolls and given is not None:
        raise ValueError(
            f"{flag('start')} and an unrolled {flag('model')} each give the start. Drop one."
        )
    if settings.auto or unrolls:
        disk = choose_disk(sweep, settings, steps)
    else:
        radius = settings.radius or (given and given.radius) or 1.0
        disk = Disk(radius, radius, settings.size or DEFAULT_PIXELS)
    regulariser = _regulariser(settings.prior, disk.pixels, torch.device(settings.device))
    is_large = top.wavenumber.real * disk.radius > MAX_FITTED_KR
    if not (settings.auto or is_large or unrolls) and (
        settings.model is not None or settings.rytov
    ):
        direct = Direct.build(top, settings, steps)
        disk = disk._replace(radius=direct.layer.radius, pixels=direct.layer.image_size)
        cutoff, equation = direct.layer.cutoff, direct.layer.equation
    else:
        cutoff = choose_cutoff(settings, top, steps)
    check_kr(top.wavenumber.real * disk.radius, _arguments.MAX_ITERATED_KR)
    _arguments.size_parameter(top.wavenumber, disk.radius, _arguments.MAX_ITERATED_KR)
    disk = _on_the_priors_pixels(disk, regulariser, settings, top.wavenumber.real, steps)
    placed = given and given.placed(disk.radius, top.acquisition.centre)
    if _prefers_subsets(sweep, settings, disk):
        with collecting() as idle:  # they count only if this engine is kept
            _check_large(sweep, settings, disk)
        plan = _plan(LARGE_WAVES, sweep, settings, disk, equation, regulariser)
        steps.append("fitted a few sources at a time, on the iterative solver, as kR is large")
        large = Fitted(plan, sweep, settings, cutoff, placed)
        large = large.after_the_typical_scan() if settings.auto else large
        if is_large or _explains_its_data(large):
            for finding in idle:
                report(finding)
            return large
        steps[-1] += "; that image did not explain the data, so the direct solver took over"
    way = Way.AUTO if settings.auto else Way.REFINE
    if direct is not None:
        way |= Way.LAYER if settings.model is None else Way.CORRECTOR
    check_scope(settings, way)
    sweep = _for_the_direct_solver(sweep, steps)
    start: DiskImage | Direct | Unrolled | None = direct or placed
    if unrolls:  # its image is then a start like the user's own
        start = Unrolled.on_disk(sweep, settings, disk.radius, disk.pixels)
        steps.append(f"took the image of the model {settings.model} as a start")
        settings = replace(settings, model=None, passes=None)
    plan = _plan(GAUSS_NEWTON, sweep, settings, disk, equation, regulariser)
    fitted = Fitted(plan, sweep, settings, cutoff, start)
    return fitted.after_the_typical_scan() if settings.auto else fitted


def _check_large(sweep: Sequence[Survey], settings: Settings, disk: Disk) -> None:
    """Refuse what the iterative solver cannot do, and report the options that it leaves unused."""
    check_scope(settings, Way.LARGE)
    wavenumber, rig = sweep[0].wavenumber, sweep[0].acquisition
    has_rytov = can_backpropagate(wavenumber, rig, wavenumber.real * disk.radius)
    if settings.rytov and (settings.fit_gain or not has_rytov):
        needs = "a far field of a known scale, sampled densely about the forward direction"
        report(no_effect("rytov", f"at this size Rytov's start needs {needs}"))
    if settings.cutoff is not None and sweep[-1].wavenumber.real * disk.radius > MAX_FITTED_KR:
        report(no_effect("cutoff", f"a fit above kR = {MAX_FITTED_KR:g} has no coefficients"))


def _explains_its_data(fitted: Fitted) -> bool:
    assert fitted.typical is not None
    return not doubt_messages(findings_of(fitted.typical)) and fitted.typical.candidate.excess <= 1


def check_memory(plan: Plan) -> None:
    """Refuse the fit of flat data, if it needs more memory than is free."""
    grid, pixels = plan.grid, plan.grid.pixels(STANDARD)
    if plan.engine is GAUSS_NEWTON and pixels == grid.disk.pixels:
        job, fewer = f"a fit on {pixels}² pixels", f"Give a smaller {flag('size')}"
        check_room(job, BYTES_PER_PIXEL * pixels**2, grid.device, fewer)
    job = f"a fit at kR = {grid.kr():.3g}"
    check_room_for_disk(job, plan.engine.needed_bytes(plan), grid.device, grid.disk.radius)


def _on_the_priors_pixels(
    disk: Disk, regulariser: Regulariser, settings: Settings, wavenumber: float, steps: list[str]
) -> Disk:
    """Give the result the pixels on which a trained prior draws it, since resampling blurs them."""
    if (pixels := pixels_under(regulariser.denoiser, wavenumber * disk.radius)) is None:
        return disk
    if settings.size is None:
        steps.append(f"kept the prior's own {pixels} pixels across")
        return disk._replace(pixels=pixels)
    if pixels != disk.pixels:
        message = (
            f"the prior draws on {pixels} pixels across, which are not kept: resampling them to "
            f"{disk.pixels} blurs its edges. Leave out {flag('size')} to keep them."
        )
        report(note("prior_resampled", message, size=None))
    return disk


def _prefers_subsets(sweep: Sequence[Survey], settings: Settings, disk: Disk) -> bool:
    """Choose between the two optimisers by their cost, and by what each can do."""
    sizes = [survey.wavenumber.real * disk.radius for survey in sweep]
    if sizes[-1] > MAX_FITTED_KR:
        return True
    # At one wavenumber, only the direct solver's search finds a start for a strong scatterer.
    is_costly = sum(sizes[index] ** 4 for index in thinned(sizes)) > _COSTLY
    is_possible = not (settings.fit_gain or refused_by(settings, Way.LARGE))
    return settings.auto and len(sweep) > 2 and is_costly and is_possible


def _for_the_direct_solver(sweep: Sequence[Survey], steps: list[str]) -> list[Survey]:
    """Thin a sweep. Of time traces, which offer their whole band, the noisy ends go too."""
    most = _MOST_OF_TRACES if sweep[-1].origin.is_traces else MOST_WAVENUMBERS
    offered, sweep = len(sweep), without_noisy_ends(sweep)
    kept = [sweep[index] for index in thinned([survey.wavenumber.real for survey in sweep], most)]
    if len(kept) < offered:
        steps.append(
            f"fitted {len(kept)} of those, from {kept[0].wavenumber:.4g} to "
            f"{kept[-1].wavenumber:.4g}, as close or noisy ones add little"
        )
    return kept


def _plan(
    engine: Engine,
    sweep: Sequence[Survey],
    settings: Settings,
    disk: Disk,
    equation: str,
    regulariser: Regulariser,
) -> Plan:
    rigs = [
        (survey.wavenumber, as_acquisition(survey.acquisition, disk.radius, survey.wavenumber))
        for survey in sweep
    ]
    grid = Grid(rigs, disk, device=torch.device(settings.device))
    most_kr = MAX_FITTED_KR if engine is GAUSS_NEWTON else _arguments.MAX_ITERATED_KR
    plan = Plan(
        engine,
        grid,
        equation_named(equation),
        background=sweep[-1].measurement.background,
        constraints=Constraints(settings.lossless, settings.floor),
        regulariser=regulariser,
        start_choice=StartChoice(settings.model, settings.rytov) if settings.auto else None,
        magnitudes=sweep[-1].measurement.magnitudes,
        fit_gain=settings.fit_gain,
        conductivity=settings.conductivity,
        options=settings.given,
        surveys=sweep,
        wider_disk=partial(wider_disk, sweep=sweep, pixels=settings.size, most_kr=most_kr),
        tick=Progress(),
    )
    check_memory(plan)
    return plan


def _regulariser(prior: Any, pixels: int, device: torch.device) -> Regulariser:
    if prior is None:
        return Regulariser()
    if (formula := formula_prior(prior)) is not None:
        return Regulariser(formula, sharpens=False)
    denoiser = prior if callable(prior) else read_prior(prior)
    if isinstance(denoiser, nn.Module):
        tensors = [*denoiser.parameters(), *denoiser.buffers()]
        if any(tensor.device != device or tensor.is_inference() for tensor in tensors):
            denoiser = copy.deepcopy(denoiser).to(device)  # the user's own stays where it is
    # A denoiser that cannot work should say so now, and not after the whole fit.
    pixels = getattr(denoiser, "pixels", None) or pixels
    trial = torch.from_numpy(inside_disk(pixels)).float().to(device)
    with torch.no_grad():
        checked_call(denoiser, trial[None, None], Schedule.first_sigma)
    return Regulariser(denoiser=denoiser)
