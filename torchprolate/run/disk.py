"""What the settings leave open: the imaging disk, the pixels and the cutoff."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.fft import next_fast_len

from .. import _arguments
from ..acquisition import nearest_sensor
from ..findings import collecting, flag
from ..inverse.layer import LowRankInverse
from ..measurement.support import radius_for, support_radius, widened
from ..measurement.survey import Survey
from ..prolate.basis import paper_cutoff
from ..search.grid import Disk
from .settings import Settings

# A step costs (kR)⁴ in time and (kR)³ in memory: here about 20 s on two cores, and 2 GiB.
MAX_FITTED_KR = 128.0
LEAST_ITERATED_KR = 50.0  # below it the direct solver is the cheaper one for any sweep
DEFAULT_PIXELS, DEFAULT_CUTOFF = 64, 0.1
# Where the data do not show the radius: the largest kR, and share of the nearest sensor's distance.
_BLIND_KR, _BLIND_CLEARANCE = 40, 0.7
_CLEARANCE = 0.9  # of the nearest sensor's distance, which the disk never passes
_FOR_CORNERS = 1.03  # a margin for large bodies, whose echoes no calibration quite spares
_WIDER, _HARDLY_WIDER, MOST_ENLARGEMENTS = 1.4, 1.05, 3
_SAMPLED_SCANS, _SAMPLED_ENTRIES = 256, 2**21
_TELLING_WAVENUMBERS = 3  # the highest that show a radius, of which the median is taken
_PIXELS_PER_KR, _LEAST_PIXELS = 4, 96  # over twelve pixels to the wavelength


def check_kr(kr: float, most: float = MAX_FITTED_KR) -> None:
    """Refuse at once a fit that would run for hours."""
    if kr > most:
        raise ValueError(
            f"kR is {kr:.4g}, but fitting the full model is out of reach above {most:g}. Give a "
            f"smaller {flag('radius')} if the scatterer fits, or a lower {flag('frequency')}, or "
            f"take a quick look with {flag('rytov', True)}."
        )


def well_sampled(sweep: Sequence[Survey]) -> Sequence[Survey]:
    """Return those wavenumbers of time traces at which the sensors stand close enough to judge by.

    Any other sweep was chosen by its user, and is returned whole.
    """
    if not sweep[-1].origin.is_traces:
        return sweep
    rig = sweep[-1].acquisition
    most = min(max(rig.shape) / 2, MAX_FITTED_KR) / nearest_sensor(rig)
    return [survey for survey in sweep if survey.wavenumber.real <= most] or sweep[:1]


def choose_cutoff(settings: Settings, survey: Survey, steps: list[str]) -> float:
    """Return the cutoff of the fixed layer."""
    if settings.cutoff != "auto":
        return DEFAULT_CUTOFF if settings.cutoff is None else settings.cutoff  # type: ignore[return-value]
    if survey.noise is None:
        raise ValueError(
            f"{survey.origin.name} has too few reciprocal pairs to estimate the noise for "
            f"{flag('cutoff', 'auto')}. Give a number."
        )
    # The paper's level δ is the half-width of a uniform distribution.
    level = min(paper_cutoff(full_model=True), math.sqrt(3) * survey.noise)
    cutoff = max(paper_cutoff(), paper_cutoff(level))
    steps.append(f"noise level {level:.3f}, so the cutoff is {cutoff:.3f}")
    return cutoff


def _support(survey: Survey) -> float | None:
    """Return the largest radius among scans from all over a stack."""
    if (survey.origin.reach or 0) * survey.wavenumber.real > MAX_FITTED_KR:
        return survey.origin.reach  # a sinogram's shadow shows it far more quickly
    count = min(len(survey), _SAMPLED_SCANS, _SAMPLED_ENTRIES // survey.typical.size + 1)
    places = np.linspace(0, len(survey) - 1, count).astype(int).tolist() if len(survey) > 1 else []
    if not places or survey.measurement.magnitudes:
        return survey.support
    sample = [survey.screened, *(survey.read(place, place + 1)[0].numpy() for place in places)]
    return support_radius(np.stack(sample), survey.wavenumber, survey.acquisition)


def choose_disk(sweep: Sequence[Survey], settings: Settings, steps: list[str]) -> Disk:
    """Choose the disk and the pixels from the data, where the settings leave them open."""
    top, nearest = sweep[-1].wavenumber.real, _nearest(sweep)
    if settings.radius is not None and settings.auto:
        check_kr(top * settings.radius, _arguments.MAX_ITERATED_KR)
    # High wavenumbers show the radius best, unless the sensors are too few for them.
    found: list[tuple[float, float]] = []
    is_large = top * (settings.radius or 0) > MAX_FITTED_KR  # then no later step needs the support
    for survey in reversed([] if is_large else well_sampled(sweep)):
        if len(found) < _TELLING_WAVENUMBERS and (support := _support(survey)) is not None:
            least = radius_for(support, survey.wavenumber)
            wider = least * _FOR_CORNERS
            if top * least <= LEAST_ITERATED_KR or not survey.origin.is_traces:
                wider = widened(survey.screened, survey.wavenumber, survey.acquisition, least)
                wider = min(
                    wider,
                    max(MAX_FITTED_KR / top, least * _FOR_CORNERS * (top * least > MAX_FITTED_KR)),
                )
            found.append((max(least, wider), support))
    if found:
        radius, support = sorted(found)[len(found) // 2]
        why = f"as the data's angular bandwidth puts most of the scatterer within {support:.3g}"
    else:
        radius = support = max(sweep[0].acquisition.shape) / 2 / sweep[0].wavenumber.real
        radius = support = min(radius, _BLIND_KR / top, _BLIND_CLEARANCE * nearest)
        why = "about what this rig can image, as the data do not show the scatterer's size"
    if settings.radius is not None:
        radius = settings.radius
    else:
        if radius > _CLEARANCE * nearest:
            radius, why = _CLEARANCE * nearest, "as large as the nearest sensor allows"
        radius = float(f"{radius * top:.3g}") / top  # so that no unit of length changes the tables
        if settings.auto:
            check_kr(radius * top, _arguments.MAX_ITERATED_KR)
        steps.append(f"radius {radius:.4g} (kR = {radius * top:.3g}), {why}")
    pixels = settings.size or pixels_for(top * radius)
    if settings.size is None:
        steps.append(
            f"{pixels} pixels across, {np.pi * pixels / (top * radius):.0f} to the wavelength"
        )
    if settings.radius is None:
        return Disk(radius, min(support, radius), pixels, is_guessed=not found)
    return Disk(radius, support, pixels)


def pixels_for(kr: float) -> int:
    """Return how many pixels lie across an automatic reconstruction."""
    pixels = 2 * next_fast_len(math.ceil(_PIXELS_PER_KR * kr / 2), True)
    return min(max(_LEAST_PIXELS, pixels), _arguments.MAX_IMAGE_SIZE)


def wider_disk(
    disk: Disk, sweep: Sequence[Survey], pixels: int | None, most_kr: float = MAX_FITTED_KR
) -> Disk | None:
    """Return the next larger disk to try, if the sensors and the limit of kR leave room."""
    top = sweep[-1].wavenumber.real
    radius = min(_WIDER * disk.radius, _CLEARANCE * _nearest(sweep), most_kr / top)
    radius = float(f"{radius * top:.3g}") / top
    if radius < _HARDLY_WIDER * disk.radius:
        return None
    support, pixels = max(disk.radius, disk.support), pixels or pixels_for(top * radius)
    return Disk(radius, support, pixels, disk.is_guessed)


def _nearest(sweep: Sequence[Survey]) -> float:
    return min(nearest_sensor(survey.acquisition) for survey in sweep)


def bare_layer(
    wavenumber: complex, disk: Disk, cutoff: float, equation: str, device: torch.device
) -> LowRankInverse:
    """Return a layer that only lends a result its modes and pixels."""
    with collecting():  # it inverts nothing, so any rig will do
        arguments = wavenumber.real, 1, disk.radius, cutoff, disk.pixels, "spectral"
        return LowRankInverse(*arguments, torch.float32, device, equation=equation)
