"""Calibration with no reference scan, on the waves that pass beside the scatterer.

A pair of sensors is *clear* if its straight path misses the scatterer. It then records little but

    pulse(k) · receiver's gain(k) · source's gain(k) · direct wave.

The gains are smooth in k, while echoes change quickly from one k to the next and so average out.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..acquisition import Acquisition, faces_of, sensor_points
from ..pixels import spread_indices
from .calibration import CLOSE, direct_wave, directivity, line_wave, path_lengths, stand_apart

_OUTERMOST = 0.3  # the share of the pairs that is taken as clear at first
_CLEAR = 2.0  # times the departure of those, within which any other pair is clear too
_ALTERNATIONS = 30
_POINTS_FOR_A_TERM, _MOST_TERMS = 4, 4  # of the polynomial in k that a sensor's gain follows
_MOST_ERROR = 0.12  # of the stated speed, within which the true one is sought
_LIKE_AN_ECHO = 0.02  # a smaller change of the speed may be a small body's echo
_SAME_LENGTH = 0.001  # paths that differ by this share are equal but for rounding
_MOST_RESIDUAL = 0.5
_MOST_PAIRS = 2000
# Of a change of the speed. The shorter paths differed by a third where a body caused it, and by a
# hundredth where the water did. tests/io/test_rings.py checks it.
_ALIKE = 0.2
_SHOWS = 0.7  # another speed is taken if it cuts the residual to this share


class SelfCalibration(NamedTuple):
    """The gains of a sweep, and what they leave unexplained of the clear pairs.

    Attributes:
        receivers: ``(wavenumbers, receivers)``; NaN for a sensor that has no clear pair.
        sources: ``(wavenumbers, sources)``, with the pulse.
        residuals: For each wavenumber, relative to the direct wave.
        clear: The weight of each pair, from 0 to 1.
    """

    receivers: np.ndarray
    sources: np.ndarray
    residuals: np.ndarray
    clear: np.ndarray

    def gains(self, index: int) -> np.ndarray:
        """Return the gain of each pair at one wavenumber."""
        return np.outer(self.receivers[index], self.sources[index])


def clearances(rig: Acquisition) -> np.ndarray:
    """Return how far each pair's straight path keeps from the rig's centre."""
    receivers, sources = sensor_points(rig)
    if sources.dtype.kind == "c":
        along = receivers[:, None] - sources
        share = -(sources.conj() * along).real / np.maximum(abs(along) ** 2, 1e-300)
        return abs(sources + share.clip(0, 1) * along)
    turned = receivers[:, None] * np.exp(-1j * sources)
    return np.where(turned.real < 0, abs(turned), abs(turned.imag))


def outermost_pairs(rig: Acquisition, usable: np.ndarray) -> np.ndarray:
    """Return those `usable` pairs that have the largest clearances."""
    ranked = np.where(usable, clearances(rig), -1)
    # Every sensor needs some, so each has its own limit.
    limits = [
        np.take_along_axis(
            -np.sort(-ranked, axis),
            (_OUTERMOST * usable.sum(axis, keepdims=True)).astype(int),
            axis,
        )
        for axis in (0, 1)
    ]
    return usable & (ranked >= np.minimum(*limits))


def usable_paths(fields: np.ndarray, rig: Acquisition) -> np.ndarray:
    """Return the pairs of a sweep that were measured, and stand too far apart to couple."""
    return np.isfinite(fields).all(axis=0) & stand_apart(rig)


def self_calibrate(
    fields: np.ndarray,
    wavenumbers: np.ndarray,
    rig: Acquisition,
    is_reference: bool = False,
    are_alike: bool = False,
) -> SelfCalibration:
    """Fit the gains to total fields ``(wavenumbers, receivers, sources)``.

    All the pairs are clear in a scan that `is_reference`. Sensors that `are_alike` differ only by
    a factor that is the same at every wavenumber.
    """
    usable = usable_paths(fields, rig)
    if not usable.any():
        raise ValueError(
            "it has no sound trace between sensors that stand apart, so the pulse is unknown. "
            "Lower the gain if the traces are clipped, or record from one sensor to another."
        )
    # Where the faces send little, the ratio to their wave says little.
    ratios, strengths = np.zeros_like(fields), []
    for ratio, field, k in zip(ratios, fields, wavenumbers, strict=True):
        beam = directivity(k, rig)
        ratio[usable] = field[usable] / (line_wave(k, rig) * beam)[usable]
        strengths.append(1.0 if faces_of(rig) is None else (abs(beam) ** 2).astype(np.float32))
    outermost = outermost_pairs(rig, usable)
    clear = (usable if is_reference else outermost).astype(np.float32)
    terms = 1 if are_alike else min(_MOST_TERMS, max(2, len(fields) // _POINTS_FOR_A_TERM))
    for _ in range(1 if is_reference else 3):
        receivers, sources = _gains(ratios, clear, strengths, wavenumbers.real, terms)
        departures, residuals = np.zeros(rig.shape), []
        for ratio, row, column, strength in zip(ratios, receivers, sources, strengths, strict=True):
            with np.errstate(invalid="ignore"):
                squares = strength * np.nan_to_num(abs(ratio / np.outer(row, column) - 1) ** 2)
            residuals.append(np.sqrt(np.average(squares, weights=clear)))
            departures += squares / max(residuals[-1], 1e-6)
        limit = _CLEAR**2 * max(np.median(departures[outermost]), 1e-12)
        if not is_reference:
            clear = (usable / (1 + (departures / limit) ** 4)).astype(np.float32)
    return SelfCalibration(receivers, sources, np.array(residuals), clear)


def _gains(
    ratios: np.ndarray, clear: np.ndarray, strengths: list[Any], wavenumbers: np.ndarray, terms: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a product of gains to each wavenumber's ratios, by alternating least squares."""
    receivers = np.ones(ratios.shape[:2], np.complex64)
    sources = np.ones((len(ratios), ratios.shape[2]), np.complex64)
    row = receivers[0]
    for index, ratio in enumerate(ratios):  # each starts from the gains at the one before
        weights = clear * strengths[index]
        weighted = ratio * weights
        for _ in range(_ALTERNATIONS):
            column = row.conj() @ weighted / np.maximum(abs(row) ** 2 @ weights, 1e-30)
            column /= max(abs(column).max(), 1e-30)
            row = weighted @ column.conj() / np.maximum(weights @ abs(column) ** 2, 1e-30)
            row /= max(abs(row).max(), 1e-30)
        receivers[index], sources[index] = row, column
    receivers, sources = (_smoothed(side, wavenumbers, terms) for side in (receivers, sources))
    for ratio, row, column, strength in zip(ratios, receivers, sources, strengths, strict=True):
        known, weights = np.nan_to_num(np.outer(row, column)), clear * strength
        column *= np.vdot(weights * known, ratio) / np.sum(weights * abs(known) ** 2)
    return receivers, sources


def _smoothed(gains: np.ndarray, wavenumbers: np.ndarray, terms: int) -> np.ndarray:
    """Make the logarithm of each sensor's gain, relative to the others', a polynomial in k."""
    known = (gains != 0).all(axis=0)
    aligned = gains[:, known].astype(complex)
    aligned /= np.exp(np.log(abs(aligned)).mean(axis=1, keepdims=True))
    for before, now in pairwise(aligned):
        now *= np.exp(-1j * np.angle(np.vdot(before, now)))
    logarithms = np.log(abs(aligned)) + 1j * np.unwrap(np.angle(aligned), axis=0)
    powers = np.vander(wavenumbers / wavenumbers.max(), terms)
    smooth = np.full_like(gains, np.nan)
    smooth[:, known] = np.exp(powers @ np.linalg.lstsq(powers, logarithms, rcond=None)[0])
    return smooth


def measured_wavenumbers(fields: np.ndarray, stated: np.ndarray, rig: Acquisition) -> np.ndarray:
    """Return the wavenumbers that the clear pairs show, or the `stated` ones if those fit.

    The correction is a factor of the form 1 + a + b k², which allows for a weak dispersion.
    """
    some = spread_indices(len(stated), 10)
    fields, lengths = fields[some], path_lengths(rig)
    pairs = np.nonzero(outermost_pairs(rig, usable_paths(fields, rig)))
    rows, columns = (side[:: len(side) // _MOST_PAIRS + 1] for side in pairs)
    if len(rows) < 3 or np.ptp(lengths[rows, columns]) < CLOSE * lengths.max():
        return stated
    # Within each source the phases agree best at the true speed, whatever the pulse is.
    step = 0.3 / (stated.real.max() * np.ptp(lengths[rows, columns]))
    errors = step * np.arange(-round(_MOST_ERROR / step), round(_MOST_ERROR / step) + 1)
    by_source, coherence = np.eye(rig.shape[1], dtype=np.complex64)[columns], np.zeros(len(errors))
    for field, k in zip(fields, stated[some], strict=True):
        phasors = np.exp(1j * np.angle((field * direct_wave(k, rig)[0].conj())[rows, columns]))
        trials = np.exp(-1j * k.real * np.outer(errors, lengths[rows, columns])) * phasors
        coherence += abs(trials.astype(np.complex64) @ by_source).sum(axis=1)
    found = stated * (1 + errors[coherence.argmax()])
    shapes = np.vander((stated.real / stated.real.max()) ** 2, 2 if len(some) > 4 else 1)

    def correction(among: np.ndarray | float) -> np.ndarray:
        """Return the relative change of the wavenumbers that some of the clear pairs ask for."""
        fit = self_calibrate(fields, found[some], rig)
        clear = fit.clear * among
        beyond_mean = lengths - np.average(lengths, weights=clear)
        slopes = []
        for index, (field, k) in enumerate(zip(fields, found[some], strict=True)):
            direct = fit.gains(index) * direct_wave(k, rig)[0]
            phases = np.nan_to_num(np.angle(field * direct.conj()))
            slopes.append(np.sum(clear * beyond_mean * phases))
        slopes_of_k = np.array(slopes) / np.sum(clear * beyond_mean**2) / found[some].real
        weights = found[some].real / np.maximum(fit.residuals, 1e-4)
        terms = np.linalg.lstsq(shapes[some] * weights[:, None], slopes_of_k * weights, rcond=None)
        return np.asarray(shapes @ terms[0])

    for _ in range(3):
        found = found * (1 + correction(1.0))
    # Over less than a wavelength of distances, a small body's echo looks like a slight change.
    is_short = stated.real.max() * np.ptp(lengths[rows, columns]) < 2 * np.pi
    if is_short and abs(found / stated - 1).max() < _LIKE_AN_ECHO:
        return stated
    before, after = (self_calibrate(fields, k[some], rig).residuals for k in (stated, found))
    # Where nothing fits, as with sensors in the wrong order, no speed is shown.
    is_shown = (after < np.minimum(_SHOWS * before, _MOST_RESIDUAL)).sum() >= len(some) / 3
    # Another speed shows alike on the shorter paths. A body that fills the ring shows less there.
    is_shorter = lengths <= (1 + _SAME_LENGTH) * np.median(lengths[rows, columns])
    shorter_lengths = lengths[rows, columns][is_shorter[rows, columns]]
    if is_shown and np.ptp(shorter_lengths) > 10 * _SAME_LENGTH * lengths.max():
        change = np.median(abs(found / stated - 1))
        is_shown = np.median(abs(correction(is_shorter))) < _ALIKE * change
    return found if is_shown else stated
