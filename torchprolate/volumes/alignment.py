"""The geometry that the views themselves show: the axis, the focus, and the beams' signs.

benchmarks/verdict_volumes.py checks the constants.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor

from ..findings import Finding, flag, note
from ..significance import is_clearly_less
from .consistency import Arcs, Consistency
from .resampling import resampled_frames, rolled_frames
from .views import Views

_MOST_VIEWS, _MOST_TURNS_OF_LINES, _MOST_PIXELS = 60, 360, 96
_LEAST_POINTS = 24
_AGREE = 0.02  # a mismatch that needs no mending
_LEAST_TURNING = 1.0  # in radians: a smaller range of turns shows no axis
# Changes below these spoil no image: in pixels, in wavelengths, and in pixels at the frame's edge.
_LEAST_OFFSET, LEAST_FOCUS, _LEAST_ROLL = 0.15, 0.15, 0.4
_BEAMS = {
    "have the opposite sign": ((-1, 0), (0, -1)),
    "have the opposite sign along the pixels": ((-1, 0), (0, 1)),
    "have the opposite sign along the rows": ((1, 0), (0, -1)),
    "have their two components exchanged": ((0, 1), (1, 0)),
}


class Alignment(NamedTuple):
    """What differs from the stated geometry. Lengths are in the unit of the views.

    Attributes:
        roll, offset, focus: As for `Arcs.mismatch`.
        is_reversed: Whether the sample turns the other way.
        beams: A key of `_BEAMS`, if the illumination is to be changed.
        is_conjugated: Whether time goes as exp(+iωt). The other fields then say nothing.
    """

    roll: float = 0.0
    offset: float = 0.0
    focus: float = 0.0
    is_reversed: bool = False
    beams: str | None = None
    is_conjugated: bool = False

    def of_views(self, views: Views) -> Views:
        """Return the views that go with the frames of `of_frames`."""
        tilts = views.tilts
        if self.beams is not None:
            tilts = tilts @ tilts.new_tensor(_BEAMS[self.beams])
        cos, sin = math.cos(self.roll), math.sin(self.roll)
        return replace(
            views,
            shape=views.shape[::-1] if round(self.roll / (math.pi / 2)) % 2 else views.shape,
            turns=-views.turns if self.is_reversed else views.turns,
            tilts=tilts @ tilts.new_tensor([[cos, sin], [-sin, cos]]),
            distances=views.distances + self.focus,
        )

    def of_frames(self, holograms: Tensor, pixel_size: float) -> Tensor:
        """Turn and shift holograms, so that the axis runs along the middle of their rows."""
        if not (self.roll or self.offset):
            return holograms
        rolled = rolled_frames(holograms - 1, self.roll)
        return 1 + resampled_frames(rolled, shift=self.offset / pixel_size)

    def findings(self, unit: float) -> list[Finding]:
        """Tell of each change. The views' lengths are in pixels, of the size `unit`."""
        found = []
        if self.roll:
            message = (
                f"the axis of rotation is turned by {math.degrees(self.roll):.3g}° from the "
                "direction in which the rows count. The frames are turned to match, so that y runs "
                "along the axis."
            )
            found.append(note("axis_direction", message))
        if self.offset:
            message = (
                f"the axis of rotation has an offset of {self.offset:.2f} pixels "
                f"({self.offset * unit:.3g}) from the middle of the detector. That is corrected, "
                "and the image is centred on the axis."
            )
            found.append(note("axis_offset", message))
        if self.focus:
            message = (
                f"the views agree best with the focus {self.focus * unit:.3g} from the stated one, "
                "so that is added to line_distance."
            )
            found.append(note("focus", message))
        if self.is_reversed:
            message = (
                "the sample turns the other way round than stated, so the turns are negated. If "
                "they were right, it is less dense than its medium, as a bubble is: give "
                f"{flag('conjugate', True)}."
            )
            found.append(note("turns_reversed", message))
        if self.beams is not None:
            message = f"the views agree only if the beams {self.beams}. The illumination is mended."
            found.append(note("beams_mended", message))
        return found


NEGATED_BEAMS = Alignment(beams=next(iter(_BEAMS)))


def align(views: Views, holograms: Tensor) -> Alignment:
    """Compare ``(views, rows, pixels)`` with each other. Sinograms have one row."""
    is_flat = views.shape[0] == 1
    most = _MOST_TURNS_OF_LINES if is_flat else _MOST_VIEWS
    some = torch.from_numpy(np.unique(np.linspace(0, len(views) - 1, most).round().astype(int)))
    factor = 1.0 if is_flat else max(1.0, max(views.shape) / _MOST_PIXELS)
    frames = 1 + resampled_frames(holograms.cpu()[some] - 1, factor)
    unit = factor * views.pixel_size
    views = views.on("cpu")[some].binned(factor).in_pixels()
    stated = _Trial(views, frames)
    if not stated.is_judged or stated.mismatch(Alignment()) < _AGREE:
        return Alignment()
    best = stated.refined(Alignment())
    if is_flat and best == Alignment():  # the reader of sinograms tests their sense itself
        return best
    rivals = [Alignment(is_reversed=True)] if stated.is_turning else []
    if views.tilts.any():
        rivals += [Alignment(beams=name) for name in _BEAMS]
    if views.tilts.any() and stated.is_turning:
        rivals.append(NEGATED_BEAMS._replace(is_reversed=True))
    rival = min(map(stated.refined, rivals), key=stated.mismatch, default=best)
    # Conjugated fields are also those of a negative contrast, seen the other way round. A sample is
    # denser than its medium far more often.
    if stated.has_negative_phase:
        conjugated = _Trial(views, frames.conj().resolve_conj())
        if is_clearly_less(
            conjugated.mismatch(conjugated.refined(Alignment())), stated.mismatch(best)
        ):
            return Alignment(is_conjugated=True)
    if is_clearly_less(stated.mismatch(rival), stated.mismatch(best)):
        best = rival
    return best._replace(offset=best.offset * unit, focus=best.focus * unit)


class _Trial:
    """Scores and refines alignments of some holograms, whose lengths are in pixels."""

    def __init__(self, views: Views, holograms: Tensor) -> None:
        self._views, self._holograms = views, holograms
        self._spectra: dict[tuple[str | None, float], Consistency] = {}
        self._arcs: dict[Alignment, Arcs] = {}
        self.is_turning = float(views.turns.max() - views.turns.min()) > _LEAST_TURNING
        self.is_judged = len(self._arcs_of(Alignment())) >= _LEAST_POINTS
        self.has_negative_phase = bool(self._spectra[None, 0.0].phases.sum() < 0)

    def _arcs_of(self, guess: Alignment) -> Arcs:
        """The fields are refocused before their logarithm is taken, which makes that more exact."""
        if (
            key := guess._replace(offset=0.0, roll=guess.roll * bool(self._views.tilts.any()))
        ) not in self._arcs:
            if (guess.beams, guess.focus) not in self._spectra:
                in_camera = guess._replace(roll=0.0).of_views(self._views)
                self._spectra[guess.beams, guess.focus] = Consistency(in_camera, self._holograms)
            views = guess.of_views(self._views)
            self._arcs[key] = self._spectra[guess.beams, guess.focus].arcs(views.turns, views.tilts)
        return self._arcs[key]

    def mismatch(self, guess: Alignment) -> float:
        arcs = self._arcs_of(guess)
        return arcs.mismatch(guess.roll, guess.offset) if len(arcs) >= _LEAST_POINTS else math.inf

    def refined(self, start: Alignment) -> Alignment:
        """Return the start with those of the offset, the roll and the focus that clearly help."""
        if not self.is_turning:  # any of them would only move the image
            return start
        (rows, pixels), guess = self._views.shape, start
        wavelength, edge = 2 * math.pi / self._views.wavenumber, max(rows, pixels) / 2
        for is_first in (True, False):
            arcs = self._arcs_of(guess)
            if is_first:
                # A quarter turn is tried with the offset that suits it.
                rolls = [0.0] + [math.pi / 2, -math.pi / 2] * (rows > 1)
                upright, *sideways = (
                    guess._replace(
                        roll=roll, offset=_least(partial(arcs.mismatch, roll), 0, pixels / 4, 1.5)
                    )
                    for roll in rolls
                )
                other = min(sideways, key=self.mismatch, default=upright)
                is_sideways = is_clearly_less(self.mismatch(other), self.mismatch(upright))
                guess = other if is_sideways else upright
                arcs = self._arcs_of(guess)
            roll, offset, reach = guess.roll, guess.offset, 1.0 if is_first else 0.1
            if rows > 1:
                roll = _least(
                    partial(arcs.mismatch, offset=offset), roll, reach * math.pi / 4, 0.08
                )
            offset = _least(partial(arcs.mismatch, roll), offset, 1.0, 1.0)
            focus = _least(partial(arcs.mismatch, roll, offset), 0, reach * pixels / 2, wavelength)
            focus = (guess.focus + focus) * (abs(guess.focus + focus) > LEAST_FOCUS * wavelength)
            guess = guess._replace(roll=roll, offset=offset, focus=focus)
        quarter = round(guess.roll / (math.pi / 2)) * math.pi / 2
        small = {
            "roll": abs(guess.roll - quarter) * edge < _LEAST_ROLL,
            "offset": abs(guess.offset) < _LEAST_OFFSET,
        }
        for name, plain in (("focus", 0.0), ("roll", quarter), ("offset", 0.0), ("roll", 0.0)):
            simpler = guess._replace(**{name: plain})  # type: ignore[arg-type]
            is_small = small.pop(name, False)
            if is_small or not is_clearly_less(self.mismatch(guess), self.mismatch(simpler)):
                guess = simpler
        return guess


def _least(function: Callable[[float], float], middle: float, reach: float, step: float) -> float:
    """Return where a function is least, from a grid of at most this `step` and a closer search."""
    places = middle + np.linspace(-reach, reach, 2 * min(math.ceil(reach / step), 20) + 1)
    best, step = places[np.argmin([function(place) for place in places])], places[1] - places[0]
    bounds, options = (best - step, best + step), {"xatol": step / 100}
    return float(minimize_scalar(function, bounds=bounds, options=options).x)
