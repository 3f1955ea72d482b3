"""Time traces of a pulse, from the scattered fields at each of its frequencies."""

import math
from collections.abc import Callable

import numpy as np

from ..acquisition import Acquisition
from .calibration import direct_wave

_AT_THE_ENDS = 0.1  # the pulse's amplitude at the ends of its band, over that in the middle
_FAINTEST = 1e-3  # weaker frequencies are not simulated
_WIDTHS = 4.0  # of the pulse's Gaussian envelope, on each side of its middle


def simulated_traces(
    scattered: Callable[[float], np.ndarray],
    rig: Acquisition,
    radius: float,
    band: tuple[float, float],
    speed: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the total field ``(receivers, sources, time)`` and its times.

    Args:
        scattered: Gives the scattered field of unit sources at a wavenumber.
        rig: Line sources and receivers at a finite distance.
        radius: Of a disk that holds the scatterer. The record outlasts its direct echoes.
        band: Of a Gaussian pulse, in Hz.
        speed: The background's.
    """
    middle, spread = np.mean(band), np.ptp(band) / 2 / math.sqrt(-2 * math.log(_AT_THE_ENDS))
    delay = _WIDTHS / (2 * np.pi * spread)
    longest = sum(float(side.max()) for side in rig.distances) + 3 * radius
    duration = longest / speed + 2 * delay
    highest = middle + spread * math.sqrt(-2 * math.log(_FAINTEST))
    count = math.ceil(2.5 * highest * duration) | 1
    count += 2 * (count in rig.shape)  # so that the axis of time is known by its length
    hertz = np.arange(count // 2 + 1) / duration
    pulse = np.exp(-0.5 * ((hertz - middle) / spread) ** 2 + 2j * np.pi * hertz * delay)
    spectra = np.zeros((*rig.shape, len(hertz)), np.complex64)
    for index in np.flatnonzero((abs(pulse) > _FAINTEST) & (hertz > 0))[::-1]:
        k = 2 * np.pi * hertz[index] / speed
        spectra[..., index] = pulse[index] * np.nan_to_num(direct_wave(k, rig)[0] + scattered(k))
    traces = np.fft.irfft(spectra.conj(), count)  # time goes as exp(-iωt)
    return traces.astype(np.float32), np.arange(count) * duration / count
