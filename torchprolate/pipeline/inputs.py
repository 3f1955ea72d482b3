"""From whatever the user passes, to the scans at each wavenumber that will be used."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import torch

from .. import _checks
from .._checks import flag
from .._files import StrPath
from ..acquisition import as_acquisition, centred
from ..equations import check_equation
from ..hybrid.weights import read_weights
from ..io.conventions import Conventions
from ..io.gaps import Repairs, without_zeros
from ..io.measurement import Measurement
from ..io.readers import Contents, reading
from ..io.recording import Recording, open_recording
from ..io.scans import Scans
from ..io.wavenumbers import choose_wavenumber
from .settings import Settings

Source = StrPath | Measurement | Sequence[StrPath | Measurement]
# Neighbours in a dense sweep say almost the same, and each costs as much as the others.
MOST_WAVENUMBERS = 12


@dataclass
class _InMemory:
    data: np.ndarray
    repairs: Repairs

    def __call__(self, start: int, stop: int, index: int) -> np.ndarray:
        return without_zeros(self.data[start:stop].copy(), self.repairs)


def _recording(
    source: StrPath | Contents | Measurement, conventions: Conventions, name: str
) -> Recording:
    if isinstance(source, str | PathLike):
        source = Contents.of(source)
    if isinstance(source, Contents):
        return open_recording(source, conventions)
    if not isinstance(source, Measurement):
        raise TypeError(
            f"a {type(source).__name__} came, but a path, a Measurement or a list of them is "
            "needed. Wrap data as Measurement(data, wavenumber, acquisition)."
        )
    if conventions != Conventions(
        wavenumber=conventions.wavenumber, frequency=conventions.frequency
    ):
        raise ValueError(
            "the options for reading a file do not apply to a Measurement. Give them to load."
        )
    given = source.data
    data = given.numpy(force=True) if isinstance(given, torch.Tensor) else np.asarray(given)
    rig = centred(as_acquisition(source.acquisition, 0.0))
    if data.shape[-2:] != rig.shape or data.dtype.kind != "c" or not data.size:
        raise ValueError(
            f"{name} has data of shape {data.shape} and type {data.dtype}, but they must be "
            f"complex, (..., {rig.shape[0]}, {rig.shape[1]}): observation by incidence."
        )
    wavenumbers, blocks = (
        np.array([_checks.wavenumber(source.wavenumber)]),
        data.reshape(-1, *rig.shape),
    )
    reader = _InMemory(blocks, Repairs(name))
    return Recording(
        name,
        data.shape[:-2],
        wavenumbers,
        rig,
        reader,
        noise=source.noise,
        equation=source.equation,
    )


def open_sweep(
    source: Source | Contents, settings: Settings, conventions: Conventions
) -> tuple[list[Scans], list[str]]:
    """Return the scans in ascending order of wavenumber, and notes on the choice."""
    sources: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise ValueError("the list of measurements is empty. Give at least one.")
    names = (
        [f"measurement {j}" for j in range(len(sources))] if sources[1:] else ["the measurement"]
    )
    recordings = [
        _recording(one, conventions, name) for one, name in zip(sources, names, strict=True)
    ]
    first = recordings[0]
    for recording in recordings:
        if recording.shape != first.shape:
            raise ValueError(
                f"{recording.name} is a stack of shape {recording.shape}, but {first.name} of "
                f"{first.shape}. A list holds the same scans at several wavenumbers."
            )
        # All share one imaging disk, even if their sensors have different centroids.
        centre = first.acquisition.centre if settings.centre is None else settings.centre
        if settings.centre is not None or recording.acquisition.centre != centre:
            recording.acquisition = centred(
                recording.acquisition, (0, 0) if centre is None else centre
            )

    entries = [(one, index) for one in recordings for index in range(len(one.wavenumbers))]
    entries.sort(key=lambda entry: entry[0].wavenumbers[entry[1]].real)
    wavenumbers = np.array([one.wavenumbers[index] for one, index in entries])
    requested, top = conventions.requested_wavenumber(), len(entries) - 1
    if first.path is None and requested and not top and abs(requested / wavenumbers[0] - 1) > 2e-3:
        raise ValueError(
            f"the measurement has k = {wavenumbers[0]:g}. Leave out {flag('wavenumber')}."
        )
    if requested is not None or not (settings.auto or settings.outline_alone):
        preferred = None if settings.model is None else read_weights(settings.model)[0].wavenumber
        with reading(first.path if len(sources) == 1 else None):
            top = choose_wavenumber(wavenumbers, requested, preferred)
        top = int(np.flatnonzero(wavenumbers == wavenumbers[top])[-1])
    notes = list(dict.fromkeys(note for one in recordings for note in one.notes))
    used, low = [top], 0
    if settings.auto or settings.refine or (settings.outline_alone and requested is None):
        low = min(top, sum(not one.imageable[index] for one, index in entries))
        used = [low + place for place in _thinned(wavenumbers[low : top + 1].real)]
        notes += [f"skipped the lowest {low} of the frequencies, as too low to image"] * bool(low)
    if len(used) > 1:
        thinned = len(used) <= top - low
        count = f"{len(used)} of {top + 1}" if len(used) <= top else f"all {len(used)}"
        why = ", thinned to even steps, as close neighbours add little" * thinned
        ends = wavenumbers[used[0]], wavenumbers[top]
        notes.append(f"using {count} wavenumbers, from {ends[0]:.4g} to {ends[1]:.4g}{why}")
    sweep = [Scans(*entries[place]) for place in used]
    if fits := [scans.calibration for scans in sweep if scans.calibration is not None]:
        worst = max(fit.residual for fit in fits)
        notes.append(
            f"subtracted the incident field and calibrated on it, with {fits[-1].kind}; it fits "
            f"that of line sources to {worst:.1%}{' or better' * (len(fits) > 1)}"
        )
    return sweep, notes


def choose_equation(sweep: Sequence[Scans], settings: Settings) -> str | None:
    """Return the equation that the user or else the files name, and warn of a silent assumption."""
    stated = {scans.recording.equation for scans in sweep} - {None}
    if settings.equation is not None:
        if others := stated - {settings.equation}:
            _checks.warn(
                f"the file's equation {others.pop()} is overridden by {settings.equation}."
            )
        return settings.equation
    if len(stated) > 1:
        raise ValueError(f"the measurements name different equations. Choose {flag('equation')}.")
    with reading(sweep[-1].recording.path):
        return check_equation(stated.pop()) if stated else None


def _thinned(wavenumbers: np.ndarray) -> list[int]:
    if len(wavenumbers) <= MOST_WAVENUMBERS:
        return list(range(len(wavenumbers)))
    # The phase across a scatterer grows as k, so even steps in k are even steps in phase.
    wanted = np.linspace(wavenumbers[0], wavenumbers[-1], MOST_WAVENUMBERS)
    return np.unique(abs(wavenumbers[:, None] - wanted).argmin(axis=0)).tolist()
