"""From an instrument's total fields or magnitudes, and its reference scan, to scattered data."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..acquisition import Acquisition
from ..findings import flag
from ..measurement.calibration import is_conjugated
from .blocks import Calibrated, ComparedMagnitudes, Stored
from .discovery import find, find_named
from .formats.variables import Variable, Variables

_MOST_TRIALS = 5  # wavenumbers at which the time convention is tried


def incident_field(
    variables: Variables, total: Stored, rig: Acquisition, read_file: Callable[[Stored], Variable]
) -> Stored:
    """Return the reference scan: the file's own, or what `read_file` finds in `incident`."""
    conventions = total.conventions
    if rig.receiver_radius == math.inf:
        raise ValueError(
            "it holds total fields, but not where the receivers stand. Give "
            f"{flag('points')}, or {flag('receiver_radius')} and {flag('source_radius')}."
        )
    stored = find_named(variables, "incident_field", conventions)
    if (stored is None) == (conventions.incident is None):
        raise ValueError(
            f"it has its own incident_field. Leave out {flag('incident')}."
            if stored
            else "it holds total fields, but no incident_field. Give the same measurement "
            f"without the scatterer as {flag('incident')}."
        )
    return replace(total, variable=stored or read_file(total))


def calibrated_fields(
    total: Stored, incident: Stored, wavenumbers: np.ndarray, rig: Acquisition, trials: list[int]
) -> Calibrated:
    """Return the reader of calibrated scattered fields.

    The time convention is found at some of the wavenumbers whose indices are `trials`, and is set
    on both readers.
    """
    shared = incident.leading == ((len(wavenumbers),) if total.swept else ())
    if incident.size != total.size or not (shared or incident.leading == total.leading):
        raise ValueError(
            f"its total field has shape {total.variable.shape}, but the incident field "
            f"{incident.variable.shape}. Measure both with the same sensors and frequencies."
        )
    if trials:
        some = np.unique(np.take(trials, np.linspace(0, len(trials) - 1, _MOST_TRIALS).astype(int)))
        fields = [(incident(0, 1, j)[0].astype(complex), wavenumbers[j]) for j in some.tolist()]
        if is_conjugated(fields, rig):
            if total.conventions.conjugate:
                raise ValueError(
                    "its incident field has time as exp(-iωt). Leave out "
                    f"{flag('conjugate', True)}."
                )
            total.conjugate = incident.conjugate = True
    return Calibrated(total, incident, wavenumbers, rig)


def compared_magnitudes(
    variables: Variables, total: Stored, wavenumbers: np.ndarray, rig: Acquisition
) -> ComparedMagnitudes:
    """Return the reader of the magnitudes' changes, in the unit of a unit source."""
    if rig.receiver_radius == math.inf:
        raise ValueError(
            "it holds magnitudes of a far field. Those stay the same when the scatterer is moved, "
            f"so they cannot place it. Give {flag('receiver_radius')} or {flag('points')} if the "
            "receivers stand at a finite distance, or else measure the phases."
        )
    name = find(variables, "incident_magnitude")
    incident = replace(total, variable=variables[name]) if name else None
    leading = (total.leading, total.leading[-1:] if total.swept else ())
    if incident is None or incident.size != total.size or incident.leading not in leading:
        raise ValueError(
            "it has total_magnitude, but no incident_magnitude of the same shape. Store the same "
            "measurement without the scatterer."
        )
    return ComparedMagnitudes(total, incident, wavenumbers, rig)
