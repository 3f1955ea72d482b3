"""What a few sources' traces show of the pulse: its band, its timing, and how fast it travels."""

from typing import NamedTuple

import numpy as np
from scipy.fft import ifft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import uniform_filter1d
from scipy.stats import siegelslopes

# The band ends where the power falls to these shares of its peak. It reaches further down, as low
# frequencies cost little and keep a fit out of false minima. Checked by benchmarks/ultrasound.py.
_LOW_END, _HIGH_END = 2e-3, 1e-2
_ABOVE_NOISE = 8.0  # times the power of the noise, which the band must keep too
_ALIASED = 0.1  # of the peak's power: so much at half the sampling rate folds into the band
_BEGUN, _BULK = 0.01, 0.1  # of the envelope's peak: where the pulse begins, and where its bulk is
_MOST_ARRIVALS = 400
_SPREAD = 0.2  # of the largest distance: a range of distances that shows the speed
_ON_THE_LINE = 0.05  # of the range of arrival times, by which the median one may miss their line


class Pulse(NamedTuple):
    """The pulse of a set of traces.

    Attributes:
        band: The lowest and the highest frequency that stand clear of the noise, in Hz.
        peak: The strongest frequency.
        speed: At which the direct wave travels; None if the sensors' distances do not show it.
        is_aliased: Whether it is still strong at half the sampling rate.
    """

    band: tuple[float, float]
    peak: float
    speed: float | None
    is_aliased: bool


def find_pulse(
    traces: np.ndarray, time: np.ndarray, distances: np.ndarray, clear: np.ndarray
) -> Pulse:
    """Examine ``(traces, time)``, whose sensors are these distances apart.

    The speed is taken from the `clear` ones, whose paths probably miss the scatterer.
    """
    length = next_fast_len(2 * len(time))
    hertz = rfftfreq(length, time[1] - time[0])
    scaled = traces / np.linalg.norm(traces, axis=1, keepdims=True)
    power = uniform_filter1d(np.mean(abs(rfft(scaled, length)) ** 2, axis=0), 3)
    lowest = 3  # below one and a half cycles in the record, drifts hide the pulse
    peak, floor = lowest + int(power[lowest:].argmax()), _ABOVE_NOISE * np.percentile(power, 5)
    if not power[peak] > 1.5 * floor:
        raise ValueError(
            "its traces show no pulse above their noise. Check that the source fired, and that "
            "the samples run along the axis that is as long as time."
        )
    below = np.flatnonzero(power[:peak] < max(floor, _LOW_END * power[peak]))
    above = np.flatnonzero(power[peak:] < max(floor, _HIGH_END * power[peak]))
    low = max(lowest, below[-1] + 1 if len(below) else 0)
    high = min(peak + above[0] - 1 if len(above) else len(hertz), int(0.9 * len(hertz)))
    band = float(hertz[low]), float(hertz[max(low, high)])
    is_aliased = bool(power[-1] > max(floor, _ALIASED * power[peak]))
    return Pulse(
        band, float(hertz[peak]), _speed(traces[clear], time, distances[clear]), is_aliased
    )


def _envelopes(traces: np.ndarray) -> np.ndarray:
    length = next_fast_len(2 * traces.shape[1])
    return abs(ifft(rfft(traces, length), length))[:, : traces.shape[1]]


def _speed(traces: np.ndarray, time: np.ndarray, distances: np.ndarray) -> float | None:
    """Fit a line to the times at which the envelopes peak, against the distances."""
    some = np.argsort(distances)[:: max(1, len(distances) // _MOST_ARRIVALS)]
    if len(some) < 3 or np.ptp(distances) < _SPREAD * abs(distances).max():
        return None
    envelopes = _envelopes(traces[some]) ** 4
    strongest = envelopes * (envelopes > 0.2 * envelopes.max(axis=1, keepdims=True))
    arrivals = strongest @ time / strongest.sum(axis=1)
    slowness, delay = siegelslopes(arrivals, distances[some])
    miss = np.median(abs(arrivals - delay - slowness * distances[some]))
    return 1 / slowness if miss < _ON_THE_LINE * slowness * np.ptp(distances) else None


def without_cross_talk(traces: np.ndarray) -> np.ndarray:
    """Blank the start of ``(traces, time)`` if one burst comes there in all, as no wave does."""
    envelopes = _envelopes(traces)
    common = np.percentile(envelopes / envelopes.max(axis=1, keepdims=True), 10, axis=0)
    early = common[: len(common) // 8]
    if early.max() < max(_BULK, 5 * np.median(common)):
        return traces
    ended = np.flatnonzero(early[early.argmax() :] < _BULK * early.max())
    if not len(ended):
        return traces
    blanked = traces * (np.arange(len(common)) > early.argmax() + ended[0])
    # In a long record of a small rig, that burst is the direct wave itself.
    later = _envelopes(blanked)[:, 2 * (early.argmax() + ended[0]) :]
    has_wave = np.median(later.max(axis=1) / envelopes.max(axis=1)) > _BULK * 2
    return blanked if has_wave else traces


def pulse_times(traces: np.ndarray, time: np.ndarray, travel: np.ndarray) -> tuple[float, ...]:
    """Return when the pulse begins to leave its source, and when its bulk begins and ends.

    `travel` is the time that the direct wave of each of ``(traces, time)`` takes.
    """
    some = slice(None, None, max(1, len(traces) // _MOST_ARRIVALS))
    emitted = np.arange(time[0] - travel.max(), time[-1] - travel.min(), time[1] - time[0])
    aligned = [
        np.interp(emitted, time - delay, envelope / envelope.max(), 0, 0)
        for envelope, delay in zip(_envelopes(traces[some]), travel[some], strict=True)
    ]
    shape = np.median(aligned, axis=0)
    shape = np.maximum(shape - np.median(shape[shape > 0]), 0)
    begun, bulk = (emitted[shape >= level * shape.max()] for level in (_BEGUN, _BULK))
    return float(begun[0] - (bulk[-1] - bulk[0]) / 2), float(bulk[0]), float(bulk[-1])
