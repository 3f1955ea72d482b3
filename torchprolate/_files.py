"""Writing files whole or not at all, and finding those that ship with the package."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

StrPath = str | PathLike[str]
_LONGEST_NAME = 255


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
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which replaces it only if the block succeeds."""
    path = check_writable(path).resolve()
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:12]}{path.suffix.lower()}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def shipped(folder: str) -> Path:
    """Locate `checkpoints` or `configs`: inside an installed package, beside an editable one."""
    package = Path(__file__).resolve().parent
    return package / folder if (package / folder).is_dir() else package.parent / folder
