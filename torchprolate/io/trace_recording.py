"""A file of time traces as a recording: its band, its frequencies, and their calibration.

The reader takes a few dozen spectra in one pass over the file, and from there on traces are an
ordinary sweep.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.constants import speed_of_light

from .. import _arguments
from ..acquisition import Acquisition
from ..findings import Finding, doubt, flag, note, report
from ..measurement.calibration import path_lengths, stand_apart
from ..measurement.elements import fit_elements
from ..measurement.gaps import Repairs
from ..measurement.pulse import Pulse, find_pulse, pulse_times, without_cross_talk
from ..measurement.record import Origin
from ..measurement.self_calibration import (
    measured_wavenumbers,
    outermost_pairs,
)
from ..measurement.spectra import centred_traces, spectra_of
from ..measurement.support import radius_for
from ..pixels import spread_indices
from ..units import in_hertz
from .conventions import Conventions
from .discovery import find_speed
from .formats.variables import Variables, check_bytes
from .recording import Recording
from .trace_files import open_trace_file
from .trace_spectra import (
    DIRECT_KR,
    HELD_ENTRIES,
    MOST_OF_THE_RING,
    SelfCalibrated,
    Spectra,
    calibrated,
    sensor_distance,
)
from .traces import Traces

_SAMPLED_SOURCES, _SAMPLED_VALUES = 8, 2**21
_SLOWEST = 1.04  # times its own travel time: the direct wave and what follows it closely
_WRONG_SPEED = 0.35  # echoes of a strong body shift the arrival times by up to this share
_IMPLAUSIBLE_SPEED = 0.1  # from freezing to boiling, that of water stays within this share
# Frequencies lie so close that k times the sensors' distance grows by this much from one to the
# next. A weak scatterer's phase then grows by well under a radian.
_PHASE_STEP, _LEAST_FREQUENCIES, _MOST_FREQUENCIES = 8.0, 12, 48
# A record that ends early loses echoes. In benchmarks/ultrasound.py they made up at most this
# share of the scattered field.
_LOST_ECHOES = 0.12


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

    def spectra(stored: Traces, name: str) -> Spectra:
        def of_scan(scan: int) -> np.ndarray:
            sweep = spectra_of(stored.blocks(scan), stored.time, hertz, travel, onset, repairs)
            sweep[:, cut] = np.nan
            return sweep

        repairs = Repairs(name)
        return Spectra(stored.shape, of_scan)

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
    blocks, reach = calibrated(total, incident, wavenumbers, rig, elements)
    if elements is not None and isinstance(blocks, SelfCalibrated) and blocks.is_filled:
        # No pair is clear then, so the body may have passed for a fault of the elements.
        elements, (blocks, reach) = None, calibrated(total, incident, wavenumbers, rig, None)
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


def _sample(traces: Traces, rig: Acquisition) -> tuple[np.ndarray, ...]:
    """Return some sound traces, their sensors' distances, and which are probably clear pairs."""
    lengths, apart = path_lengths(rig), stand_apart(rig)
    step = math.ceil(_SAMPLED_SOURCES * traces.size[0] * len(traces.time) / _SAMPLED_VALUES)
    outermost, samples, distances, clear = outermost_pairs(rig, apart), [], [], []
    for source in spread_indices(traces.size[1], _SAMPLED_SOURCES):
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
    phase_per_hertz = 2 * np.pi / speed.real * sensor_distance(rig)
    if conventions.band is None:
        reach = _arguments.MAX_ITERATED_KR / (MOST_OF_THE_RING * phase_per_hertz)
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
    count = max(_LEAST_FREQUENCIES, min(count, HELD_ENTRIES / math.prod(traces.size)))
    # Frequencies closer than one over the record's length say the same.
    count = int(min(count, 1 + (high - low) * np.ptp(traces.time)))
    check_bytes("the spectra of its channels", 3 * 8 * count * math.prod(traces.size))
    hertz = np.linspace(high, low, count)[::-1].copy()
    if requested is not None:
        hertz[abs(hertz - requested).argmin()] = requested
    return hertz


def _best_wavenumber(
    wavenumbers: np.ndarray, hertz: np.ndarray, pulse: Pulse, rig: Acquisition, reach: float | None
) -> float:
    """Return the highest, up to the pulse's peak, at which the sensors sample the whole field."""
    k = wavenumbers.real
    radii = [radius_for(reach or MOST_OF_THE_RING * sensor_distance(rig), value) for value in k]
    fitting = (k * radii <= min(min(rig.shape) / 2, DIRECT_KR)) & (hertz <= 1.1 * pulse.peak)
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
