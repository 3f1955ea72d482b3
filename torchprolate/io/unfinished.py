"""The file that holds a stack's results while they are computed, and outlasts an interruption."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import h5py

from .._files import free_name
from ..findings import note, report
from .hdf5_output import create_file, make_room, storable


class Task(NamedTuple):
    """All that a run's results depend on: as one fingerprint, and item by item for messages."""

    fingerprint: str
    items: dict[str, str]


def _stored(path: Path) -> tuple[Task, int] | None:
    """Return the task of a file and its count of finished scans; None if a crash has spoilt it."""
    try:
        with h5py.File(path, "r") as file:
            task = Task(str(file.attrs.get("task", "")), json.loads(file.attrs.get("items", "{}")))
            return task, int(file.attrs.get("finished", 0))
    except OSError as error:
        if _is_in_use(error):
            raise _in_use(path) from None
        return None


def _is_in_use(error: OSError) -> bool:
    return isinstance(error, BlockingIOError | PermissionError) or "already open" in str(error)


def _in_use(path: Path) -> ValueError:
    return ValueError(
        f"{path} is open in another program, or another run is writing it. Close it there, or wait "
        "for that run to end."
    )


def _set_aside(path: Path, task: Task) -> None:
    """Keep the work of another task under a numbered name, and say why it is not used."""
    if (stored := _stored(path)) is None:
        cause = "it is damaged"
    else:
        with _opened(path, "a"):  # which fails if another program has it open
            pass
        if stored[0].fingerprint and not stored[1]:  # ours, with nothing in it
            path.unlink()
            return
        old, new = stored[0].items, task.items
        changed = [name for name in old | new if old and old.get(name) != new.get(name)]
        cause = f"{' and '.join(changed[:4]) or 'an input or an option'} changed since then"
    kept = path.rename(free_name(path, keep_suffix=False))
    message = (
        f"the unfinished result of an earlier run is not used, as {cause}. It is kept as {kept}, "
        "where a run with its own inputs and options finds it again."
    )
    report(note("unfinished_kept", message))


def _opened(path: Path, mode: str) -> h5py.File:
    try:
        return h5py.File(path, mode)
    except OSError as error:
        if _is_in_use(error):
            raise _in_use(path) from None
        raise


def unfinished_path(target: Path) -> Path:
    """Return the file that holds the work on a result."""
    return target.with_name(f"{target.name[-200:]}.unfinished")


@contextmanager
def unfinished_result(target: Path, task: Task) -> Iterator[h5py.File]:
    """Yield NAME.unfinished, with any earlier work on this task. It is kept if the block fails."""
    path = unfinished_path(target)

    def is_ours(candidate: Path) -> bool:
        stored = _stored(candidate)
        return stored is not None and stored[0].fingerprint == task.fingerprint

    if path.exists() and not is_ours(path):
        _set_aside(path, task)
    if not path.exists():
        kept = (other for other in path.parent.iterdir() if other.name.startswith(f"{path.name}-"))
        if earlier := next(filter(is_ours, kept), None):
            earlier.rename(path)
    is_new = has_nothing = not path.exists()
    try:
        with create_file(path) if is_new else _opened(path, "a") as file:
            try:
                if is_new:
                    identity = {"task": task.fingerprint, "items": json.dumps(task.items)}
                    make_room(file, {name: storable(text) for name, text in identity.items()})
                    file.attrs.update(identity)
                has_nothing = False
                yield file
            except BaseException as error:
                finished = int(file.attrs.get("finished", 0))
                has_nothing = not (finished and file["valid"][()].any())
                if not has_nothing:
                    error.add_note(f"{finished} scans are kept in {path}. Run again to go on.")
                raise
    except BaseException:
        if has_nothing:
            path.unlink(missing_ok=True)
        raise
