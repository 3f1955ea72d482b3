"""A source of time traces, with its sensors and its reference scan."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..acquisition import Acquisition
from ..findings import flag
from . import geometry
from .conventions import Conventions
from .discovery import find
from .formats.errors import reading
from .formats.readers import Contents
from .formats.variables import Variable, Variables
from .trace_names import as_native, traces_name
from .traces import Traces, open_traces


@dataclass(frozen=True)
class TraceFile:
    """The traces of a source, which are not yet read.

    Attributes:
        variables: The source's, under the native names and in SI units.
        reference: The same with no scatterer, if there is such a scan.
    """

    variables: Variables
    traces: Traces
    reference: Traces | None
    rig: Acquisition

    @property
    def scattered(self) -> Traces:
        """The traces less their reference, sample by sample."""
        if self.reference is None:
            return self.traces
        if not np.allclose(self.reference.time[[0, -1]], self.traces.time[[0, -1]], 1e-4, 0):
            raise ValueError("its reference has other times than the scan. Record both alike.")
        read = partial(_difference, self.traces.variable, self.reference.variable)
        return Traces(replace(self.traces.variable, read=read), self.traces.time)


def _difference(total: Variable, reference: Variable, index: tuple[Any, ...]) -> np.ndarray:
    return np.subtract(
        total.read(index), reference.read(index[-len(reference.shape) :]), dtype=float
    )


def open_trace_file(variables: Variables, name: str, conventions: Conventions) -> TraceFile:
    """Find the axes of the traces that have this name, their sensors, and their reference."""
    variables = as_native(variables, name, conventions)
    traces = open_traces(variables, name, conventions, geometry.sensor_counts(variables))
    rig = geometry.find_rig(variables, conventions, traces.size)
    if rig.receiver_radius == math.inf:
        raise ValueError(
            "it holds traces, but not where the receivers stand. Store receiver_points and "
            f"source_points, or give {flag('points')}, or {flag('receiver_radius')} and "
            f"{flag('source_radius')}."
        )
    return TraceFile(variables, traces, _reference(variables, traces, conventions), rig)


def _reference(variables: Variables, traces: Traces, conventions: Conventions) -> Traces | None:
    """Return the traces with no scatterer: the file's own, or those of `incident`."""
    name, counts = find(variables, "incident_traces"), list[int | None](traces.size)
    if name is not None and conventions.incident is not None:
        raise ValueError(f"it has its own incident_traces. Leave out {flag('incident')}.")
    if name is not None:
        reference = open_traces(variables, name, conventions, counts)
    elif conventions.incident is None:
        return None
    else:
        contents = Contents.of(conventions.incident, flag("incident"))
        with reading(contents.name):
            stored = contents.variables
            name = find(stored, "incident_traces") or traces_name(stored, conventions)
            name = next(iter(stored)) if contents.family == "bare" else name
            if name is None:
                raise ValueError("it holds no traces, as the scan does. Record both alike.")
            # It may leave its times and its list of pairs to the scan.
            named = conventions.time_variable
            has_times = find(stored, named or "time") is not None
            own = replace(conventions, time_variable=named if has_times else None)
            stored = as_native(stored, name, own)
            for key in ("time", "receiver_index", "source_index"):
                if not find(stored, key) and (shared := find(variables, key)):
                    stored = stored | {key: variables[shared]}
            reference = open_traces(stored, name, conventions, counts)
            geometry.check_same_points(stored, variables)
    ratio = np.diff(reference.time[:2])[0] / np.diff(traces.time[:2])[0]
    if reference.shape not in ((), traces.shape) or abs(ratio - 1) > 1e-3:
        raise ValueError(
            f"its traces have shape {traces.variable.shape}, but the reference has "
            f"{reference.variable.shape} or another time step. Record both alike."
        )
    return reference
