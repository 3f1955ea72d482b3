"""Writing files whole or not at all, and finding those that ship with the package."""

import errno
import itertools
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

StrPath = str | PathLike[str]
_LONGEST_NAME = 255
# No room on the device, none within the user's quota, and a file beyond the size that is allowed.
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class DiskFullError(OSError):
    """A file could not grow."""


def check_writable(path: StrPath) -> Path:
    """Refuse a destination that cannot be a file, before any work is spent on it."""
    path = Path(path)
    if len(os.fsencode(path.name)) > _LONGEST_NAME:
        raise OSError(f"cannot write {path}: its name is too long. Give a shorter one.")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file to write.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: create the folder {path.parent} first.")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror}. Give another folder.") from None
    return path


@contextmanager
def naming_a_full_disk(path: StrPath) -> Iterator[None]:
    """Give a plain message to any error in the block that means there is no room for `path`."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        full = DiskFullError(
            f"cannot write {path}: the disk is full, or a limit on your files is reached. "
            "Make room, and run again."
        )
        for remark in getattr(error, "__notes__", ()):
            full.add_note(remark)
        raise full from error


def reserve(path: Path, start: int, count: int) -> None:
    """Take the room for `count` bytes of a file from `start`, or raise the error of a full disk.

    Where the system cannot set room aside, it is only checked that so much is free.
    """
    if hasattr(os, "posix_fallocate"):
        try:
            with path.open("r+b") as file:
                os.posix_fallocate(file.fileno(), start, count)
            return
        except OSError as error:
            if error.errno in _NO_ROOM:
                raise
    if shutil.disk_usage(path.parent).free < count:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def free_name(path: Path, keep_suffix: bool = True) -> Path:
    """Return the first of NAME-1, NAME-2 and so on that no file beside `path` has."""
    stem, suffix = (path.stem[-200:], path.suffix) if keep_suffix else (path.name, "")
    names = (path.with_name(f"{stem}-{number}{suffix}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def put_in_place(finished: Path, path: Path) -> None:
    """Give a finished file its name. If that name cannot be taken, it is kept under another."""
    try:
        finished.replace(path)
    except PermissionError:  # Windows refuses to replace a file that any program has open
        kept = finished.rename(free_name(path))
        raise PermissionError(
            f"cannot replace {path}, which may be open in another program. The new file is "
            f"complete, and is kept as {kept}."
        ) from None


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which replaces it only if the block succeeds."""
    target = check_writable(path).resolve()
    scratch = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix.lower()}")
    try:
        with naming_a_full_disk(path):
            yield scratch
            put_in_place(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def shipped(folder: str) -> Path:
    """Locate `checkpoints` or `configs`: inside an installed package, beside an editable one."""
    package = Path(__file__).resolve().parent
    return package / folder if (package / folder).is_dir() else package.parent / folder
