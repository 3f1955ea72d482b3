"""What a run reads, and the fingerprint by which an interrupted run knows its own work."""

import hashlib
from contextlib import suppress
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path

import h5py

from .._files import StrPath
from ..io.conventions import Conventions
from ..io.formats.gprmax import is_gprmax, numbered_siblings
from ..io.formats.hdf5_links import linked_files
from ..io.unfinished import Task
from .inputs import Source, as_list
from .settings import Settings

# Options that came after version 1 of unfinished results. They count only where they are given,
# so that a run of an earlier release can be resumed.
_LATER_OPTIONS = ("background", "negate", "band", "wavelength", "pixel_size", "numerical_aperture")


def input_files(source: Source, settings: Settings, conventions: Conventions) -> list[StrPath]:
    """Return every file that a run may read, with those in its folders and behind its links."""
    given = [*as_list(source), settings.model, conventions.incident, conventions.points]
    given += [conventions.turns, settings.start, settings.prior, settings.background]
    files: list[StrPath] = []
    for path in (Path(item) for item in given if isinstance(item, str | PathLike)):
        files += sorted(path.iterdir()) if path.is_dir() else [path]
        with suppress(OSError):  # its reader tells what is wrong with it
            if path.is_file() and h5py.is_hdf5(path):
                files += numbered_siblings(path) if is_gprmax(path) else linked_files(path)
    return files


def task_of(source: Source, settings: Settings, conventions: Conventions) -> Task | None:
    """Return all that the results depend on, unless some of it is in memory."""
    images = settings.start, settings.background, settings.prior
    if not all(isinstance(item, str | PathLike | None) for item in (*as_list(source), *images)):
        return None
    paths = filter(Path.exists, map(Path, input_files(source, settings, conventions)))
    states = [(path.resolve(), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    options = replace(settings, batch_size=None, device="cpu", output=None, plot=None)
    text = f"({states!a}, {_spelt(options)}, {_spelt(conventions)})"
    items = {f"the file {path}": f"{size} {time}" for path, size, time in states}
    items |= {
        f"the option {name}": ascii(value)
        for name, value in (vars(options) | vars(conventions)).items()
    }
    return Task(hashlib.sha256(text.encode()).hexdigest(), items)


def _spelt(options: Settings | Conventions) -> str:
    values = {option.name: getattr(options, option.name) for option in fields(options)}
    pairs = [
        f"{name}={value!a}" for name, value in values.items() if name not in _LATER_OPTIONS or value
    ]
    return f"{type(options).__name__}({', '.join(pairs)})"
