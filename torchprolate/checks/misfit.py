"""Doubt an image that does not explain its data. benchmarks/auto_range.py checks the limits."""

import math

import numpy as np

from .._checks import flag
from .evidence import Evidence

# What a misfit may hold besides the noise, and the factor by which it may pass the noise.
_FIT = 0.06, 1.15
_WRAPPED_FIT = 0.015, 1.02  # an image whose phase is a whole turn off comes close to the noise
_ONE_PASS = 0.15, 1.0  # a network's image, or a fit from one start
_UNKNOWN_NOISE = 0.1
_MOST_NOISE = 0.6  # noise that fills the data leaves no misfit below 1, so it cannot excuse all
_MOST_ANTENNA_ERROR = 0.15  # real antennas excuse a misfit, but never a false minimum
_ODD = 3.0  # a wavenumber whose misfit is this many times the median is named


def _limit(tolerance: tuple[float, float], noise: float | None, calibration: float) -> float:
    noise = _UNKNOWN_NOISE if noise is None else min(noise, _MOST_NOISE)
    return math.hypot(tolerance[0], tolerance[1] * noise, min(calibration, _MOST_ANTENNA_ERROR))


def _limits(evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """Return the limit of each wavenumber's misfit, and which misfits stand out."""
    searched = _WRAPPED_FIT if evidence.may_wrap else _FIT
    tolerance, misfits = searched if "auto" in evidence.options else _ONE_PASS, evidence.misfits
    pairs = zip(evidence.noises, evidence.calibrations, strict=True)
    limits = np.array([_limit(tolerance, *pair) for pair in pairs])
    return limits, (misfits > _ODD * np.median(misfits)) & (misfits > limits)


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
    if not misfit > (limit := _limit(_ONE_PASS, noise, _UNKNOWN_NOISE * (noise is None))):
        return None
    return (
        f"the misfit {misfit:.2f} is above {limit:.2f}, so the image cannot be trusted: the "
        f"scatterer is probably unlike those the model was trained on. {next_step(frozenset())}"
    )


def misfit_doubt(evidence: Evidence) -> str | None:
    limits, odd = _limits(evidence)
    excess = math.sqrt(np.mean((evidence.misfits / limits)[~odd] ** 2))
    if excess <= 1:
        return None
    misfit = math.sqrt(np.mean(evidence.misfits[~odd] ** 2))
    return (
        f"the misfit {misfit:.2f} is above {misfit / excess:.2f}, so the image cannot be trusted: "
        "the fit probably ended in a false minimum, or the data follow another model. "
        + next_step(evidence.options, len(limits) > 1)
    )


def odd_wavenumber_doubt(evidence: Evidence) -> str | None:
    named = [f"{evidence.rigs[j][0]:.5g}" for j in np.flatnonzero(_limits(evidence)[1]).tolist()]
    if not named:
        return None
    return (
        f"the wavenumber {' and '.join(named)} fits far worse than the rest, so it was given "
        "little weight. Check its data, or leave it out."
    )
