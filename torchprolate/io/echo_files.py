"""The traces of a *pulse-echo* rig, which hears only what is thrown back.

That is a probe, whose sensors stand in a line, or any rig whose sensors hear only themselves.
"""

from dataclasses import dataclass

import numpy as np

from ..acquisition import Acquisition, distinct_sensors, line_through, sensor_points
from ..inverse.delay_and_sum import Echoes
from ..measurement.calibration import path_lengths
from ..measurement.spectra import centred_traces
from ..options.checks import check_scope
from ..options.scopes import Data
from ..pixels import spread_indices
from .conventions import Conventions
from .discovery import check_version, find_speed
from .formats.readers import Contents
from .formats.variables import check_bytes
from .trace_files import TraceFile, open_trace_file
from .trace_names import traces_name
from .traces import Traces

_SAMPLED_SOURCES = 3


@dataclass(frozen=True)
class EchoFile:
    """An open file of such traces.

    Attributes:
        sensors: Their places as x + iy, in the user's frame. One that sends and receives is one.
        numbers: Which of those each receiver is, and which each source.
        speed: The background's, if it is stated.
    """

    file: TraceFile
    sensors: np.ndarray
    numbers: tuple[np.ndarray, np.ndarray]
    speed: float | None

    def read(self, traces: Traces, scan: int) -> Echoes:
        """Return the traces of one scan that are neither blank nor NaN, without their offsets."""
        pairs, lines, first, size = [], [], 0, 0
        for block in traces.blocks(scan if traces.shape else 0):
            rows, columns = np.nonzero(block.max(axis=-1) > block.min(axis=-1))
            centred = centred_traces(block[rows, columns])[0] if len(rows) else block[rows, columns]
            is_finite = np.isfinite(centred[:, 0])
            pairs.append(np.c_[self.numbers[0][rows], self.numbers[1][first + columns]][is_finite])
            lines.append(centred[is_finite].astype(np.float32))
            first, size = first + block.shape[1], size + centred.nbytes
            check_bytes("one scan of its traces", size)
        return Echoes(self.sensors, np.concatenate(pairs), np.concatenate(lines), traces.time)


def _hear_only_themselves(traces: Traces, rig: Acquisition) -> bool:
    sources = spread_indices(traces.size[1], _SAMPLED_SOURCES).tolist()
    lines = np.concatenate([traces.read(0, slice(one, one + 1)) for one in sources], axis=1)
    is_recorded = lines.max(axis=-1) > lines.min(axis=-1)
    return bool(is_recorded.any() and not path_lengths(rig)[:, sources][is_recorded].any())


def open_echoes(contents: Contents, conventions: Conventions) -> EchoFile | None:
    """Return the traces of a source, if it has any and they are of a pulse-echo rig."""
    if (name := traces_name(contents.variables, conventions)) is None:
        return None
    check_version(contents.variables)
    check_scope(conventions, Data.TRACES)
    file = open_trace_file(contents.variables, name, conventions)
    if sensor_points(file.rig)[1].dtype.kind != "c":
        return None
    if line_through(file.rig) is None and not _hear_only_themselves(file.traces, file.rig):
        return None
    places, numbers = distinct_sensors(file.rig)
    places += complex(*file.rig.centre or (0, 0))
    speed = find_speed(file.variables, conventions)
    return EchoFile(file, places, numbers, speed.real if speed else None)
