"""Checks of a run's settings, and how training's messages spell the options that mend them."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ..findings import note, report
from ..io.conventions import Conventions
from ..options.checks import check_names

_DATA_SETTINGS = "wavenumber", "radius", "equation", "cutoff", "damping"


def as_setting(name: str, value: Any) -> str:
    """Spell an option of `reconstruct` as the setting of a training that does the same."""
    written = "..." if value is None else json.dumps(value, default=str)
    if name in _DATA_SETTINGS:
        return f"data.{name}" + ("" if value is None else f": {written}")
    if name in {option.name for option in fields(Conventions)}:
        return f"data.load_options: {{{name}: {written}}}"
    return f"the option {name} of reconstruct, which training lacks"


def reading_options(wavenumber: Any, load_options: Mapping[str, Any]) -> Conventions:
    """Return the options with which the file of a training is read."""
    check_names(load_options, Conventions)
    return Conventions(**{"wavenumber": wavenumber, **load_options})


def check_sources(rigs: Any, measurement: Any, pairs_file: Any, family: Any) -> None:
    """Refuse more than one source of the rig, and a family that cannot draw scenes."""
    if sum(source is not None for source in (rigs, measurement, pairs_file)) > 1:
        raise ValueError("data.rigs, data.measurement and data.pairs exclude each other. Keep one.")
    if family is not None and not callable(getattr(family, "draw", None)):
        raise ValueError("data.family needs a method draw(random, wavenumber, radius).")


def unused(reason: str, section: str = "data", /, **is_given: Any) -> None:
    """Warn of each setting that was given, but has no effect for this reason."""
    for name in filter(is_given.get, is_given):
        report(note("option_unused", f"{section}.{name} has no effect, as {reason}. Leave it out."))


def check_architecture(
    wanted: Mapping[str, Any] | None, stored: Mapping[str, Any], pretrained: str
) -> None:
    """Warn of an architecture that differs from that of the model which is trained further."""
    differs = any(stored.get(key) != value for key, value in (wanted or {}).items())
    unused(f"{pretrained} brings its own, {dict(stored)}", "model", architecture=differs)
