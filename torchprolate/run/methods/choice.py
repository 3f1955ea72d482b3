"""From flat measurements and the settings to the method that inverts them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _arguments
from ..._memory import check_room
from ...acquisition import line_through, sensor_points
from ...equations import DEFAULT_EQUATION, equation_named
from ...findings import Finding, collecting, flag, no_effect, note, report
from ...hybrid.weights import read_weights
from ...inverse.layer import too_few_directions
from ...io.conventions import Conventions
from ...io.formats.variables import check_bytes
from ...io.loading import needs_a_fit
from ...measurement.mistakes.places import beside_the_disk
from ...measurement.record import Measurement
from ...measurement.sensors import faulty_doubt
from ...measurement.survey import Survey, mistake_of_sweep
from ...options.checks import check_scope
from ...options.scopes import Data, Way
from ...unrolled.weights import is_unrolled
from ..background import with_background
from ..disk import choose_disk
from ..inputs import open_sweep, with_equation
from ..settings import Settings
from .backpropagated import Backpropagated
from .direct import Direct, frequency_for_model
from .echoes import ONLY_ECHOES
from .fitted import Fitted
from .flat import FlatScans, Inversion
from .outline import Outlining
from .planning import plan_fit
from .unrolled import Unrolled

_MOST_SCANS, _MOST_FITTED_SCANS = 256, 64  # in a batch; a fit of more would only delay the output
_BATCH_BYTES = 2**27


def open_flat(
    sources: list[Any], settings: Settings, conventions: Conventions, steps: list[str]
) -> FlatScans:
    """Open flat scans with their method. Choices go into `steps`, and findings are reported."""
    measurements = open_sweep(sources, settings, conventions, steps)
    chosen = with_equation(measurements, settings)
    measurements, chosen = with_background(measurements, chosen, steps)
    steps += _calibration_steps(measurements)
    sweep = [Survey(measurement) for measurement in measurements]
    _check_phases(sweep[-1], chosen)
    if line_through(sweep[-1].acquisition) is not None:
        _check_in_front(sweep[-1], chosen)
    stated = sweep[-1].origin.contrast_radius if sweep[-1].shape else None  # that of a set
    if stated and _is_free_to_choose_a_disk(chosen):
        chosen = replace(chosen, radius=stated)
        steps.append(f"took the radius {stated:.4g}, which the file's contrasts span")
    if sweep[-1].origin.is_traces and _takes_a_unit_radius(chosen):  # which would be a metre
        radius, _, pixels, _ = choose_disk(sweep, chosen, steps)
        chosen = replace(chosen, radius=radius, size=pixels)
    if chosen.model is not None and not (chosen.auto or chosen.refine or is_unrolled(chosen.model)):
        sweep = [frequency_for_model(sweep, chosen, steps)]

    if settings.outline_alone:  # a source's own equation is no option that was given in vain
        check_scope(settings, Way.OUTLINE)
    with collecting() as of_the_method:
        inversion, sweep = _inversion(sweep, chosen, steps)
    canvas, top = inversion.canvas, sweep[-1]
    mistake = _mistake(sweep, inversion, chosen)
    if of_the_method and top.outside_disk(canvas.radius):
        # A smaller disk is then no remedy for too few directions.
        aliased = too_few_directions(
            top.wavenumber.real * canvas.radius, top.acquisition.shape, False
        )
        of_the_method = [
            aliased if aliased and aliased.code == found.code else found for found in of_the_method
        ]
    for finding in filter(None, [mistake, *of_the_method]):
        report(finding)
    if settings.conductivity and len(sweep) == 1:
        report(no_effect("conductivity", "there is only one wavenumber"))

    each = 16 * (sum(survey.typical.size for survey in sweep) + canvas.pixels**2)
    most = _MOST_FITTED_SCANS if settings.auto else _MOST_SCANS
    batch = settings.batch_size or max(1, min(most, _BATCH_BYTES // each))
    check_bytes(flag("batch_size", batch), needed := min(batch, len(top)) * each)
    smaller = f"Give a smaller {flag('batch_size' if min(batch, len(top)) > 1 else 'size')}"
    check_room(f"a batch of {min(batch, len(top))} scans", needed, settings.device, smaller)
    scans = FlatScans(inversion, sweep, batch)
    if settings.outline_alone:
        return scans
    equation = equation_named(canvas.equation or DEFAULT_EQUATION)
    steps.append(f"{'used' if chosen.equation else 'assumed'} {equation.meaning}")
    if top.origin.is_of_sound and chosen.equation is None:
        steps.append(
            "took the density as constant; if this is sound and it is not, give "
            f"{flag('equation', 'acoustic')}"
        )
    return scans


def _check_in_front(survey: Survey, settings: Settings) -> None:
    """Refuse a disk on a line of sensors, and say what they cannot show of a disk before them."""
    rig = survey.acquisition
    points, along = np.concatenate(sensor_points(rig)), line_through(rig) or 1
    across = np.round((points / along).imag / abs(points).max(), 6)
    if across.min() <= 0 <= across.max():
        raise ValueError(
            f"{survey.origin.name}: its sensors stand on a line, and so does the imaging disk. "
            f"Give the {flag('centre')} and the {flag('radius')} of a disk in front of them."
        )
    if not settings.outline_alone:
        report(
            note(
                "only_echoes", f"{survey.origin.name}: {ONLY_ECHOES} Read the image as an outline."
            )
        )


def _is_free_to_choose_a_disk(settings: Settings) -> bool:
    """Tell whether neither the user nor a model of one kR fixes the radius."""
    model = settings.model
    is_of_one_size = not (
        model is None or is_unrolled(model) or read_weights(model)[0].serves_many_sizes
    )
    return settings.radius is None and not is_of_one_size


def _takes_a_unit_radius(settings: Settings) -> bool:
    """Tell whether nothing else would choose the imaging disk."""
    return not (settings.given & {"auto", "radius", "model", "start"} or settings.outline_alone)


def _calibration_steps(sweep: Sequence[Measurement]) -> list[str]:
    fits = [item.origin.calibration for item in sweep if item.origin.calibration is not None]
    if not fits:
        return []
    worst = max(fit.residual for fit in fits)
    return [
        f"subtracted the incident field and calibrated on it, with {fits[-1].kind}; it fits "
        f"that of line sources to {worst:.1%}{' or better' if len(fits) > 1 else ''}"
    ]


def _check_phases(survey: Survey, settings: Settings) -> None:
    if not survey.measurement.magnitudes:
        return
    if not (settings.auto or settings.refine):
        raise needs_a_fit(survey.origin.name)
    check_scope(settings, Data.MAGNITUDES)


def _inversion(
    sweep: list[Survey], settings: Settings, steps: list[str]
) -> tuple[Inversion, list[Survey]]:
    """Return the method, and those wavenumbers that it takes."""
    if settings.outline_alone:
        return Outlining.build(sweep, settings, steps, None), sweep
    inversion: Inversion
    if settings.auto or settings.refine:
        inversion = fitted = plan_fit(sweep, settings, steps)
        sweep = list(fitted.sweep)
    elif is_unrolled(settings.model):
        check_scope(settings, Way.UNROLLED)
        inversion = unrolled = Unrolled.build(sweep, settings, steps)
        sweep = list(unrolled.sweep)
    elif settings.rytov and _is_beyond_the_layer(sweep[-1], settings):
        inversion = Backpropagated.build(sweep[-1], settings, settings.radius or 1.0, steps)
    else:
        check_scope(settings, Way.LAYER if settings.model is None else Way.CORRECTOR)
        inversion = Direct.build(sweep[-1], settings, steps)
        if settings.sharpening:
            steps.append(f"sharpened the image by the method {settings.sharpening}")
    if settings.outline:
        inversion = Outlining.build(sweep, settings, steps, inversion)
    return inversion, sweep


def _is_beyond_the_layer(survey: Survey, settings: Settings) -> bool:
    return survey.wavenumber.real * (settings.radius or 1.0) > _arguments.MAX_SIZE_PARAMETER


def _mistake(sweep: Sequence[Survey], inversion: Inversion, settings: Settings) -> Finding | None:
    """Return the likeliest mistake that the data show before any image is judged."""
    if isinstance(inversion, Outlining) and inversion.beside is not None:
        inversion = inversion.beside
    if isinstance(inversion, Fitted):
        sweep = inversion.examined
    elif sweep[-1].faulty and (len(sweep[-1]) == 1 or not settings.has_misfit):
        return faulty_doubt(sweep[-1].faulty)  # in any other stack, the judge sees each scan's own
    if mistake := mistake_of_sweep(sweep, known_gain=not settings.fit_gain):
        is_of_the_reader = mistake in sweep[-1].measurement.findings
        return (not is_of_the_reader and beside_the_disk(sweep, not settings.fit_gain)) or mistake
    if settings.auto and settings.radius is None:  # a disk that was chosen has been tried already
        return None
    return sweep[-1].outside_disk(inversion.canvas.radius)  # the highest wavenumber shows it best
