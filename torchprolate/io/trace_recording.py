"""A file of time traces as a recording: its band, its frequencies, and their calibration.

The reader takes a few dozen spectra in one pass over the file, and from there on traces are an
ordinary sweep.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.constants import speed_of_light

from .. import _arguments
from ..acquisition import Acquisition, line_through, nearest_sensor, with_mask
from ..findings import Finding, doubt, flag, note, report
from ..measurement.calibration import direct_wave, path_lengths, stand_apart
from ..measurement.elements import Elements, fit_elements
from ..measurement.gaps import Repairs
from ..measurement.pulse import Pulse, find_pulse, pulse_times, without_cross_talk
from ..measurement.record import Origin
from ..measurement.self_calibration import (
    SelfCalibration,
    measured_wavenumbers,
    outermost_pairs,
    self_calibrate,
)
from ..measurement.spectra import centred_traces, spectra_of
from ..measurement.support import radius_for, support_radius
from ..significance import is_clearly_less
from ..units import in_hertz
from .blocks import Blocks, Calibrated
from .conventions import Conventions
from .discovery import find_speed
from .formats.variables import Variables, check_bytes
from .recording import Recording
from .trace_files import open_trace_file
from .traces import Traces

_SAMPLED_SOURCES, _SAMPLED_VALUES = 8, 2**21
_SLOWEST = 1.04  # times its own travel time: the direct wave and what follows it closely
_WRONG_SPEED = 0.35  # echoes of a strong body shift the arrival times by up to this share
_IMPLAUSIBLE_SPEED = 0.1  # from freezing to boiling, that of water stays within this share
# Frequencies lie so close that k times the sensors' distance grows by this much from one to the
# next. A weak scatterer's phase then grows by well under a radian.
_PHASE_STEP, _LEAST_FREQUENCIES, _MOST_FREQUENCIES = 8.0, 12, 48
_HELD_ENTRIES = 2**25  # of spectra, over all frequencies and scans
_MOST_OF_THE_RING = 0.75  # of the sensors' distance: about the largest body that a ring holds
_DIRECT_KR = 75.0  # the largest at which a method that takes one frequency is offered one
# A record that ends early loses echoes. In benchmarks/ultrasound.py they made up at most this
# share of the scattered field.
_LOST_ECHOES = 0.12


@dataclass
class _Spectra:
    """Reads the spectra of a stack of traces, and keeps those of the last scans."""

    shape: tuple[int, ...]
    of_scan: Callable[[int], np.ndarray]
    _held: dict[int, np.ndarray] = field(default_factory=dict)

    def sweep(self, scan: int) -> np.ndarray:
        """Return one scan at all the frequencies."""
        if scan not in self._held:
            self._held[scan] = self.of_scan(scan)
            while len(self._held) > max(1, _HELD_ENTRIES // self._held[scan].size):
                del self._held[next(iter(self._held))]
        return self._held[scan]

    def over(self, factors: np.ndarray | float) -> "_Spectra":
        """Return the reader of these spectra, each pair's divided by its factor."""
        single = np.asarray(factors, np.float32)
        return _Spectra(
            self.shape,
            lambda scan: (
                (self._held.pop(scan) if scan in self._held else self.of_scan(scan)) / single
            ),
        )

    def __call__(self, start: int, stop: int, index: int) -> np.ndarray:
        return np.stack([self.sweep(scan)[index] for scan in range(start, stop)])


@dataclass
class SelfCalibrated:
    """Total fields over the gains that each scan's own clear pairs show, less the direct wave."""

    total: _Spectra
    wavenumbers: np.ndarray
    acquisition: Acquisition
    are_alike: bool = False  # as for `self_calibrate`
    factors: np.ndarray | float = 1.0  # on each pair's scattered field
    is_filled: bool = False  # whether the scatterer comes near the sensors
    _fits: dict[int, SelfCalibration] = field(default_factory=dict)

    def _fit(self, scan: int) -> SelfCalibration:
        if scan not in self._fits:
            sweep = self.total.sweep(scan), self.wavenumbers, self.acquisition
            fit = self_calibrate(*sweep, are_alike=self.are_alike)
            self._fits[scan] = fit._replace(clear=np.empty(0))
        return self._fits[scan]

    def residual(self, index: int) -> float:
        """Return how far the first scan's clear pairs are from the direct wave."""
        return float(self._fit(0).residuals[index])

    def origin_at(self, origin: Origin, index: int) -> Origin:
        """Add the standard error of a gain, in which the echoes in those pairs average out."""
        error = self.residual(index) / math.sqrt(max(1, min(self.acquisition.shape) / 4))
        return replace(origin, self_calibration_error=error)

    @cached_property
    def _has_no_coupling(self) -> bool:
        """Whether close pairs can be used. Only they see a surface near the ring from the front."""
        index = int(np.argmin(abs(self._fit(0).residuals - np.median(self._fit(0).residuals))))
        direct = (
            self._fit(0).gains(index) * direct_wave(self.wavenumbers[index], self.acquisition)[0]
        )
        with np.errstate(invalid="ignore"):
            misses = abs(self.total.sweep(0)[index] / direct - 1)[~stand_apart(self.acquisition)]
        misses = misses[np.isfinite(misses)]
        return bool(len(misses)) and is_clearly_less(
            np.sqrt(np.mean(misses**2)), self.residual(index)
        )

    def __call__(self, start: int, stop: int, index: int) -> np.ndarray:
        direct = direct_wave(self.wavenumbers[index], self.acquisition)[0].astype(np.complex64)
        if not (self.is_filled and self._has_no_coupling):
            direct[~stand_apart(self.acquisition)] = np.nan
        scans = self.total(start, stop, index)
        for number, scan in enumerate(scans, start):
            if np.isfinite(scan + direct).any():
                with np.errstate(invalid="ignore"):  # NaN marks what was not measured
                    scan /= self._fit(number).gains(index)
        return ((scans - direct) * self.factors).astype(np.complex64)


def read_traces(
    variables: Variables, name: str, conventions: Conventions, origin: Origin
) -> Recording:
    """Choose the frequencies, take the spectra, and calibrate them."""
    file = open_trace_file(variables, name, conventions)
    variables, traces, reference, rig = file.variables, file.traces, file.reference, file.rig
    lengths = path_lengths(rig)
    sample, distances, clear = _sample(reference or traces, rig)
    pulse = find_pulse(sample, traces.time, distances, clear)
    stated = find_speed(variables, conventions)
    speed = _checked_speed(stated, pulse.speed)
    hertz = _frequencies(pulse, traces, rig, speed, conventions)
    onset, *bulk = pulse_times(sample, traces.time, distances / speed.real)
    travel = lengths / speed.real
    begun = (travel + bulk[0] < traces.time[0]) & stand_apart(rig)
    unfinished = (_SLOWEST * travel + bulk[1] > traces.time[-1]) & stand_apart(rig)
    cut = begun | unfinished

    def spectra(stored: Traces, name: str) -> _Spectra:
        def of_scan(scan: int) -> np.ndarray:
            sweep = spectra_of(stored.blocks(scan), stored.time, hertz, travel, onset, repairs)
            sweep[:, cut] = np.nan
            return sweep

        repairs = Repairs(name)
        return _Spectra(stored.shape, of_scan)

    total = spectra(traces, origin.name)
    incident = spectra(reference, f"the reference of {origin.name}") if reference else None
    nominal = 2 * np.pi * hertz / speed
    wavenumbers = measured_wavenumbers((incident or total).sweep(0), nominal, rig)
    speed = speed * float(np.median(nominal.real / wavenumbers.real))
    doubts: tuple[Finding, ...] = (_aliased(traces.time),) if pulse.is_aliased else ()
    if abs(speed.real / (stated or speed_of_light).real - 1) > 1e-3:
        if (found := _other_speed(origin.name, speed.real, stated)).is_doubt:
            doubts += (found,)
        else:
            report(found)
    elements = fit_elements((incident or total).sweep(0), wavenumbers, rig, incident is not None)
    blocks, reach = _calibrated(total, incident, wavenumbers, rig, elements)
    if elements is not None and isinstance(blocks, SelfCalibrated) and blocks.is_filled:
        # No pair is clear then, so the body may have passed for a fault of the elements.
        elements, (blocks, reach) = None, _calibrated(total, incident, wavenumbers, rig, None)
    for finding in elements.findings(origin.name) if elements else ():
        report(finding)
    rig = blocks.acquisition
    steps = [
        f"took {len(hertz)} frequencies of the traces, from {in_hertz(hertz[0])} to "
        f"{in_hertz(hertz[-1])}; the pulse stands above the noise from "
        f"{in_hertz(pulse.band[0])} to {in_hertz(pulse.band[1])}"
    ]
    if isinstance(blocks, SelfCalibrated):
        residual = np.median([blocks.residual(index) for index in range(len(hertz))])
        steps.append(
            "fitted the pulse and each element's gain to the waves that pass beside the "
            f"scatterer; echoes and noise make up {residual:.1%} of those"
        )
    farthest = sum(np.max(side, where=np.isfinite(side), initial=0) for side in rig.distances)
    last_echo = (farthest + 2 * (reach or 0)) / speed.real + (bulk[0] + bulk[1]) / 2
    if is_short := bool(last_echo > traces.time[-1] or unfinished.any()):
        report(_short_record(origin.name, traces.time[-1], last_echo, int(unfinished.sum())))
    if begun.any():
        report(_late_record(origin.name, traces.time[0], int(begun.sum())))
    missed = max(0.0, (last_echo - traces.time[-1]) * speed.real)
    origin = replace(
        origin,
        steps=tuple(steps),
        wave_speed=speed.real,
        lost_echoes=_LOST_ECHOES * is_short * min(1, missed / max(reach or 0, missed, 1e-300)),
        best_wavenumber=_best_wavenumber(wavenumbers, hertz, pulse, rig, reach),
    )
    if (requested := _requested_hertz(conventions, stated or speed)) is not None:
        origin = replace(origin, best_wavenumber=wavenumbers[abs(hertz - requested).argmin()].real)
    recording = Recording(traces.shape, wavenumbers, rig, blocks, origin, findings=doubts)
    if isinstance(blocks, SelfCalibrated):
        return replace(recording, origin_at=blocks.origin_at)
    return recording


def _calibrated(
    total: _Spectra,
    incident: _Spectra | None,
    wavenumbers: np.ndarray,
    rig: Acquisition,
    elements: Elements | None,
) -> tuple[Calibrated | SelfCalibrated, float | None]:
    """Return the reader of the scattered fields, and the scatterer's radius if they show it."""
    if elements is not None:
        rig, total = elements.rig, total.over(elements.spread())
        incident = incident and incident.over(elements.spread())
    blocks: Calibrated | SelfCalibrated
    if incident is None:
        blocks = SelfCalibrated(total, wavenumbers, rig, bool(elements and elements.are_alike))
    else:
        blocks = Calibrated(total, incident, wavenumbers, rig)
    reach = _reach(blocks, wavenumbers, rig)
    if isinstance(blocks, SelfCalibrated):
        blocks.is_filled = (reach or 0) > _MOST_OF_THE_RING * _span(rig)
    if elements is not None and elements.spreading:  # scattered waves go further than direct ones
        blocks.factors = elements.spread() / elements.spread((reach or 0) / 2)
    return blocks, reach


def _sample(traces: Traces, rig: Acquisition) -> tuple[np.ndarray, ...]:
    """Return some sound traces, their sensors' distances, and which are probably clear pairs."""
    lengths, apart = path_lengths(rig), stand_apart(rig)
    step = math.ceil(_SAMPLED_SOURCES * traces.size[0] * len(traces.time) / _SAMPLED_VALUES)
    outermost, samples, distances, clear = outermost_pairs(rig, apart), [], [], []
    for source in np.unique(np.linspace(0, traces.size[1] - 1, _SAMPLED_SOURCES).astype(int)):
        lines = centred_traces(traces.read(0, slice(source, source + 1))[::step, 0])[0]
        sound = apart[::step, source] & (abs(lines).max(axis=1) > 0)
        samples.append(lines[sound])
        distances.append(lengths[::step, source][sound])
        clear.append(outermost[::step, source][sound])
    if not sum(map(len, samples)):
        raise ValueError(
            "its traces are blank or NaN wherever a source and a receiver stand apart, so the "
            "pulse is unknown. Record from one sensor to another, or store calibrated spectra as "
            "far_field."
        )
    sample = without_cross_talk(np.concatenate(samples).astype(float))
    return sample, np.concatenate(distances), np.concatenate(clear)


def _checked_speed(stated: complex | None, shown: float | None) -> complex:
    """Return the background's speed, unless the direct wave contradicts the stated one."""
    speed = stated or speed_of_light
    if shown is None or abs(shown / speed.real - 1) < _WRONG_SPEED:
        return speed
    if stated is None and 100 < shown < speed_of_light and not 1e5 < shown < 1e7:
        return shown
    raise ValueError(
        f"its direct wave travels at about {shown:.3g}, but the wave speed is {speed.real:.5g} "
        f"m/s{', that of light' * (stated is None)}. Store the points in metres and the time in "
        f"seconds, or give the right {flag('wave_speed')}."
    )


def _other_speed(name: str, speed: float, stated: complex | None) -> Finding:
    if stated is not None and abs(speed / stated.real - 1) > _IMPLAUSIBLE_SPEED:
        return doubt(
            "wrong_scale",
            f"the direct wave travels at {speed:.5g} m/s, far from the stated {stated.real:.5g} "
            "m/s, so the sizes and the speeds of the image cannot be trusted. Check the sensors' "
            f"points and the time step. If both are right, give "
            f"{flag('wave_speed', float(f'{speed:.5g}'))}.",
            wave_speed=float(f"{speed:.5g}"),
        )
    assumed = "the speed of light" if stated is None else f"the stated {stated.real:.5g} m/s"
    return note(
        "speed_fitted",
        f"{name}: the direct wave travels at {speed:.5g} m/s, not at {assumed}, so that wave speed "
        f"is used. To confirm it, give {flag('wave_speed', float(f'{speed:.5g}'))}.",
        wave_speed=float(f"{speed:.5g}"),
    )


def _requested_hertz(conventions: Conventions, speed: complex) -> float | None:
    if conventions.wavenumber is not None:
        return (conventions.wavenumber * speed).real / (2 * np.pi)
    return conventions.frequency


def _frequencies(
    pulse: Pulse, traces: Traces, rig: Acquisition, speed: complex, conventions: Conventions
) -> np.ndarray:
    """Return evenly spaced frequencies over the band, with any that an option asks for."""
    low, high = conventions.band or pulse.band
    requested, nyquist = _requested_hertz(conventions, speed), 0.5 / np.diff(traces.time[:2])[0]
    phase_per_hertz = 2 * np.pi / speed.real * _span(rig)
    if conventions.band is None:
        reach = _arguments.MAX_ITERATED_KR / (_MOST_OF_THE_RING * phase_per_hertz)
        high = requested or max(low, min(high, reach))
        low = min(low, high)
    overlaps = high >= pulse.band[0] / 2 and low <= 1.5 * pulse.band[1]
    if high >= nyquist or not overlaps or not low <= (requested or low) <= high:
        raise ValueError(
            f"{in_hertz(requested or low)}{'' if requested else f' to {in_hertz(high)}'} was "
            f"asked for, but its pulse runs from {in_hertz(pulse.band[0])} to "
            f"{in_hertz(pulse.band[1])}, and its samples end at {in_hertz(nyquist)}. Give "
            f"{flag('band')} in Hz within that, and any {flag('frequency')} within the band."
        )
    count = np.clip((high - low) * phase_per_hertz / _PHASE_STEP, 0, _MOST_FREQUENCIES)
    count = max(_LEAST_FREQUENCIES, min(count, _HELD_ENTRIES / math.prod(traces.size)))
    # Frequencies closer than one over the record's length say the same.
    count = int(min(count, 1 + (high - low) * np.ptp(traces.time)))
    check_bytes("the spectra of its channels", 3 * 8 * count * math.prod(traces.size))
    hertz = np.linspace(high, low, count)[::-1].copy()
    if requested is not None:
        hertz[abs(hertz - requested).argmin()] = requested
    return hertz


def _span(rig: Acquisition) -> float:
    """Return about how far the sensors are from the scatterer."""
    if line_through(rig) is None:
        return nearest_sensor(rig)
    return float(np.hstack(rig.distances).max())  # a line's own centre is no place for one


def _reach(blocks: Blocks, wavenumbers: np.ndarray, rig: Acquisition) -> float | None:
    """Return the scatterer's radius, from the highest frequency that the sensors sample well."""
    sampled = wavenumbers.real * _span(rig) <= min(max(rig.shape) / 2, _DIRECT_KR)
    index = int(np.flatnonzero(sampled)[-1]) if sampled.any() else 0
    scan = blocks(0, 1, index)
    if line_through(rig) is not None or not np.isfinite(scan).any():
        return None
    return support_radius(scan, wavenumbers[index], with_mask(rig, np.isfinite(scan[0])))


def _best_wavenumber(
    wavenumbers: np.ndarray, hertz: np.ndarray, pulse: Pulse, rig: Acquisition, reach: float | None
) -> float:
    """Return the highest, up to the pulse's peak, at which the sensors sample the whole field."""
    k = wavenumbers.real
    radii = [radius_for(reach or _MOST_OF_THE_RING * _span(rig), value) for value in k]
    fitting = (k * radii <= min(min(rig.shape) / 2, _DIRECT_KR)) & (hertz <= 1.1 * pulse.peak)
    return float(k[fitting][-1] if fitting.any() else k[0])


def _short_record(name: str, end: float, last_echo: float, cut: int) -> Finding:
    lost = f" {cut} traces lack their direct wave too, and are left out." if cut else ""
    return note(
        "short_record",
        f"{name}: the record ends at {end * 1e6:.4g} µs, but echoes may arrive until "
        f"{last_echo * 1e6:.4g} µs. Those that it misses make the edges less sharp, so record for "
        f"longer if you can.{lost}",
    )


def _late_record(name: str, start: float, cut: int) -> Finding:
    return note(
        "late_record",
        f"{name}: the record starts late, at {start * 1e6:.4g} µs, when the direct wave has "
        f"reached {cut} pairs of sensors. Their traces are left out, so start earlier if you can.",
    )


def _aliased(time: np.ndarray) -> Finding:
    rate = 1 / (time[1] - time[0])
    return doubt(
        "aliased_traces",
        f"its sampling rate of {in_hertz(rate)} is too low, as the pulse reaches beyond half of "
        "that. So the image cannot be trusted. Sample faster, or filter before you decimate.",
    )
