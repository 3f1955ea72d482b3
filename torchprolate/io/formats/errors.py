"""Naming the source in whatever goes wrong while it is read."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from traceback import walk_tb


@contextmanager
def reading(path: Path | str | None) -> Iterator[None]:
    """Turn any failure to read `path` into one error that names it.

    A string is the name of arrays in memory. With None, errors pass as they are.
    """
    if path is None:
        yield
        return
    if isinstance(path, Path) and not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Give the path of a file.")
    try:
        yield
    except (PermissionError, FileNotFoundError, Warning):
        raise
    except MemoryError:
        raise ValueError(
            f"{path}: it does not fit in memory. Store a large stack as .h5."
        ) from None
    except Exception as error:  # The formats' libraries raise many types for damaged bytes.
        if re.search("unable to lock file|already open for write", str(error), re.IGNORECASE):
            raise ValueError(
                f"{path}: it is locked by a program that is writing it. Close it there first. If "
                "that program has crashed, `h5clear -s` releases the file."
            ) from None
        modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__)]
        if type(error) is ValueError and modules[-1].startswith("torchprolate."):
            raise ValueError(f"{path}: {error}") from None
        # Only what fails while bytes are decoded says anything of the file.
        if isinstance(path, str) or not any(
            module.startswith(__package__) for module in modules[1:]
        ):
            raise
        raise ValueError(
            f"{path}: it is truncated, damaged or not a {path.suffix.lower()} file "
            f"({str(error).strip() or type(error).__name__}). Copy or save it again."
        ) from error
