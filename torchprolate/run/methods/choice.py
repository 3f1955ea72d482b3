"""From flat measurements and the settings to the method that inverts them."""

from collections.abc import Sequence
from typing import Any

from ...equations import equation_named
from ...findings import Finding, collecting, doubt, flag, report
from ...inverse.layer import too_few_directions
from ...io.conventions import Conventions
from ...io.formats.variables import check_bytes
from ...io.loading import needs_a_fit
from ...measurement.record import Measurement
from ...measurement.sensors import disagreement
from ...measurement.survey import Survey, mistake_of_sweep
from ..background import with_background
from ..inputs import open_sweep, with_equation
from ..settings import Settings
from .direct import Direct, frequency_for_model
from .fitted import Fitted
from .flat import FlatScans, Inversion
from .outline import Outlining
from .planning import plan_fit

_MOST_SCANS, _MOST_FITTED_SCANS = 256, 64  # in a batch; a fit of more would only delay the output
_BATCH_BYTES = 2**27
_ONLY_OF_IMAGES = ("modes", "cutoff", "equation")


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
    if chosen.model is not None and not (chosen.auto or chosen.refine):
        sweep = [frequency_for_model(sweep, chosen, steps)]

    with collecting() as of_the_method:
        inversion = _inversion(sweep, chosen, steps)
    layer, top = inversion.layer, sweep[-1]
    mistake = _mistake(sweep, inversion, chosen)
    if of_the_method and top.outside_disk(layer.radius):
        # A smaller disk is then no remedy for too few directions.
        aliased = too_few_directions(layer.basis.bandwidth / 2, layer.acquisition.shape, False)
        of_the_method = [
            aliased if aliased and aliased.code == found.code else found for found in of_the_method
        ]
    for finding in filter(None, [mistake, *of_the_method, *settings.without_effect(len(sweep))]):
        report(finding)

    each = 16 * (sum(survey.typical.size for survey in sweep) + layer.image_size**2)
    most = _MOST_FITTED_SCANS if settings.auto else _MOST_SCANS
    batch = settings.batch_size or max(1, min(most, _BATCH_BYTES // each))
    check_bytes(flag("batch_size", batch), min(batch, len(top)) * each)
    scans = FlatScans(inversion, sweep, batch)
    if settings.outline_alone:
        scans.header = {
            key: value for key, value in scans.header.items() if key not in _ONLY_OF_IMAGES
        }
        return scans
    steps.append(
        f"{'used' if chosen.equation else 'assumed'} {equation_named(layer.equation).meaning}"
    )
    if conventions.wave_speed is not None and chosen.equation is None:
        steps.append(
            "took the density as constant; if this is sound and it is not, give "
            f"{flag('equation', 'acoustic')}"
        )
    return scans


def _calibration_steps(sweep: Sequence[Measurement]) -> list[str]:
    fits = [item.origin.calibration for item in sweep if item.origin.calibration is not None]
    if not fits:
        return []
    worst = max(fit.residual for fit in fits)
    return [
        f"subtracted the incident field and calibrated on it, with {fits[-1].kind}; it fits "
        f"that of line sources to {worst:.1%}{' or better' * (len(fits) > 1)}"
    ]


def _check_phases(survey: Survey, settings: Settings) -> None:
    if not survey.measurement.magnitudes:
        return
    if not (settings.auto or settings.refine):
        raise needs_a_fit(survey.origin.name)
    for name in {"fit_gain", "model", "rytov", "outline"} & settings.given:
        raise ValueError(f"{flag(name)} needs phases, but the data are magnitudes.")


def _inversion(sweep: Sequence[Survey], settings: Settings, steps: list[str]) -> Inversion:
    if settings.outline_alone:
        return Outlining.build(sweep, settings, steps, None)
    inversion: Inversion
    if settings.auto or settings.refine:
        inversion = plan_fit(sweep, settings, steps)
    else:
        inversion = Direct.build(sweep[-1], settings, steps)
        if settings.sharpening:
            steps.append(f"sharpened the image by the method {settings.sharpening}")
    return Outlining.build(sweep, settings, steps, inversion) if settings.outline else inversion


def _mistake(sweep: Sequence[Survey], inversion: Inversion, settings: Settings) -> Finding | None:
    """Return the likeliest mistake that the data show before any image is judged."""
    inversion = inversion.beside or inversion if isinstance(inversion, Outlining) else inversion
    if isinstance(inversion, Fitted):
        sweep = inversion.explained
    elif faulty := sweep[-1].faulty:
        return doubt(
            "faulty_sensor",
            f"{disagreement(faulty)}, so the image is in doubt. Store NaN there, or give "
            f"{flag('auto', True)}, which leaves such sensors out.",
        )
    if mistake := mistake_of_sweep(sweep, known_gain=not settings.fit_gain):
        return mistake
    if settings.auto and settings.radius is None:  # a disk that was chosen has been tried already
        return None
    return sweep[-1].outside_disk(inversion.layer.radius)  # the highest wavenumber shows it best
