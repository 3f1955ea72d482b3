"""From an instrument's raw fields to the scattered field of a unit source."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import hankel1, j0, y0

from ..acquisition import Acquisition, across_faces, faces_of, sensor_points, wrap

CLOSE = 0.15  # of the largest distance: closer antennas couple, and are left out of the fit
_SAME_PLACE = 1e-5  # of the largest distance
_FAR = 0.3  # below this Fresnel number, the far field of two faces errs by under a percent
_DIRECTIONAL = 0.1  # a worse fit than this means that the antennas are no line sources
_FACING = math.radians(15)  # from the axis of a directional antenna, where its beam is still flat
_OWN_GAINS = 0.5  # each antenna gets a gain if that cuts the residual to this share, or less
_BEAM_FITS = 0.7  # likewise for a gain from the facing receivers alone
_EXACT = 1e-3  # a residual that only simulated data reach, and no further gains can improve
_PAIRS_FOR_A_GAIN = 3  # entries for each antenna, with fewer of which any data would fit
_ALTERNATIONS = 60  # of least squares for the receivers' and the sources' gains


class Calibration(NamedTuple):
    """How a reference scan compares with the field of unit sources.

    Attributes:
        gains: The measured field over that of unit sources; NaN where it is not known.
        residual: What the gains leave unexplained, relative to the reference.
        kind: Which gains were fitted, in words.
        reference: The scan as it was measured.
        holds_background: Whether the sources' field was taken to include a known scatterer's.
    """

    gains: np.ndarray
    residual: float
    kind: str
    reference: np.ndarray
    holds_background: bool = False


def path_lengths(acquisition: Acquisition) -> np.ndarray:
    """Return how far the direct wave travels to each receiver; a plane wave from the centre."""
    receivers, sources = sensor_points(acquisition)
    if sources.dtype.kind != "c":
        return (receivers[:, None] * np.exp(-1j * sources)).real
    lengths = abs(receivers[:, None] - sources)
    return np.where(lengths > _SAME_PLACE * lengths.max(), lengths, 0)


def stand_apart(acquisition: Acquisition) -> np.ndarray:
    """Return the pairs of sensors that stand too far apart to couple."""
    if acquisition.source_radius == math.inf:
        return np.ones(acquisition.shape, bool)
    lengths = path_lengths(acquisition)
    return lengths / max(lengths.max(), 1e-300) >= CLOSE


def _of_a_line(wavenumber: complex, lengths: np.ndarray) -> np.ndarray:
    phases = wavenumber * np.where(lengths > 0, lengths, np.nan)  # infinite at the source itself
    hankel = hankel1(0, phases) if wavenumber.imag else j0(phases.real) + 1j * y0(phases.real)
    return np.asarray(0.25j * hankel)


def line_wave(wavenumber: complex, acquisition: Acquisition) -> np.ndarray:
    """Return the incident field at the receivers, if all the sensors were lines."""
    lengths = path_lengths(acquisition)
    if acquisition.source_radius == math.inf:
        return np.asarray(np.exp(1j * wavenumber * lengths))
    return _of_a_line(wavenumber, lengths)


def directivity(wavenumber: complex, acquisition: Acquisition, pairs: Any = ...) -> np.ndarray:
    """Return the factor of the sensors' faces on that field, for all pairs or for some."""
    if (faces := faces_of(acquisition)) is None:
        return np.broadcast_to(1.0, acquisition.shape)[pairs]
    receivers, sources = sensor_points(acquisition)
    paths, ends, starts = (
        np.broadcast_to(values, acquisition.shape)[pairs]
        for values in (receivers[:, None] - sources, faces[0][:, None], faces[1])
    )
    lengths, widths = abs(paths), abs(ends) + abs(starts)
    along = np.exp(-1j * np.angle(paths)) * wavenumber.real / (2 * np.pi)
    factors = np.sinc((along * ends).real) * np.sinc((along * starts).real) + 0j
    # That holds far from the faces. Nearer ones are summed point by point.
    is_near = (lengths > widths / 2) & (widths * (1 + abs(wavenumber) * widths) > _FAR * lengths)
    paths, ends, starts = paths[is_near], ends[is_near], starts[is_near]
    nodes = across_faces(faces, wavenumber)
    waves = sum(
        first * second * _of_a_line(wavenumber, abs(paths + end * ends - start * starts))
        for (end, first), (start, second) in itertools.product(nodes, nodes)
    )
    factors[is_near] = waves / _of_a_line(wavenumber, abs(paths))
    return np.asarray(factors)


def direct_wave(wavenumber: complex, acquisition: Acquisition) -> tuple[np.ndarray, np.ndarray]:
    """Return the incident field at the receivers, and each pair's distance over the largest."""
    field = line_wave(wavenumber, acquisition) * directivity(wavenumber, acquisition)
    if acquisition.source_radius == math.inf:
        return field, np.ones(field.shape)
    lengths = path_lengths(acquisition)
    return field, lengths / max(lengths.max(), 1e-300)


def usable_pairs(reference: np.ndarray, model: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Return which entries of a reference scan can be compared with `direct_wave`'s results."""
    return np.isfinite(reference) & np.isfinite(model) & (distance >= CLOSE)


def has_spare_pairs(used: np.ndarray) -> bool:
    """Tell whether so many entries determine a gain for each antenna."""
    return bool(used.sum() >= _PAIRS_FOR_A_GAIN * sum(used.shape))


def fitted_gains(
    reference: np.ndarray, model: np.ndarray, used: np.ndarray, per_antenna: bool = False
) -> Calibration:
    """Fit one gain, or one for each source and each receiver, to the `used` entries."""
    measured, known = np.where(used, reference, 0), np.where(used, model, 0)
    products, powers = measured * known.conj(), abs(known) ** 2
    gains = products.sum() / powers.sum()
    if per_antenna:
        scaled = products / np.linalg.norm(products)
        rows = scaled[:, abs(scaled).sum(axis=0).argmax()]
        for _ in range(_ALTERNATIONS):  # the leading singular vector, as a start
            rows = scaled @ (rows.conj() @ scaled).conj()
            rows /= np.linalg.norm(rows)
        for _ in range(_ALTERNATIONS):
            columns = rows.conj() @ products / np.maximum(abs(rows) ** 2 @ powers, 1e-300)
            rows = products @ columns.conj() / np.maximum(powers @ abs(columns) ** 2, 1e-300)
        gains = np.outer(rows, columns)
    residual = np.linalg.norm(measured - gains * known) / np.linalg.norm(measured)
    gains = np.where((gains == 0) | ~np.isfinite(model), np.nan, gains)
    kind = "a gain for each antenna" if per_antenna else "one gain"
    return Calibration(gains, float(residual), kind, reference)


def calibrate(
    reference: np.ndarray, wavenumber: complex, rig: Acquisition, known: np.ndarray | None = None
) -> Calibration:
    """Fit a reference scan with as few gains as it asks for.

    `known` is the scattered field of whatever that scan holds.
    """
    model, distance = direct_wave(wavenumber, rig)
    model = model if known is None else model + known
    used = usable_pairs(reference, model, distance)
    if not np.any(reference[used]):
        raise ValueError("its incident field is zero or NaN wherever the antennas stand apart.")
    best = fitted_gains(reference, model, used)
    if best.residual > _EXACT and has_spare_pairs(used):
        separate = fitted_gains(reference, model, used, per_antenna=True)
        best = separate if separate.residual < _OWN_GAINS * best.residual else best
    if best.residual > _DIRECTIONAL:
        # Only the wave that crosses the centre lights the scatterer, so that one sets the gain.
        aside = np.where(used, abs(wrap(rig.observation[:, None] - rig.incidence)), np.inf)
        beam, opposite = (
            fitted_gains(reference, model, used & (aside <= widest))
            for widest in (np.maximum(aside.min(axis=0), _FACING), aside.min(axis=0) + 1e-6)
        )
        if min(beam.residual, 2 * opposite.residual) <= _BEAM_FITS * best.residual:
            kind = "one gain, from the facing receivers"
            best = opposite._replace(residual=beam.residual, kind=kind)
    return best._replace(holds_background=known is not None)


def is_conjugated(fields: Sequence[tuple[np.ndarray, complex]], acquisition: Acquisition) -> bool:
    """Tell whether incident fields, each with its wavenumber, have time as exp(+iωt)."""
    scores = []
    for flip in (np.asarray, np.conj):
        residuals = []
        for incident, wavenumber in fields:
            model, distance = direct_wave(wavenumber, acquisition)
            used = usable_pairs(incident, model, distance)
            fit = fitted_gains(flip(incident), model, used, has_spare_pairs(used))
            residuals.append(fit.residual)
        scores.append(np.mean(residuals))
    return bool(scores[1] < scores[0])
