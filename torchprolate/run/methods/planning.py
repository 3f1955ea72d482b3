"""Setting up a fit: its plan from the settings, and its disk from the typical scan."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import nn

from ... import _arguments
from ..._memory import check_room_for_disk
from ...acquisition import as_acquisition
from ...equations import DEFAULT_EQUATION, equation_named
from ...equations.equation import Constraints
from ...findings import flag, note, report
from ...fitting.priors import formula_prior
from ...fitting.priors.denoiser import Schedule, checked_call
from ...fitting.priors.learned import read_prior
from ...hybrid.matching import check_same_equation
from ...hybrid.weights import read_weights
from ...io.images import disk_image
from ...measurement.disk_image import DiskImage
from ...measurement.survey import Survey
from ...pixels import inside_disk
from ...search.grid import Disk, Grid, pixels_under
from ...search.plan import Plan, Regulariser
from ...search.starts import StartChoice
from ...unrolled.weights import is_unrolled
from ..disk import (
    DEFAULT_PIXELS,
    MAX_FITTED_KR,
    MOST_ENLARGEMENTS,
    check_kr,
    choose_cutoff,
    choose_disk,
)
from ..inputs import MOST_WAVENUMBERS, thinned, without_noisy_ends
from ..settings import Settings
from .direct import Direct
from .fitted import Fitted, Progress
from .large import FittedBySubsets
from .unrolled import Unrolled

# The direct solver's cost grows as the sum of (kR)⁴ over a sweep. Beyond this it needs about a
# minute, several times what the other optimiser does. Checked by benchmarks/ultrasound.py.
_COSTLY = 5e7
_BYTES_OF_A_LARGE_FIT = 3500  # for each (kR)², as benchmarks/ultrasound.py measures them
_MOST_OF_TRACES = 6  # frequencies: more took twice the time, and gave the same image


def plan_fit(
    sweep: Sequence[Survey], settings: Settings, steps: list[str]
) -> Fitted | FittedBySubsets:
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
        large = FittedBySubsets(
            _plan(sweep, settings, disk, equation, regulariser), sweep, cutoff, placed
        )
        kr = top.wavenumber.real * disk.radius
        needed = _BYTES_OF_A_LARGE_FIT * kr**2
        check_room_for_disk(f"a fit at kR = {kr:.3g}", needed, settings.device, disk.radius)
        steps.append("fitted a few sources at a time, on the iterative solver, as kR is large")
        if is_large:
            return large
        large = large.with_typical_scan()
        if large.typical and not large.typical.findings and large.typical.candidate.excess <= 1:
            return large
        steps[-1] += "; that image did not explain the data, so the direct solver took over"
    sweep = _for_the_direct_solver(sweep, steps)
    start: DiskImage | Direct | Unrolled | None = direct or placed
    if unrolls:  # its image is then a start like the user's own
        start = Unrolled.on_disk(sweep, settings, disk.radius, disk.pixels)
        steps.append(f"took the image of the model {settings.model} as a start")
        settings = replace(settings, model=None, passes=None)
    fitted = Fitted(
        _plan(sweep, settings, disk, equation, regulariser),
        sweep,
        settings,
        cutoff,
        start,
    )
    fitted.plan.check_memory()
    return _after_the_typical_scan(fitted, steps) if settings.auto else fitted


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
    obstacles = settings.given & {"background", "model", "sharpen", "sharpen_method"}
    obstacles |= {"equation"} if settings.equation not in (None, DEFAULT_EQUATION) else set()
    if sizes[-1] > MAX_FITTED_KR and obstacles:
        raise ValueError(
            f"kR is {sizes[-1]:.4g}, but with {flag(min(obstacles))} fitting the full model is out "
            f"of reach above {MAX_FITTED_KR:g}. Leave it out, or give a smaller {flag('radius')} "
            f"or a lower {flag('frequency')}."
        )
    if sizes[-1] > MAX_FITTED_KR:
        return True
    # At one wavenumber, only the direct solver's search finds a start for a strong scatterer.
    is_costly = sum(sizes[index] ** 4 for index in thinned(sizes)) > _COSTLY
    return settings.auto and len(sweep) > 2 and is_costly and not (obstacles or settings.fit_gain)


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
    sweep: Sequence[Survey], settings: Settings, disk: Disk, equation: str, regulariser: Regulariser
) -> Plan:
    rigs = [
        (survey.wavenumber, as_acquisition(survey.acquisition, disk.radius, survey.wavenumber))
        for survey in sweep
    ]
    grid = Grid(rigs, disk, device=torch.device(settings.device))
    return Plan(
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
        tick=Progress(),
    )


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


def _after_the_typical_scan(fitted: Fitted, steps: list[str]) -> Fitted:
    """Fit the typical scan, and enlarge a disk that was guessed until it holds that scatterer."""
    data = [torch.from_numpy(survey.typical)[None] for survey in fitted.sweep]
    ((scan, start),) = fitted.scans_and_starts(data, [0])
    (solution,) = fitted.run([fitted.explain(scan, start)])
    for _ in range(MOST_ENLARGEMENTS if fitted.settings.radius is None else 0):
        (wider,) = fitted.run([fitted.beyond_the_disk(solution, scan, start)])
        if wider is None:
            break
        disk = wider.solution.plan.grid.disk
        solution = replace(wider.solution, findings=solution.findings)
        fitted = replace(fitted, plan=fitted.plan.on_disk(disk))
        ((_, start),) = fitted.scans_and_starts(data, [0])
        steps.append(f"enlarged the radius to {disk.radius:.4g}, as the scatterer left the disk")
    return replace(fitted, typical=solution)
