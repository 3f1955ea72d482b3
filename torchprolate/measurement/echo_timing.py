"""What the traces of a pulse-echo rig show of its pulse: the band, and when it is sent."""

from typing import NamedTuple

import numpy as np
from scipy.fft import rfft, rfftfreq
from scipy.ndimage import maximum_filter, uniform_filter1d
from scipy.optimize import minimize

from ..inverse.delay_and_sum import SAMPLES_PER_PERIOD, Echoes, analytic, delay_and_sum

_SAMPLED_PAIRS = 200
_BAND = 0.15, 2.5  # times the strongest frequency: what even Ricker's wavelet keeps within
_LATEST = 3.0  # in its own lengths: a pulse that begins at the time 0 has its centre before this
# Of the strongest value in a typical trace. A burst above the first of these is the direct wave, if
# it is early or moves out at the wave speed. An early one above the second is the source's ringing.
_DIRECT, _RINGING = 0.8, 0.2
_FOCUSED_REFLECTORS = 5


class EchoPulse(NamedTuple):
    """The pulse of a set of echoes.

    Attributes:
        hertz: Its central frequency.
        length: In seconds, at half its height.
    """

    hertz: float
    length: float

    @property
    def band(self) -> tuple[float, float]:
        return _BAND[0] * self.hertz, _BAND[1] * self.hertz


def echo_pulse(echoes: Echoes) -> EchoPulse:
    """Return the pulse, from the frequencies with at least half of the strongest amplitude."""
    traces, length = echoes.some(_SAMPLED_PAIRS).traces.astype(float), 2 * len(echoes.time)
    spectra = rfft(traces / np.linalg.norm(traces, axis=1, keepdims=True), length)
    power, hertz = np.mean(abs(spectra) ** 2, axis=0), rfftfreq(length, echoes.step)
    power[:3] = 0  # below one and a half cycles in the record, drifts hide the pulse
    power = uniform_filter1d(power, 1 + 2 * (int(power.argmax()) // 16))  # echoes ripple it
    strong = power >= power.max() / 4
    centre = float(np.average(hertz[strong], weights=power[strong]))
    return EchoPulse(centre, 0.88 / (strong.sum() * hertz[1]))  # as for a Gaussian


class DirectWave(NamedTuple):
    """What comes before the echoes. Times count from when a pulse sent at 0 would arrive.

    Attributes:
        end: Until then, a trace holds no echo that could be seen.
        centre: That of the pulse, if the direct wave itself was recorded.
    """

    end: float = -np.inf
    centre: float | None = None


def find_direct_wave(echoes: Echoes, pulse: EchoPulse, speed: float) -> DirectWave:
    """Look for a burst that all the traces share, once each is shifted by its direct path."""
    some = echoes.some(_SAMPLED_PAIRS)
    signals, step = analytic(some.traces, some.step, pulse.band, SAMPLES_PER_PERIOD * pulse.hertz)
    time, travel = some.time[0] + step * np.arange(signals.shape[1]), some.offsets / speed
    shifted = np.arange(time[0] - np.median(travel), time[-1] - np.median(travel), step)
    envelopes = abs(signals) / abs(signals).max(axis=1, keepdims=True)
    aligned = [
        np.interp(shifted, time - delay, one, 0, 0)
        for one, delay in zip(envelopes, travel, strict=True)
    ]
    shape, centre = np.median(aligned, axis=0), None
    peak, is_early = int(shape.argmax()), shifted < (_LATEST + 1) * pulse.length
    moves_out = np.ptp(travel) > 2 * pulse.length
    if shape[peak] > _DIRECT and (moves_out or (is_early[peak] and travel.min() > 0)):
        # A clipped wave has no peak, but is still as long before its centre as after it.
        weights = (
            shape**2
            * (shape > shape[peak] / 2)
            * (abs(shifted - shifted[peak]) < _LATEST * pulse.length)
        )
        centre = float(np.average(shifted, weights=weights))
    else:
        peak = int((early := shape * is_early).argmax())
        if early[peak] < _RINGING:
            return DirectWave()
    later = uniform_filter1d(shape, max(1, round(pulse.length / step / 2)))[peak:]
    rising = np.flatnonzero((np.diff(later) >= 0) & (later[:-1] < later[0] / 2))
    return DirectWave(float(shifted[peak + rising[0]]) if len(rising) else -np.inf, centre)


def without_direct_wave(
    echoes: Echoes, direct: DirectWave, pulse: EchoPulse, speed: float
) -> Echoes:
    """Fade each trace in where its direct wave ends."""
    if direct.end == -np.inf:
        return echoes
    since = echoes.time.astype(np.float32) - (direct.end + echoes.offsets[:, None] / speed).astype(
        np.float32
    )
    return echoes._replace(traces=echoes.traces * (2 / float(pulse.length) * since).clip(0, 1))


def best_focus(echoes: Echoes, pulse: EchoPulse, speed: float, points: np.ndarray) -> float:
    """Return the time of the pulse's centre at which the strongest reflectors focus best.

    A later pulse puts a reflector nearer to the sensors, where its echoes would arrive along a
    more curved front. `points` are a square of places ``(y, x)``, with NaN where none may lie.
    """
    some, guess = echoes.some(_SAMPLED_PAIRS), _LATEST * pulse.length / 2
    image, allowed = np.zeros(points.shape), np.isfinite(points)
    early = some._replace(time=some.time - guess)
    image[allowed] = delay_and_sum(early, points[allowed], speed, pulse.band, pulse.hertz)
    peaks = np.flatnonzero((image == maximum_filter(image, 7)) & (image > image.max() / 3))
    signals, step = analytic(some.traces, some.step, pulse.band, SAMPLES_PER_PERIOD * pulse.hertz)
    turn = 2j * np.pi * pulse.hertz * step
    slow = np.pad(signals * np.exp(-turn * np.arange(signals.shape[1])), ((0, 0), (0, 2)))
    rows, middle, wavelength = np.arange(len(slow)), some.sensors.mean(), speed / pulse.hertz

    def loss(change: np.ndarray, start: complex) -> float:
        """It moves by wavelengths, and is delayed by pulse lengths at the same time of flight."""
        delay, outward = change[2] * pulse.length, np.exp(1j * np.angle(start - middle))
        place = start + wavelength * complex(*change[:2]) - outward * speed * (delay - guess) / 2
        paths = abs(some.sensors - place)[some.pairs].sum(axis=1)
        samples = ((paths / speed + delay - some.time[0]) / step).clip(0, signals.shape[1])
        below = samples.astype(int)
        values = slow[rows, below] + (samples - below) * (slow[rows, below + 1] - slow[rows, below])
        return -float(abs(values @ np.exp(turn * samples))) / scale

    delays, heights, scale = [], [], float(abs(signals).max(axis=1).sum())
    simplex = np.array([0, 0, _LATEST / 2]) + np.vstack([np.zeros(3), np.diag([0.3, 0.3, 0.5])])
    settings = {"initial_simplex": simplex, "xatol": 0.01, "fatol": 1e-6}
    bounds = [(None, None), (None, None), (0, _LATEST)]
    for peak in peaks[np.argsort(-image.flat[peaks])][:_FOCUSED_REFLECTORS]:
        best = minimize(
            loss, simplex[0], (points.flat[peak],), "Nelder-Mead", bounds=bounds, options=settings
        )
        delays.append(best.x[2] * pulse.length)
        heights.append(best.fun**4)
    return float(np.average(delays, weights=heights)) if delays else 0.0
