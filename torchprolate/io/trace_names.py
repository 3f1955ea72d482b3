"""Traces, their times and their sensors under the user's names and units, as native variables."""

import math
import re
from dataclasses import replace

import numpy as np

from ..findings import flag
from .conventions import Conventions
from .discovery import find, listing, plain_name, vector
from .formats.variables import Variable, Variables, in_memory

LEAST_SAMPLES = 16
ROCHESTER_TRACES = "full_dataset"
_BRISTOL_TRACES = "time_data"  # of the exp_data of the Bristol group's BRAIN
_PREFIXES = {"": 1.0, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_SPELLINGS = {
    r"[µμ]|micro(?!ns?$)": "u",
    r"microns?$": "um",
    "milli": "m",
    "centi": "c",
    "kilo": "k",
    "nano": "n",
    "pico": "p",
    r"met(re|er)s?": "m",
    r"sec(ond)?s?": "s",
    r"\s+since\s.*": "",
    r"[\s.*]+(\w*s)(\^|\*\*)?-1": r"/\1",
    r"\s": "",
}
_DIMENSIONS = {"time": "s", "wave_speed": "m/s"} | {
    f"{side}_{kind}": "m" for side in ("receiver", "source") for kind in ("points", "radius")
}


def traces_name(variables: Variables, conventions: Conventions) -> str | None:
    """Return the variable that holds a file's traces, if those are its data."""
    is_timed = conventions.time_variable is not None or conventions.sampling_rate is not None
    if conventions.variable is None:
        if any(find(variables, name) for name in ("far_field", "total_field")) and not is_timed:
            return None
        names = "traces", ROCHESTER_TRACES, *[_BRISTOL_TRACES] * _is_from_bristol(variables)
        found = next(filter(None, (find(variables, name) for name in names)), None)
        candidates = _possible_traces(variables) if is_timed and found is None else []
        return candidates[0] if len(candidates) == 1 else found
    has_time = any(plain_name(name) == "time" for name in variables)
    if "," in conventions.variable or not (is_timed or has_time):
        return None
    name = str(find(variables, "traces", conventions.variable, "variable"))
    if is_timed:
        return name
    shape, samples = variables[name].shape, variables[find(variables, "time") or name].size
    is_traces = not variables[name].is_complex and len(shape) > 1 and samples in shape
    return name if is_traces and samples >= LEAST_SAMPLES and shape[-1] != 2 else None


def _possible_traces(variables: Variables) -> list[str]:
    """Return the real arrays that are long along one axis, and no table of points."""
    return [
        name
        for name, variable in variables.items()
        if not variable.is_complex
        and max(variable.shape, default=0) >= LEAST_SAMPLES
        and sum(length > 3 for length in variable.shape) > 1
    ]


def advice_for_traces(variables: Variables) -> str:
    """Return the options that would read a file as traces, if it could hold any."""
    candidates = _possible_traces(variables)
    if not candidates or any(variable.is_complex for variable in variables.values()):
        return ""
    name = max(candidates, key=lambda name: variables[name].size)
    shape = variables[name].shape
    times = [
        other
        for other, variable in variables.items()
        if variable.size == max(variable.shape, default=0) == max(shape)
    ]
    if len(shape) < 3 and not times:
        return ""
    timing = flag("time_variable", times[0]) if times else flag("sampling_rate")
    if not times and (step := find(variables, "dt")) and variables[step].size == 1:
        timing = flag("sampling_rate", float(f"{1 / (vector(variables, step)[0].real or 1):.6g}"))
    return (
        f" If {name} holds time traces, give {flag('variable', name)} and {timing}, with "
        f"{flag('points')} and {flag('wave_speed')} unless the file has those."
    )


def _is_from_bristol(variables: Variables) -> bool:
    return {"tx", "rx", "elxc", "elzc"} <= set(map(plain_name, variables))


def as_native(variables: Variables, name: str, conventions: Conventions) -> Variables:
    """Add what other layouts and the options say, and bring times and lengths into SI units."""
    native: Variables = {}
    if points := find(variables, "transducerPositionsXY"):  # all elements send and receive
        native = dict.fromkeys(("receiver_points", "source_points"), variables[points])
    elif _is_from_bristol(variables):
        x, depth = (vector(variables, str(find(variables, key))) for key in ("el_xc", "el_zc"))
        native = dict.fromkeys(("receiver_points", "source_points"), in_memory(np.c_[x, depth]))
        native["receiver_index"] = variables[str(find(variables, "rx"))]
        native["source_index"] = variables[str(find(variables, "tx"))]
    variables = native | variables
    if conventions.time_variable is not None:
        chosen = find(variables, "time", conventions.time_variable, "time_variable")
        variables = variables | {"time": variables[str(chosen)]}
    for key, dimension in _DIMENSIONS.items():
        if any(
            plain_name(other) == plain_name(key) and variables[other].unit for other in variables
        ):
            stored = str(find(variables, key))
            variables = variables | {stored: _in_si_units(stored, variables[stored], dimension)}
    if conventions.sampling_rate is None:
        return variables
    if (own := find(variables, "time")) is not None:
        raise ValueError(f"it has its own times, in {own}. Leave out {flag('sampling_rate')}.")
    samples = _samples(variables, variables[name].shape)
    time = (conventions.start_time or 0) + np.arange(samples) / conventions.sampling_rate
    return variables | {"time": in_memory(time)}


def _samples(variables: Variables, shape: tuple[int, ...]) -> int:
    """Return the longest axis that does not count the file's sensors or its pairs."""
    counted = {
        max(variable.shape)
        for name, variable in variables.items()
        if re.fullmatch("(receiver|source)(points|index)", plain_name(name))
    }
    return max([length for length in shape if length not in counted] or shape, default=0)


def _in_si_units(name: str, variable: Variable, dimension: str) -> Variable:
    unit = (variable.unit or dimension).strip().lower()
    for pattern, plain in _SPELLINGS.items():
        unit = re.sub(pattern, plain, unit)
    match = re.fullmatch("/".join(f"([kcmunp]?){base}" for base in dimension.split("/")), unit)
    if match is None:
        raise ValueError(
            f"{name} has the unit {variable.unit!r}, which is unknown. Store it in {dimension}."
        )
    above, *below = (_PREFIXES[prefix] for prefix in match.groups())
    scaled = variable.values().astype(np.result_type(float, 1j if variable.is_complex else 1))
    return replace(in_memory(scaled * above / math.prod(below)), unit=None)


def no_time(variables: Variables) -> ValueError:
    """Return the refusal of traces whose times are unknown."""
    return ValueError(
        f"it has traces, but no time: it holds {listing(variables)}. Name the times with "
        f"{flag('time_variable')}, or give {flag('sampling_rate')} in Hz."
    )
