"""The largest misfit that a right image can have. benchmarks/verdict.py checks the constants.

    limit² = model_error² + (noise_factor · random part)²

The *random part* is what no wrong image can cause: white noise, and each antenna's own errors.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..acquisition import Acquisition
from ..measurement.noise import UNKNOWN_NOISE
from ..measurement.residual import random_part


class Tolerance(NamedTuple):
    """The two allowances in the formula above."""

    model_error: float
    noise_factor: float


CONVERGED = Tolerance(0.06, 1.2)  # for a fit that tried several starts
ONE_PASS = Tolerance(0.15, 1.0)  # for a network's image, or a fit from one start or by subsets
_VOLUME = Tolerance(0.12, 1.2)  # the model of a volume leaves out reflections
# An image whose phase is a whole turn off can fit almost as well as the true one, so an image that
# looks like one must reach the noise more closely.
_WRAPPED = Tolerance(0.015, 1.02)
OBSTACLE_ERROR = 0.1  # pixels make a wall that is neither sharp nor quite closed, above all in TE
_EXCUSED = 2 * UNKNOWN_NOISE  # where the data do not show their noise, a doubt must allow for more
_MOST_NOISE = 0.6  # noise that fills the data leaves no misfit below 1, so it cannot excuse all
# No laboratory misses the exact model by more. Nor may more pass for noise that is not seen to be
# white.
MOST_MODEL_ERROR = 0.3
_MOST_ANTENNA_ERROR = 0.15  # real antennas excuse a misfit, but never a false minimum
# A rig with random errors has smooth ones too: this many times its antennas' errors, together with
# this share of its white noise. They are allowed over a sweep, where no false minimum fits so well.
_SMOOTH_ERRORS, _SHARE_OF_NOISE = 1.6, 0.5


@dataclass(frozen=True, kw_only=True)
class Agreement:
    """The measured data at one wavenumber, beside those of an image.

    Attributes:
        wavenumber: k.
        rig: The sensors.
        radius: Of the imaging disk.
        data: As measured, with NaN where they were not, or were left out.
        predicted: The data of the image.
        misfit: Their distance, relative to the data.
        noise: Likewise relative, as reciprocity shows it; None where it does not.
        calibration_error: How far the measured incident field is from that of line sources.
        has_phases: Whether the data are fields, not magnitudes.
    """

    wavenumber: complex
    rig: Acquisition
    radius: float
    data: np.ndarray
    predicted: np.ndarray
    misfit: float
    noise: float | None = None
    calibration_error: float = 0.0
    has_phases: bool = True

    @property
    def usual_noise(self) -> float:
        """The noise that reciprocity shows, or else the white noise of the residual."""
        return self.random_errors[0] if self.noise is None else self.noise

    @cached_property
    def random_errors(self) -> tuple[float, float]:
        """The white noise and the antennas' own errors, both relative to the data."""
        white, blemish = None, 0.0
        if self.has_phases:
            geometry = self.wavenumber, self.rig, self.radius
            white, blemish = random_part(self.data, self.predicted, *geometry)
        if white is None:
            white = _EXCUSED if self.noise is None else min(self.noise, MOST_MODEL_ERROR)
        return white, blemish


def fit_limit(agreement: Agreement, tolerance: Tolerance, is_swept: bool) -> float:
    """Return the limit for a fit of flat data, at one of its wavenumbers."""
    white, blemish = agreement.random_errors
    rig_error = math.hypot(blemish, min(agreement.calibration_error, _MOST_ANTENNA_ERROR))
    if is_swept:
        rig_error = _SMOOTH_ERRORS * math.hypot(rig_error, _SHARE_OF_NOISE * white)
    rig_error = min(rig_error, MOST_MODEL_ERROR / tolerance.noise_factor)
    return _limit(tolerance, math.hypot(min(white, _MOST_NOISE), rig_error))


def instrument_error(agreement: Agreement, is_swept: bool) -> float:
    """Return the random part alone."""
    return fit_limit(agreement, Tolerance(0.0, 1.0), is_swept)


def wrapped_limit(agreement: Agreement) -> float:
    """Return that for an image whose phase may be a whole turn off."""
    return _limit(_WRAPPED, agreement.usual_noise)


def volume_limit(noise: float) -> float:
    """Return the limit for a volume."""
    return _limit(_VOLUME, min(noise, _MOST_NOISE))


def _limit(tolerance: Tolerance, random: float) -> float:
    return math.hypot(tolerance.model_error, tolerance.noise_factor * random)
