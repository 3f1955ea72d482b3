"""Finding a file's wavenumbers, and choosing among them."""

import re
from dataclasses import replace

import numpy as np
from scipy.constants import speed_of_light

from .. import _arguments
from ..acquisition import Acquisition, nearest_sensor
from ..findings import flag, report
from ..measurement.record import Origin
from .conventions import Conventions, overridden
from .discovery import find, find_positive, given_or_stored, is_volume, plain_name, vector
from .formats.variables import Variables

SAME_WAVENUMBER = 2e-3  # as typed with three or four digits
_MOST_LISTED = 20
_STATIC = 1.0  # k times the sensors' distance: below it the rig is a third of a wavelength across
_SUGGESTIVE = re.compile(r"freq|omega|wave|lambda|hz|^(k|f|w|nu)\d?(s|vals?|values|list|vec|all)?$")


def find_wavenumbers(
    variables: Variables, conventions: Conventions, leading: tuple[int, ...]
) -> np.ndarray:
    """Return the file's wavenumbers: none if an option gives one, and else one or a list."""
    chosen, requested = conventions.wavenumber_variable, conventions.requested_wavenumber()
    name = (
        None if chosen == "none" else find(variables, "wavenumber", chosen, "wavenumber_variable")
    )
    if name is not None:
        return np.array([_arguments.wavenumber(k) for k in vector(variables, name).tolist()])
    if requested is None:
        scalars = [f"{n} = {v.values().item():g}" for n, v in variables.items() if v.size == 1]
        scalars += _lists(variables, leading)
        found = f" It holds {', '.join(scalars[:8])}; {flag('wavenumber_variable')} names one."
        raise ValueError(
            f"it has no wavenumber. Give {flag('wavenumber')} or {flag('frequency')}."
            + found * bool(scalars)
        )
    for name in _lists(variables, leading) if chosen is None else ():
        _doubt_list(name, variables[name].values().ravel(), requested, conventions)
    return np.empty(0)


def _lists(variables: Variables, leading: tuple[int, ...]) -> list[str]:
    """Return the vectors that have a value for each place along a leading axis of the data."""
    return [
        name
        for name, variable in variables.items()
        if 1 < variable.size == max(variable.shape, default=0) and variable.size in leading
    ]


def _doubt_list(
    name: str, values: np.ndarray, requested: complex, conventions: Conventions
) -> None:
    """Refuse to give all scans one wavenumber, if this vector may say that each has its own."""
    values = values.real.astype(float)
    if not (values > 0).all() or np.ptp(values) == 0:
        return
    hertz = conventions.frequency or requested.real * speed_of_light / (2 * np.pi)
    spellings = [requested.real, *(hertz * f for f in (1, 1e-3, 1e-6, 1e-9, 2 * np.pi))]
    holds_it = np.isclose(values[:, None], spellings, SAME_WAVENUMBER, 0).any()
    counts = np.array_equal(values, np.arange(len(values)) + 1)
    if _SUGGESTIVE.search(plain_name(name)) or (holds_it and not counts and len(values) <= 256):
        raise ValueError(
            f"{name} has a value for each of {len(values)} scans, and may be their wavenumbers or "
            f"frequencies. If it holds k, give {flag('wavenumber_variable', name)}; if "
            "frequencies, store k = 2πf / c as wavenumber; if neither, give "
            f"{flag('wavenumber_variable', 'none')}."
        )


def with_wavelength(
    conventions: Conventions, variables: Variables, medium_index: float | None
) -> Conventions:
    """Turn a wavelength in vacuum, the option's or else a volume's own, into the wavenumber."""
    wavelength = conventions.wavelength
    if is_volume(variables) and not (
        conventions.requested_wavenumber() or find(variables, "wavenumber")
    ):
        wavelength = given_or_stored(variables, "wavelength", wavelength)
        if wavelength is None and conventions.wavenumber_variable is None:
            raise ValueError(
                f"it has no wavenumber. Give {flag('wavelength')} and {flag('medium_index')}, or "
                f"{flag('wavenumber')}."
            )
    if wavelength is None:
        return conventions
    if (index := medium_index or find_positive(variables, "medium_index")) is None:
        raise ValueError(
            f"a wavelength in vacuum needs the medium's index. Give {flag('medium_index')}, or "
            "store medium_index."
        )
    return replace(conventions, wavelength=None, wavenumber=2 * np.pi * index / wavelength)


def requested_wavenumber(conventions: Conventions, origin: Origin) -> complex | None:
    """Return the wavenumber that the options ask of a file, which may have its own wave speed."""
    if (requested := conventions.requested_wavenumber()) is None or origin.is_traces:
        return requested and origin.best_wavenumber
    speed = conventions.wave_speed or origin.wave_speed
    return replace(conventions, wave_speed=speed).requested_wavenumber()


def single_wavenumber(stored: np.ndarray, requested: complex | None) -> complex:
    """Return the user's wavenumber, or else the only one in the file."""
    if requested and stored.size and abs(stored[0] / requested - 1) > 1e-4:
        report(overridden(f"wavenumber {stored[0]:g}", f"{requested:g}"))
    return requested or stored[0].item()


def choose_wavenumber(
    stored: np.ndarray, requested: complex | None, preferred: float | None
) -> int:
    """Return which of the stored wavenumbers an option, or else a model, asks for."""
    if len(stored) == 1:
        return 0
    wanted = requested or preferred
    if wanted is not None and abs(stored.real / wanted.real - 1).min() < SAME_WAVENUMBER:
        return int(abs(stored.real - wanted.real).argmin())
    nearest = stored[abs(stored.real - (wanted or stored.real.max()).real).argmin()]
    if len(stored) > _MOST_LISTED:
        listed = f"{stored.real.min():.5g} to {stored.real.max():.5g}"
        hertz = f"{_hertz(stored.real.min())} to {_hertz(stored.real.max())}"
    else:
        listed, hertz = ", ".join(f"{k:.5g}" for k in stored), ", ".join(map(_hertz, stored.real))
    offer = f" The nearest is {_hertz(nearest.real)} Hz, or k = {nearest:.5g}." if wanted else ""
    raise ValueError(
        f"it holds {len(stored)} frequencies{', but not the one asked for' * bool(requested)}. "
        f"Choose with {flag('frequency')} from {hertz} Hz at the speed of light, or with "
        f"{flag('wavenumber')} from {listed}; or reconstruct from all with {flag('auto', True)}."
        + offer
    )


def imageable(wavenumbers: np.ndarray, rig: Acquisition) -> np.ndarray:
    """Tell which wavenumbers are high enough to show anything between the sensors."""
    phases = wavenumbers.real * nearest_sensor(rig)
    return phases >= min(_STATIC, phases.max())


def _hertz(wavenumber: float) -> str:
    return f"{wavenumber * speed_of_light / (2e9 * np.pi):.5g}e9"
