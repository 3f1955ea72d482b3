"""Transmission sinograms, read as the forward part of a far field.

The field on a line is a sum of plane waves, and the one that leaves at the angle φ from the
incident wave has the amplitude F(φ) / cos φ, up to a constant.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._checks import MAX_DIRECTIONS, flag, positive
from ..acquisition import Acquisition, wrap
from ..harmonics import needed_directions
from .blocks import Stored
from .conventions import Conventions
from .discovery import find, real_vector
from .variables import Variables

# Waves at wider angles pass the ends of any line, so they count as not measured.
_WIDEST = math.radians(70)
_EDGE = 0.05  # of the line: at both ends the field fades out over this share, so as not to ring


@dataclass
class Sinogram:
    """Reads far fields from sinograms, at the directions of `acquisition`."""

    stored: Stored
    wavenumbers: np.ndarray
    acquisition: Acquisition
    pixel_size: float
    line_distance: float

    def __call__(self, start: int, stop: int, index: int) -> np.ndarray:
        k, rig, lines = (
            self.wavenumbers[index].real,
            self.acquisition,
            self.stored(start, stop, index),
        )
        count = lines.shape[-1]
        places = np.arange(count) - (count - 1) / 2
        fade = np.sin(np.pi / 2 * np.minimum(1, (count / 2 - abs(places)) / (_EDGE * count))) ** 2
        scattered = np.where(np.isnan(lines), 0, lines - 1) * fade
        data = np.full((len(lines), *rig.shape), np.nan, dtype=complex)
        for turn, (rows, travel) in enumerate(zip(rig.measured.T, rig.incidence, strict=True)):
            angles = rig.observation[rows] - travel
            # Pixels count along the direction of travel turned clockwise.
            step = np.exp(1j * k * self.pixel_size * np.sin(angles))
            waves = np.cumprod(np.broadcast_to(step, (count, len(step))), axis=0)
            spectrum = scattered[:, turn] @ waves * np.exp(1j * np.angle(step) * (places[0] - 1))
            delay = np.exp(1j * k * self.line_distance * (1 - np.cos(angles)))
            data[:, rows, turn] = -2j * k * self.pixel_size * np.cos(angles) * delay * spectrum
        dead = np.isnan(lines).mean(axis=2) > 0.5
        return np.where(dead[:, None], np.nan, data)


def read_sinogram(
    variables: Variables, conventions: Conventions, stored: Stored, wavenumbers: np.ndarray
) -> Sinogram:
    """Find the geometry that goes with a sinogram."""
    values = {}
    for native in ("turns", "pixel_size", "line_distance"):
        if (name := find(variables, native)) is None:
            raise ValueError(
                f"it has a sinogram, but no {native}. Store turns, in radians, and pixel_size and "
                "line_distance, in the wavenumber's unit of length."
            )
        values[native] = real_vector(variables, name)
    turns, (rows, pixels) = conventions.radians("turns", values["turns"]), stored.size
    if len(turns) != rows:
        swap = f"If it is (pixels, turns), give {flag('sources_in_rows', True)}."
        raise ValueError(
            f"its sinogram is {rows} by {pixels}, with {len(turns)} turns, but must be (..., "
            f"turns, pixels). {swap if len(turns) == pixels else 'Store one turn for each row.'}"
        )
    if wavenumbers.imag.any():
        raise ValueError("a sinogram cannot take a complex wavenumber. Give its real part.")
    for option in ("receiver_radius", "source_radius", "points", "incident", "colton_kress"):
        if getattr(conventions, option):
            raise ValueError(
                f"a sinogram has its own geometry and scale. Leave out {flag(option)}."
            )
    pixel_size, k = positive("pixel_size", values["pixel_size"][0].item()), wavenumbers.real.max()
    half_length, distance = pixels * pixel_size / 2, float(values["line_distance"][0])
    if not 1 <= k * half_length <= MAX_DIRECTIONS or not math.isfinite(distance):
        raise ValueError(
            f"its line is {k * half_length / np.pi:.3g} wavelengths long, at the distance "
            f"{distance:g}. Give pixel_size and line_distance in the wavenumber's unit of length."
        )
    edges = stored(0, 1, 0)[0][:, [0, -1]]
    if not 0.5 < np.nanmedian(edges.real) < 1.5:
        raise ValueError(
            f"its sinogram is about {np.nanmedian(edges.real):.2g} at the ends of the line, but it "
            "must be the total over the incident field, which is 1 there. Divide by the background."
        )
    full = Acquisition(
        min(needed_directions(k * half_length), MAX_DIRECTIONS), wrap(turns + np.pi / 2)
    )
    widest = min(_WIDEST, math.asin(min(1, np.pi / (k * pixel_size))))  # what the pixels resolve
    if distance > 0:  # beyond this angle, even a wave from the centre misses the line
        widest = min(widest, math.atan((1 - 2 * _EDGE) * half_length / distance) * 0.9)
    seen = abs(wrap(full.observation[:, None] - full.incidence)) <= widest
    rig = Acquisition(full.observation, full.incidence, mask=seen)
    return Sinogram(stored, wavenumbers, rig, pixel_size, distance)
