"""From an instrument's raw fields to the scattered field of a unit source."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import hankel1

from ..acquisition import Acquisition, sensor_points, wrap

_CLOSE = 0.15  # of the largest distance: closer antennas couple, and are left out of the fit
_DIRECTIONAL = 0.1  # a worse fit than this means that the antennas are no line sources
_FACING = math.radians(15)  # from the axis of a directional antenna, where its beam is still flat
_OWN_GAINS = 0.5  # each antenna gets a gain if that cuts the residual to this share, or less


class Calibration(NamedTuple):
    """The measured field is `gains` times that of a unit source, to the relative `residual`."""

    gains: np.ndarray | complex
    residual: float
    kind: str


def direct_wave(wavenumber: complex, acquisition: Acquisition) -> tuple[np.ndarray, np.ndarray]:
    """Return the incident field at the receivers, and each pair's distance over the largest."""
    receivers, sources = sensor_points(acquisition)
    if sources.dtype.kind != "c":
        along = (receivers[:, None] * np.exp(-1j * sources)).real
        return np.exp(1j * wavenumber * along), np.ones(along.shape)
    distance = abs(receivers[:, None] - sources)
    relative = distance / distance.max()
    distance = np.where(relative > 1e-5, distance, np.nan)  # infinite at the source itself
    return 0.25j * hankel1(0, wavenumber * distance), relative


def _fitted(measured: np.ndarray, model: np.ndarray, used: np.ndarray, kind: str) -> Calibration:
    measured, model = np.where(used, measured, 0), np.where(used, model, 0)
    products, powers = measured * model.conj(), abs(model) ** 2
    gains = products.sum() / powers.sum()
    if kind == "a gain for each antenna":
        rows = np.linalg.svd(products)[0][:, 0]
        for _ in range(60):  # alternating least squares
            columns = rows.conj() @ products / np.maximum(abs(rows) ** 2 @ powers, 1e-300)
            rows = products @ columns.conj() / np.maximum(powers @ abs(columns) ** 2, 1e-300)
        gains = np.outer(rows, columns)
    residual = np.linalg.norm(measured - gains * model) / np.linalg.norm(measured)
    return Calibration(np.where(gains == 0, np.nan, gains), float(residual), kind)


def calibrate(incident: np.ndarray, wavenumber: complex, acquisition: Acquisition) -> Calibration:
    """Fit a measured incident field with as few gains as it asks for."""
    model, distance = direct_wave(wavenumber, acquisition)
    used = np.isfinite(incident) & np.isfinite(model) & (distance >= _CLOSE)
    if not np.any(incident[used]):
        raise ValueError("its incident field is zero or NaN wherever the antennas stand apart.")
    best = _fitted(incident, model, used, "one gain")
    if best.residual > 1e-3 and used.sum() >= 3 * sum(used.shape):
        own = _fitted(incident, model, used, "a gain for each antenna")
        best = own if own.residual < _OWN_GAINS * best.residual else best
    if best.residual <= _DIRECTIONAL:
        return best
    # Only the wave that crosses the centre lights the scatterer, so that one sets the gain.
    aside = np.where(used, abs(wrap(acquisition.observation[:, None] - acquisition.incidence)), 9)
    beam = _fitted(incident, model, used & (aside <= np.maximum(aside.min(0), _FACING)), "one gain")
    opposite = _fitted(incident, model, used & (aside <= aside.min(axis=0) + 1e-6), "one gain")
    if min(beam.residual, 2 * opposite.residual) > 0.7 * best.residual:
        return best
    return Calibration(opposite.gains, beam.residual, "one gain, from the facing receivers")


def is_conjugated(fields: Sequence[tuple[np.ndarray, complex]], acquisition: Acquisition) -> bool:
    """Tell whether incident fields, each with its wavenumber, have time as exp(+iωt)."""
    scores = []
    for flip in (np.asarray, np.conj):
        fits = []
        for incident, wavenumber in fields:
            model, distance = direct_wave(wavenumber, acquisition)
            used = np.isfinite(incident) & np.isfinite(model) & (distance >= _CLOSE)
            own = used.sum() >= 3 * sum(used.shape)
            kind = "a gain for each antenna" if own else "one gain"
            fits.append(_fitted(flip(incident), model, used, kind).residual)
        scores.append(np.mean(fits))
    return bool(scores[1] < scores[0])
