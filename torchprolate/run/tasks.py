"""What a run reads, and the fingerprint by which an interrupted run knows its own work."""

import hashlib
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path

from .._files import StrPath
from ..io.conventions import Conventions
from .inputs import Source, as_list
from .settings import Settings

# Options that came after version 1 of unfinished results. They count only where they are given,
# so that a run of an earlier release can be resumed.
_LATER_OPTIONS = ("background", "negate", "band")


def input_files(source: Source, settings: Settings, conventions: Conventions) -> list[StrPath]:
    """Return every file or folder that a run may read."""
    given = [*as_list(source), settings.model, conventions.incident, conventions.points]
    given += [conventions.turns, settings.start, settings.prior, settings.background]
    return [item for item in given if isinstance(item, str | PathLike)]


def task_of(source: Source, settings: Settings, conventions: Conventions) -> str | None:
    """Return a fingerprint of all that the results depend on, unless some of it is in memory."""
    images = settings.start, settings.background, settings.prior
    if not all(isinstance(item, str | PathLike | None) for item in (*as_list(source), *images)):
        return None
    paths = [
        path
        for given in map(Path, input_files(source, settings, conventions))
        for path in (sorted(given.iterdir()) if given.is_dir() else [given])
        if path.exists()
    ]
    states = [(path.resolve(), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    options = replace(settings, batch_size=None, device="cpu", output=None, plot=None)
    text = f"({states!a}, {_spelt(options)}, {_spelt(conventions)})"
    return hashlib.sha256(text.encode()).hexdigest()


def _spelt(options: Settings | Conventions) -> str:
    values = {option.name: getattr(options, option.name) for option in fields(options)}
    pairs = [
        f"{name}={value!a}" for name, value in values.items() if name not in _LATER_OPTIONS or value
    ]
    return f"{type(options).__name__}({', '.join(pairs)})"
