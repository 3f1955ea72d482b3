"""Refusing an option, or noting that it has no effect, as the table says."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from os import PathLike
from typing import Any

import numpy as np

from ..findings import Finding, flag, no_effect, report
from .entry import Entry, entries
from .scopes import REFUSALS, Data, Way
from .table import AllOptions, Companion


def check_names(options: Mapping[str, object], kind: Any) -> None:
    """Refuse a keyword that is no field of a dataclass of options."""
    known = sorted(entries(kind))
    if unknown := sorted(options.keys() - set(known)):
        raise TypeError(f"{unknown[0]!r} is no option. Choose from {', '.join(known)}.")


def given(options: Any) -> frozenset[str]:
    """Return the names of those options of a dataclass that differ from their defaults."""
    pairs = ((one, getattr(options, one.name)) for one in fields(options))
    return frozenset(
        one.name
        for one, value in pairs
        if (value is not None if one.default is None else value != one.default)
    )


def settle(options: Any) -> None:
    """Put each default in place of None, and refuse what the table rules out for any source."""
    for one in fields(options):
        if (value := getattr(options, one.name)) is None:
            object.__setattr__(options, one.name, one.default)
        else:
            _check_value(one.name, value, one.type, one.metadata["entry"])
    names = given(options)
    for name, entry in _given_entries(options):
        if entry.needs and not names.intersection(entry.needs):
            listed = " or ".join(map(_spelt, entry.needs))
            is_of_a_fit = "auto" in entry.needs
            cause = "belongs to a fit of the full model" if is_of_a_fit else "cannot stand alone"
            raise ValueError(f"{flag(name)} {cause}. Add {listed}.")
        contrary = [*entry.excludes, *(() if "auto" in names else entry.excludes_unless_auto)]
        for other in sorted(names.intersection(contrary)):
            both = f", or add {_spelt('auto')} to try both" if other not in entry.excludes else ""
            raise ValueError(
                f"give {_spelt(other)} or {_spelt(name)}, not both: each would undo the other. "
                f"Drop one of them{both}."
            )


def _check_value(name: str, value: Any, kind: Any, entry: Entry) -> None:
    """Refuse a value of the wrong type. A switch that held text would count as True."""
    expected = None
    if kind is bool and not (np.ndim(value) == 0 and value in (True, False)):
        expected = "True or False"
    elif name != "equation" and value not in (choices := entry.parsing.get("choices", [value])):
        expected = f"one of {', '.join(choices)}"  # an equation may have been added since
    elif kind == str | None and not isinstance(value, str):
        expected = "a name"
    elif name in ("model", "output", "plot") and not isinstance(value, str | PathLike):
        expected = "a name or the path of a file"
    elif kind == Companion | None and np.isscalar(value) and not isinstance(value, str):
        expected = "the path of a file, an array, or a mapping of arrays"
    if expected:
        raise ValueError(f"{flag(name)} is {value!r}, but it must be {expected}.")


def refused_by(options: Any, scope: Way | Data) -> list[str]:
    """Return the names of the given options that a method, or a kind of data, cannot take."""
    return [
        name
        for name, entry in _given_entries(options)
        if _effect(entry, getattr(options, name), scope) is False
    ]


def idle_in(options: Any, scope: Way | Data) -> list[Finding]:
    """Return a note for each given option that has no effect there."""
    names, notes = given(options), []
    for name, entry in _given_entries(options):
        reasons = [reason for other, reason in entry.idle_beside.items() if other in names]
        if isinstance(scope, Data) or not reasons:
            effect = _effect(entry, getattr(options, name), scope)
            reasons = [effect] if isinstance(effect, str) else []
        notes += [no_effect(name, reason.format_map(_Spelling(name))) for reason in reasons[:1]]
    return notes


def check_scope(options: Any, scope: Way | Data) -> None:
    """Refuse the options that a method or a kind of data cannot take, and report the idle ones."""
    for name in refused_by(options, scope):
        wording = REFUSALS.get(scope, "{option} does not apply to this method. Leave it out.")
        raise ValueError(wording.format_map(_Spelling(name)))
    for finding in idle_in(options, scope):
        report(finding)


def _given_entries(options: Any) -> Iterator[tuple[str, Entry]]:
    names = given(options)
    return ((name, entry) for name, entry in entries(options).items() if name in names)


def _effect(entry: Entry, value: Any, scope: Way | Data) -> bool | str:
    """Return True if a value works, False if it is refused, or else why it has no effect."""
    works: Any = entry.ways if isinstance(scope, Way) else entry.data
    if not works & scope:
        reasons = (why for where, why in entry.idle.items() if _overlap(where, scope))
        return next(reasons, False)
    for limit in entry.partly:
        if _overlap(limit.ways, scope) and not limit.takes(value):
            return limit.idle or False
    return True


def _overlap(first: Any, other: Any) -> bool:
    return type(first) is type(other) and bool(first & other)


def _spelt(name: str) -> str:
    is_switch = AllOptions.__dataclass_fields__[name].type is bool
    return flag(name, True if is_switch else None)


class _Spelling(dict[str, str]):
    """For `str.format_map`: ``{option}`` is one option, and any other field names its own."""

    def __init__(self, name: str) -> None:
        super().__init__(option=flag(name))

    def __missing__(self, name: str) -> str:
        return _spelt(name)
