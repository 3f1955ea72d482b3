"""Transmission sinograms, read as the forward part of a far field.

The field on a line is a sum of plane waves, and the one that leaves at the angle φ from the
incident wave has the amplitude F(φ) / cos φ, up to a constant.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from scipy.fft import fft, fftfreq, ifft, next_fast_len

from .._arguments import MAX_DIRECTIONS
from ..acquisition import Acquisition, wrap
from ..findings import Finding, flag, report
from ..harmonics import needed_directions
from ..measurement.gaps import Repairs
from ..measurement.mistakes.transmission import Spectrum, direction_mistake, shadow_radius
from ..volumes.alignment import align
from ..volumes.views import Views
from .blocks import Stored
from .conventions import Conventions, overridden
from .discovery import find, given_or_stored, real_vector
from .formats.errors import reading
from .formats.readers import Contents
from .formats.variables import Variables
from .frames import EDGE, repaired

# Waves at wider angles pass the ends of any line, so they count as not measured.
_WIDEST = math.radians(70)
# The transform of a line is interpolated from a twice finer FFT, with the kernel of Barnett,
# Magland and af Klinteberg (2019). This many points give six digits.
_POINTS, _SHARPNESS = 7, 2.3 * 7
_MOST_TURNING = 8 * np.pi  # angles that span more are degrees


def _kernel(offsets: np.ndarray) -> np.ndarray:
    return np.exp(_SHARPNESS * (np.sqrt(np.maximum(1 - (2 * offsets / _POINTS) ** 2, 0)) - 1))


@dataclass
class Sinogram:
    """Reads far fields from sinograms, at the directions of `acquisition`.

    Attributes:
        distances: Of the line from the centre, for each turn.
        widest: The largest angle from the incident wave that every turn shows.
        offset: Of the axis of rotation from the middle of the line, in pixels.
    """

    stored: Stored
    wavenumbers: np.ndarray
    acquisition: Acquisition
    pixel_size: float
    distances: np.ndarray
    widest: float
    repairs: Repairs
    offset: float = 0.0
    # A file's only scan is checked several times, and then inverted.
    _last: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    _firsts: dict[int, np.ndarray] = field(default_factory=dict)

    def __call__(self, start: int, stop: int, index: int) -> np.ndarray:
        if (start, index) in self._last and stop == start + 1:
            return self._last[start, index].copy()
        rig = self.acquisition
        rows, turns = np.nonzero(rig.measured)
        angles = (rig.observation[rows] - rig.incidence[turns])[:, None]
        data = np.full((stop - start, *rig.shape), np.nan, dtype=complex)
        alone = math.prod(self.stored.shape) == 1
        every = (
            [self._first(index)] if alone else map(self._scattered, self.stored(start, stop, index))
        )
        for scan, lines in zip(data, every, strict=False):
            spectrum = self._spectrum(lines, index)
            scan[rows, turns] = spectrum(turns, angles)[:, 0]
        if stop == start + 1:
            self._last = {(start, index): data.copy()}
        return data

    def _scattered(self, lines: np.ndarray) -> np.ndarray:
        """Return the repaired lines less 1, faded out at both ends so as not to ring."""
        count = lines.shape[1]
        inwards = count / 2 - abs(np.arange(count) - (count - 1) / 2)
        fade = np.sin(np.pi / 2 * np.minimum(1, inwards / (EDGE * count))) ** 2
        return (repaired(lines.astype(complex), self.repairs) - 1) * fade

    def _spectrum(self, scattered: np.ndarray, index: int) -> Spectrum:
        k, count = self.wavenumbers[index].real, scattered.shape[1]
        length, places = next_fast_len(2 * count), np.arange(count) - count // 2
        nodes = np.linspace(-_POINTS / 2, _POINTS / 2, 65)
        taper = np.cos(2 * np.pi / length * np.outer(places, nodes)) @ _kernel(nodes) * _POINTS / 64
        padded = np.zeros((len(scattered), length), dtype=complex)
        # Pixels count along the direction of travel turned clockwise.
        padded[:, -places] = scattered / taper
        with np.errstate(invalid="ignore"):
            fine = fft(padded, overwrite_x=True)

        def spectrum(turns: np.ndarray, angles: np.ndarray) -> np.ndarray:
            step, cosine = k * self.pixel_size * np.sin(angles), np.cos(angles)
            place = step * length / (2 * np.pi)
            near = np.ceil(place - _POINTS / 2).astype(int) + np.arange(_POINTS)
            sums = (fine[turns[:, None], near % length] * _kernel(near - place)).sum(
                1, keepdims=True
            )
            phase = step * (count // 2 - (count - 1) / 2 - self.offset)
            phase += k * self.distances[turns, None] * (1 - cosine)
            return -2j * k * self.pixel_size * cosine * np.exp(1j * phase) * sums

        return spectrum

    def _first(self, index: int) -> np.ndarray:
        """Return the scattered field of the first scan that has any."""
        if (index := index % len(self.wavenumbers)) not in self._firsts:
            for number in range(min(math.prod(self.stored.shape), 1000)):
                scattered = self._scattered(self.stored(number, number + 1, index)[0])
                if np.isfinite(scattered).any() and not np.isinf(scattered).any():
                    break
            self._firsts = {index: scattered}
        return self._firsts[index]

    def aligned(self) -> "Sinogram":
        """Return the same with the axis and the focus that the first scan shows. Tell of both."""
        lines, turns = self._first(-1), self.acquisition.incidence - np.pi / 2
        if not (usable := np.isfinite(lines).all(axis=1)).any():
            return self
        geometry = np.unwrap(turns), np.zeros((len(turns), 2)), self.distances / self.pixel_size
        k = self.wavenumbers[-1].real * self.pixel_size
        tensors = (torch.tensor(values[usable], dtype=torch.float32) for values in geometry)
        views = Views(k, 1.0, (1, lines.shape[1]), *tensors)  # type: ignore[arg-type]
        found = align(views, torch.from_numpy(1 + lines[usable, None]).to(torch.complex64))
        if found.is_reversed or found.is_conjugated:  # `mistake` tells of these
            return self
        for finding in found.findings(self.pixel_size):
            self.repairs.tell(finding.code, finding.message)
        distances = self.distances + found.focus * self.pixel_size
        return replace(self, offset=found.offset, distances=distances)

    def mistake(self) -> Finding | None:
        """Say if opposite turns show another convention."""
        lines, turns = self._first(-1), self.acquisition.incidence
        as_given = self._spectrum(lines, -1)
        return direction_mistake(
            as_given, lambda: self._spectrum(lines.conj(), -1), turns, self.widest
        )

    def reach(self, index: int) -> float | None:
        """Return the radius of the scatterer, from its shadow."""
        some = slice(None, None, math.ceil(len(self.distances) / 128))
        lines, k = self._first(index)[some], self.wavenumbers[index].real
        sines = 2 * np.pi * fftfreq(lines.shape[1], self.pixel_size) / k
        delays = k * self.distances[some, None] * (1 - np.sqrt(1 - np.minimum(sines**2, 1)))
        focus = np.exp(1j * delays - (sines / math.sin(self.widest)) ** 4)
        focus = focus * np.exp(1j * k * sines * self.offset * self.pixel_size)
        return shadow_radius(ifft(fft(lines) * focus), self.pixel_size, k)


def read_turns(variables: Variables, conventions: Conventions) -> np.ndarray | None:
    """Return the angles of a turning sample in radians, from the file or from the option."""
    name = find(variables, "turns")
    if conventions.turns is not None:
        contents = Contents.of(conventions.turns, flag("turns"), columns=1)
        if name is not None:
            report(overridden("own list of turns", f"that of {contents.name}"))
        with reading(contents.name):
            stored = contents.variables
            only = next(iter(stored)) if len(stored) == 1 else find(stored, "turns")
            if only is None:
                raise ValueError("it must hold one list of angles, or one called turns.")
            angles = real_vector(stored, only)
    elif name is None:
        return None
    else:
        angles = real_vector(variables, name)
    span, whole = np.ptp(angles), np.array_equal(2 * angles, np.round(2 * angles))
    if 2 * np.pi < span <= _MOST_TURNING and not (whole or conventions.degrees):
        return angles
    return conventions.radians("turns", angles)


def detector(
    variables: Variables, conventions: Conventions, views: int, distance: float | None = None
) -> tuple[float, np.ndarray]:
    """Return the pixel size, and the detector's distance in each view; by default `distance`."""
    if (name := find(variables, "pixel_size")) and np.ptp(real_vector(variables, name)) > 0:
        raise ValueError("it has several values of pixel_size. Store one.")
    pixel_size = given_or_stored(variables, "pixel_size", conventions.pixel_size)
    name = find(variables, "line_distance")
    if pixel_size is None or (name is None and distance is None):
        missing = (
            f"pixel_size. Give {flag('pixel_size')}, or store"
            if pixel_size is None
            else "line_distance. Store"
        )
        raise ValueError(
            f"it has transmitted fields, but no {missing} pixel_size and line_distance, in the "
            "wavenumber's unit of length."
        )
    distances = real_vector(variables, name) if name else np.array([distance])
    if len(distances) not in (1, views) or not np.isfinite(distances).all():
        raise ValueError(
            f"it has {len(distances)} values of line_distance. Store one finite distance, or one "
            f"for each of the {views} views."
        )
    return pixel_size, np.broadcast_to(distances, views)


def read_sinogram(
    variables: Variables, stored: Stored, wavenumbers: np.ndarray, repairs: Repairs
) -> Sinogram:
    """Find the geometry that goes with a sinogram."""
    conventions, (rows, pixels) = stored.conventions, stored.size
    if (turns := read_turns(variables, conventions)) is None:
        raise ValueError(f"it has a sinogram, but no turns. Store them, or give {flag('turns')}.")
    volume = "If it is (turns, rows, pixels) of a volume, store it as holograms, not as a sinogram."
    may_be_volume = stored.shape[-1:] == (len(turns),)
    if len(turns) != rows:
        swap = f"If it is (pixels, turns), give {flag('sources_in_rows', True)}."
        other = volume if may_be_volume else "Store one turn for each row."
        raise ValueError(
            f"its sinogram is {rows} by {pixels}, with {len(turns)} turns, but must be (..., "
            f"turns, pixels). {swap if len(turns) == pixels and not may_be_volume else other}"
        )
    if may_be_volume:
        repairs.tell(
            "flat_stack", f"it is read as {rows} flat scans of {rows} turns each. {volume}"
        )
    if wavenumbers.imag.any():
        raise ValueError("a sinogram cannot take a complex wavenumber. Give its real part.")
    (pixel_size, distances), k = detector(variables, conventions, rows), wavenumbers.real.max()
    half_length = pixels * pixel_size / 2
    if not 1 <= k * half_length <= MAX_DIRECTIONS:
        raise ValueError(
            f"its line is {k * half_length / np.pi:.3g} wavelengths long. Give pixel_size and "
            "line_distance in the wavenumber's unit of length."
        )
    full = Acquisition(
        min(needed_directions(k * half_length), MAX_DIRECTIONS), wrap(turns + np.pi / 2)
    )
    resolved = min(_WIDEST, math.asin(min(1, np.pi / (k * pixel_size))))  # by the pixels
    # Beyond this angle, even a wave from the centre misses the line.
    caught = 0.9 * np.arctan2((1 - 2 * EDGE) * half_length, np.maximum(distances, 0))
    widest = np.minimum(resolved, caught)
    seen = abs(wrap(full.observation[:, None] - full.incidence)) <= widest
    rig = Acquisition(full.observation, full.incidence, mask=seen)
    return Sinogram(
        stored, wavenumbers, rig, pixel_size, distances, widest.min(), repairs
    ).aligned()
