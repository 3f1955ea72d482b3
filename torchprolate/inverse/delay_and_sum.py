"""Delay-and-sum over all pairs of sensors, which is also called the total focusing method.

The image at x is |Σ a(t)| over the pairs, where a is a pair's analytic signal and t the time from
its source to x and on to its receiver.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy import fft
from torch.nn import functional

# The nearest sample is taken, which then errs in phase by a sixteenth of a turn at most.
SAMPLES_PER_PERIOD = 16
_POINTS_AT_ONCE = 16384  # so that their indices stay in the cache


class Echoes(NamedTuple):
    """A list of traces. Places are x + iy.

    Attributes:
        sensors: The place of each.
        pairs: ``(pairs, 2)``: which two sensors each trace is of.
        traces: Real ``(pairs, time)``.
        time: Of each sample, at even steps.
    """

    sensors: np.ndarray
    pairs: np.ndarray
    traces: np.ndarray
    time: np.ndarray

    @property
    def step(self) -> float:
        """From one sample to the next."""
        return float(self.time[1] - self.time[0])

    @property
    def offsets(self) -> np.ndarray:
        """The distance between each pair's sensors."""
        return np.asarray(abs(np.diff(self.sensors[self.pairs], axis=1)[:, 0]))

    def some(self, most: int) -> "Echoes":
        """Return at most so many of the traces, from all over the list."""
        kept = np.sort(np.random.default_rng(0).permutation(len(self.pairs))[:most])
        return self._replace(pairs=self.pairs[kept], traces=self.traces[kept])

    def folded(self) -> "Echoes":
        """Add up the traces of the two directions between the same sensors, which share a path."""
        keys = np.sort(self.pairs, axis=1) @ [len(self.sensors), 1]
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        sums = torch.zeros(len(first), len(self.time))
        sums.index_add_(0, torch.from_numpy(places), torch.from_numpy(self.traces))
        return self._replace(pairs=np.sort(self.pairs[first], axis=1), traces=sums.numpy())


def analytic(
    traces: np.ndarray, step: float, band: tuple[float, float], rate: float
) -> tuple[np.ndarray, float]:
    """Return the analytic signals of a band, at about `rate` samples a second, and their step."""
    length = fft.next_fast_len(round(1.1 * traces.shape[1]), real=True)
    count = fft.next_fast_len(int(np.ceil(max(rate, 2 * band[1]) * length * step)))
    hertz = fft.rfftfreq(length, step)[: count // 2]
    spectra = fft.rfft(traces, length)[:, : len(hertz)] * ((band[0] <= hertz) & (hertz <= band[1]))
    fine_step = length * step / count
    kept = int((traces.shape[1] - 1) * step / fine_step) + 1
    return fft.ifft(spectra, count)[:, :kept], fine_step


def delay_and_sum(
    echoes: Echoes, points: np.ndarray, speed: float, band: tuple[float, float], hertz: float
) -> np.ndarray:
    """Return the envelope at complex `points`, for a pulse about the time 0 and `hertz`."""
    echoes, rate = echoes.folded(), SAMPLES_PER_PERIOD * hertz
    first_signal, step = analytic(echoes.traces[:1], echoes.step, band, rate)
    x, y = (torch.from_numpy(part.astype(np.float32)) for part in (points.real, points.imag))
    ways = torch.stack(
        [(x - one.real).square_().add_((y - one.imag).square_()) for one in echoes.sensors]
    )
    # Each half of a path, in samples after the record's start: (points, sensors).
    delays = (
        ways.sqrt_()
        .div_(speed * step)
        .sub_(echoes.time[0] / (2 * step))
        .round_()
        .int()
        .T.contiguous()
    )
    # Zeros stand for the times outside the record, so that no index needs a check.
    before, recorded = max(0, -2 * int(delays.min())), first_signal.shape[1]
    length = before + max(recorded, 2 * int(delays.max()) + 1)
    signals = np.zeros((len(echoes.sensors), length), np.complex64)  # of one sensor with each other
    table = torch.view_as_real(torch.from_numpy(signals)).flatten(0, 1)
    starts = delays + (before + length * torch.arange(len(signals))).int()
    image = torch.zeros(len(points), 2)
    for sensor in np.unique(echoes.pairs[:, 0]):
        chosen = echoes.pairs[:, 0] == sensor
        others = echoes.pairs[chosen, 1]
        signals[others, before : before + recorded] = analytic(
            echoes.traces[chosen], echoes.step, band, rate
        )[0]
        is_unbroken = len(others) == others[-1] - others[0] + 1  # a slice is then much faster
        columns = slice(others[0], others[-1] + 1) if is_unbroken else torch.from_numpy(others)
        for first in range(0, len(points), _POINTS_AT_ONCE):
            some = slice(first, first + _POINTS_AT_ONCE)
            places = starts[some, columns] + delays[some, sensor, None]
            image[some] += functional.embedding_bag(places, table, mode="sum")
    return image.norm(dim=1).numpy()
