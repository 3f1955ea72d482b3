"""The option `background`: a known contrast, to which a fit adds what the data ask for."""

from dataclasses import replace

import torch

from .. import _arguments
from ..equations import DEFAULT_EQUATION
from ..findings import flag
from ..io.images import disk_image
from ..measurement.background import background_on_disk, without_background
from ..measurement.record import Measurement
from .disk import check_kr
from .settings import Settings


def with_background(
    sweep: list[Measurement], settings: Settings, steps: list[str]
) -> tuple[list[Measurement], Settings]:
    """Take any known background out of a sweep. The settings then have the radius of its disk."""
    given = sweep[-1].background if settings.background is None else settings.background
    if given is None:
        return sweep, settings
    settings, image = replace(settings, background=given), disk_image(given, "background")
    radius = settings.radius or image.radius or (None if settings.auto or settings.model else 1.0)
    if radius is None:
        raise ValueError(
            f"{flag('background')} spans the imaging disk, so that must be known. Give its "
            f"{flag('radius')}."
        )
    if settings.fit_gain and sweep[-1].origin.calibration is None:
        raise ValueError(
            f"{flag('background')} needs data of a known scale, which {flag('fit_gain', True)} "
            f"denies. Calibrate them on a reference scan, with {flag('incident')}."
        )
    top = sweep[-1].wavenumber.real
    check_kr(_arguments.size_parameter(top, radius))
    contrast, reduced = background_on_disk(image, radius, sweep[-1].acquisition.centre), []
    for measurement in sweep:
        loss = top / measurement.wavenumber.real if settings.conductivity else 1.0
        seen = torch.complex(contrast.real, loss * contrast.imag)
        reduced.append(
            without_background(measurement, seen, radius, settings.equation or DEFAULT_EQUATION)
        )
    steps.append("took the known background into the model, and fitted what is added to it")
    return reduced, replace(settings, radius=radius)
