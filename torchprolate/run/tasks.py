"""What a run reads, and the fingerprint by which an interrupted run knows its own work."""

import hashlib
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path

from ..io.conventions import Conventions
from ..io.guard import check_output, check_picture, check_result, companions, files_behind
from ..io.unfinished import Task, unfinished_path
from ..measurement.record import Measurement
from .inputs import Source, as_list
from .result import Result, streamed_files
from .settings import Settings

# Options that came after version 1 of unfinished results. They count only where they are given,
# so that a run of an earlier release can be resumed.
_LATER_OPTIONS = (
    "background",
    "negate",
    "band",
    "wavelength",
    "pixel_size",
    "numerical_aperture",
    "passes",
    "sampling_rate",
    "start_time",
    "time_variable",
    "verbose",
)


def input_files(source: Source, settings: Settings, conventions: Conventions) -> list[Path]:
    """Return every file that a run may read, and those from which its other inputs were read."""
    given = [*as_list(source), settings.model, *companions(conventions)]
    given += [settings.start, settings.prior, settings.background]
    files = files_behind(given)
    for item in given:
        if isinstance(item, Measurement):
            files += item.origin.files
        elif isinstance(item, Result):
            files += streamed_files(item)
    return files


def check_destinations(settings: Settings, inputs: list[Path]) -> Path | None:
    """Refuse an output or a picture that cannot be written, or is an input. Return the output."""
    if settings.plot is not None:
        check_picture(settings.plot, inputs)
    if settings.output is None:
        return None
    output = check_result(settings.output, inputs)
    check_output(unfinished_path(output.resolve()), inputs, None)
    return output


def task_of(source: Source, settings: Settings, conventions: Conventions) -> Task | None:
    """Return all that the results depend on, unless some of it is in memory."""
    others = settings.start, settings.background, settings.prior, *companions(conventions)
    if not all(isinstance(item, str | PathLike | None) for item in (*as_list(source), *others)):
        return None
    paths = filter(Path.exists, input_files(source, settings, conventions))
    states = [(path.resolve(), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    options = replace(
        settings, batch_size=None, device="cpu", output=None, plot=None, verbose=False
    )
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
        f"{name}={value!a}"
        for name, value in values.items()
        if name not in _LATER_OPTIONS or not (value is None or value is False)
    ]
    return f"{type(options).__name__}({', '.join(pairs)})"
