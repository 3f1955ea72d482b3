"""Doubt an image that does not explain its data. benchmarks/verdict.py checks the limits."""

import math

import numpy as np

from .._checks import flag
from .conventions import MOST_ENTRIES
from .distances import distance_doubt
from .evidence import Evidence
from .noise import UNKNOWN_NOISE
from .residual import random_part
from .support import support_radius

# What a misfit may hold besides its random part, and the factor by which it may pass that.
_FIT = 0.06, 1.2
_WRAPPED_FIT = 0.015, 1.02  # an image whose phase is a whole turn off comes close to the noise
_ONE_PASS = 0.15, 1.0  # a network's image, or a fit from one start
_OBSTACLE_ERROR = 0.1  # pixels make a wall that is neither sharp nor quite closed, above all in TE
_EXCUSED = 2 * UNKNOWN_NOISE  # where the data do not show their noise, a doubt must allow for more
_MOST_NOISE = 0.6  # noise that fills the data leaves no misfit below 1, so it cannot excuse all
# No laboratory misses the exact model by more. Nor may more pass for noise that is not seen to be
# white.
MOST_MODEL_ERROR = 0.3
_MOST_ANTENNA_ERROR = 0.15  # real antennas excuse a misfit, but never a false minimum
# A rig with blemishes has smooth errors too. Over a sweep, no false minimum fits so well.
_SMOOTH_ERRORS = 1.6

ALL_ZERO = "the data are all zero, as if never written, so the empty image cannot be trusted."


def _limit(evidence: Evidence, index: int) -> float:
    """Return the largest misfit of a right image at one wavenumber."""
    pair, noise = (evidence.data[index], evidence.predicted[index]), evidence.noises[index]
    white, blemish = None, 0.0
    if evidence.phases:
        white, blemish = random_part(*pair, *evidence.rigs[index], evidence.radius)
    if white is None:
        white = _EXCUSED if noise is None else min(noise, MOST_MODEL_ERROR)
    if evidence.may_wrap:
        return math.hypot(_WRAPPED_FIT[0], _WRAPPED_FIT[1] * (white if noise is None else noise))
    floor, factor = _FIT if "auto" in evidence.options else _ONE_PASS
    floor = max(floor, _OBSTACLE_ERROR * evidence.has_obstacle)
    rig_error = math.hypot(blemish, min(evidence.calibrations[index], _MOST_ANTENNA_ERROR))
    if len(evidence.rigs) > 1:
        rig_error = _SMOOTH_ERRORS * math.hypot(rig_error, 0.5 * white)
    random = math.hypot(min(white, _MOST_NOISE), min(rig_error, MOST_MODEL_ERROR / factor))
    return math.hypot(floor, factor * random)


def excess_of(evidence: Evidence) -> float:
    """Return the misfit over the largest that a right image could have."""
    limits = [_limit(evidence, index) for index in range(len(evidence.rigs))]
    return math.sqrt(np.mean((evidence.misfits / limits) ** 2))


def next_step(options: frozenset[str], swept: bool = False) -> str:
    """Return what to try after a large misfit. It never names an option that was given."""
    check = "Check the conventions, and whether the scatterer needs a larger radius"
    if "auto" not in options:
        other = "" if "refine" in options else f" or {flag('refine', True)}"
        return f"{check}; then try {flag('auto', True)}{other}."
    bounded = bool({"lossless", "min_contrast"} & options)
    tries = {
        "dropping the bounds": bounded,
        "all the starts, not Rytov's alone": "rytov" in options,
        f"{flag('fit_gain', True)} if the data are uncalibrated": "fit_gain" not in options,
        flag("conductivity", True): swept and not bounded and "conductivity" not in options,
        "lower frequencies, or a model trained on such scatterers, if it is too strong": True,
    }
    return f"{check}; then try {'; or '.join(text for text, apt in tries.items() if apt)}."


def model_doubt(misfit: float, noise: float | None) -> str | None:
    """Judge a hybrid model's image by its misfit."""
    limit = math.hypot(_ONE_PASS[0], _ONE_PASS[0] if noise is None else min(noise, _MOST_NOISE))
    if not misfit > limit:
        return None
    return (
        f"the misfit {misfit:.2f} is above {limit:.2f}, so the image cannot be trusted: the "
        f"scatterer is probably unlike those the model was trained on. {next_step(frozenset())}"
    )


def misfit_doubt(evidence: Evidence) -> str | None:
    if not any(np.nansum(abs(one)) for one in evidence.data):
        return ALL_ZERO
    if (excess := excess_of(evidence)) <= 1:
        return None
    misfit = math.sqrt(np.mean(evidence.misfits**2))
    scan, (k, rig) = evidence.data[0], evidence.rigs[0]
    support = support_radius(scan[None], k, rig) if scan.size <= MOST_ENTRIES else None
    known_gain = "fit_gain" not in evidence.options and evidence.phases
    rival = known_gain and distance_doubt(scan, k, rig, evidence.noises[0], support, None, True)
    verdict = (
        f"the misfit {misfit:.2f} is above {misfit / excess:.2f}, so the image cannot be trusted"
    )
    return f"{verdict}: " + (
        rival
        or "the fit probably ended in a false minimum, or the data follow another model. "
        + next_step(evidence.options, len(evidence.rigs) > 1)
    )


def volume_misfit_doubt(misfit: float, noise: float) -> str | None:
    """Judge the fit of a volume, whose model leaves out reflections."""
    if misfit <= (limit := math.hypot(_ONE_PASS[0], _FIT[1] * min(noise, _MOST_NOISE))):
        return None
    return (
        f"the misfit {misfit:.2f} is above {limit:.2f}, so the volume cannot be trusted. Check the "
        "turns, the line_distance and the time convention, and that the sample stays in place and "
        "within the detector. Else it is too strong."
    )
