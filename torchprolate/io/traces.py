"""Time traces in a file: their axes and their times. They are read a few sources at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import _arguments
from ..findings import flag
from .conventions import Conventions
from .discovery import find, plain_name, real_vector
from .formats.variables import Variable, Variables, permuted
from .geometry import counts_with_options
from .pair_lists import as_matrix, listed_pairs, own_pairs
from .trace_names import LEAST_SAMPLES, ROCHESTER_TRACES, no_time

MAX_SAMPLES = 2**16
_BLOCK_SAMPLES = 2**22  # read at once
_UNEVEN = 0.02  # of a step: times that were printed with few digits stay within this


@dataclass(frozen=True)
class Traces:
    """Real samples ``(..., receivers, sources, time)`` that stay in their file."""

    variable: Variable
    time: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """The leading axes of the stack."""
        return self.variable.shape[:-3]

    @property
    def size(self) -> tuple[int, ...]:
        """The numbers of receivers and of sources."""
        return self.variable.shape[-3:-1]

    def read(self, scan: int, sources: slice) -> np.ndarray:
        """Return ``(receivers, sources, time)`` of one scan, in the file's number type."""
        place = map(int, np.unravel_index(scan, self.shape))
        return np.asarray(self.variable.read((*place, slice(None), sources, slice(None))))

    def blocks(self, scan: int) -> Iterator[np.ndarray]:
        """Yield all the sources of a scan, a few at a time."""
        step = max(1, _BLOCK_SAMPLES // (self.size[0] * len(self.time)))
        for first in range(0, self.size[1], step):
            yield self.read(scan, slice(first, first + step))


def open_traces(
    variables: Variables, name: str, conventions: Conventions, counts: list[int | None]
) -> Traces:
    """Bring a variable's axes into the native order.

    `counts` has the numbers of receivers and of sources that the geometry gives, if it does.
    """
    variable, time = variables[name], _time(variables)
    shape = variable.shape
    if variable.is_complex or len(shape) < 2:
        raise ValueError(
            f"{name} has shape {shape}{' and is complex' * variable.is_complex}, but traces must "
            "be real, (..., receivers, sources, time). Store spectra as total_field."
        )
    fitting = [axis for axis, length in enumerate(shape) if length == len(time)]
    if plain_name(name) == plain_name(ROCHESTER_TRACES) and 0 in fitting:
        fitting = [0]
    if not fitting:
        raise ValueError(
            f"{name} has shape {shape}, but time has {len(time)} values. Store one time for "
            "each sample."
        )
    if len(fitting) > 1:
        raise ValueError(
            f"{name} has shape {shape}, and several of its axes are as long as time, so their "
            "order is ambiguous. Drop the last sample from both the traces and the time."
        )
    others = [axis for axis in range(len(shape)) if axis != fitting[0]]
    if len(others) == 1 or find(variables, "receiver_index") or find(variables, "source_index"):
        listed = permuted(variable, [*others, fitting[0]])
        return Traces(_of_pairs(variables, listed, counts_with_options(counts, conventions)), time)
    *leading, rows, columns = others

    def fits(*axes: int) -> bool:
        return all(count in (None, shape[axis]) for count, axis in zip(counts, axes, strict=True))

    if conventions.sources_in_rows or not fits(rows, columns):
        rows, columns = columns, rows
    if not fits(rows, columns):
        receivers, sources = ("no" if count is None else count for count in counts)
        raise ValueError(
            f"{name} has shape {shape}, with {receivers} receivers and {sources} sources, but must "
            "be (..., receivers, sources, time). Store one point or angle for each, or switch "
            f"{flag('sources_in_rows', True)}."
        )
    for axis in (rows, columns):
        _arguments.count("the number of channels", shape[axis], _arguments.MAX_DIRECTIONS)
    return Traces(permuted(variable, [*leading, rows, columns, fitting[0]]), time)


def _of_pairs(variables: Variables, listed: Variable, counts: list[int | None]) -> Variable:
    """Return the matrix of ``(..., pairs, time)``. With no list, each sensor hears itself."""
    if (places := listed_pairs(variables, counts)) is None:
        if counts != 2 * [listed.shape[-2]]:
            raise ValueError(
                f"its traces have shape {listed.shape}, but must be (..., receivers, sources, "
                "time). For a list of pairs, store receiver_index and source_index, or a point on "
                "each side for each trace."
            )
        places = own_pairs(listed.shape[-2])
    return as_matrix(listed, places, -2)


def _time(variables: Variables) -> np.ndarray:
    if (name := find(variables, "time")) is None:
        raise no_time(variables)
    if not LEAST_SAMPLES <= (count := variables[name].size) <= MAX_SAMPLES:
        raise ValueError(
            f"time has {count} values, but a trace must have from {LEAST_SAMPLES} samples to the "
            f"limit of {MAX_SAMPLES}. Store a time for each sample, and shorten long traces."
        )
    time = real_vector(variables, name)
    step, even = (time[-1] - time[0]) / (count - 1), np.linspace(time[0], time[-1], count)
    if not 0 < step < math.inf or abs(time - even).max() > _UNEVEN * step:
        steps = np.diff(time)
        raise ValueError(
            f"its times are uneven or do not ascend: the steps run from {steps.min():.4g} to "
            f"{steps.max():.4g} s. Resample the traces to even steps."
        )
    return even
