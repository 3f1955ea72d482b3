"""The other files whose content an HDF5 file shows as its own."""

import glob
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

_DAMAGE = OSError, KeyError, RuntimeError, ValueError  # the reader tells what is wrong with a file
_PREFIXES = "HDF5_EXT_PREFIX", "HDF5_VDS_PREFIX", "HDF5_EXTFILE_PREFIX"  # where HDF5 also looks


def linked_files(path: Path) -> list[Path]:
    """Return those behind external links, virtual data sets and external storage, at any depth."""
    found, waiting = {path.resolve(): None}, [path]
    while waiting:
        holder = waiting.pop()
        for pattern in _patterns(holder):
            for other in _matches(pattern, holder):
                if other.resolve() not in found:
                    found[other.resolve()] = None
                    waiting.append(other)
    return list(found)[1:]


def _matches(pattern: str, holder: Path) -> Iterator[Path]:
    """Yield each file that HDF5 might take for a name in `holder`, by its rules of search."""
    origins = holder.parent, holder.resolve().parent
    prefixes = (os.environ.get(name, "").split(os.pathsep) for name in _PREFIXES)
    folders = [Path(), *origins]
    folders += [
        Path(prefix.replace("${ORIGIN}", str(origin)))
        for listed in prefixes
        for prefix in filter(None, listed)
        for origin in origins
    ]
    for folder in dict.fromkeys(folders):
        for name in dict.fromkeys([pattern, Path(pattern).name]):
            matches = glob.glob(name, root_dir=folder, include_hidden=True)  # noqa: PTH207
            yield from filter(Path.is_file, (folder / match for match in matches))


def _patterns(path: Path) -> list[str]:
    """Return the names of files that a file refers to, as patterns of `glob`."""
    patterns, seen = list[str](), set()
    with suppress(*_DAMAGE), h5py.File(path, "r") as file:
        groups = [file.id]
        while groups:
            group = groups.pop()
            for key in group:  # as bytes, since a name need not be UTF-8
                with suppress(*_DAMAGE):
                    kind = group.links.get_info(key).type
                    if kind == h5py.h5l.TYPE_EXTERNAL:
                        patterns.append(glob.escape(os.fsdecode(group.links.get_val(key)[0])))
                    elif (
                        kind == h5py.h5l.TYPE_HARD
                        and (node := h5py.h5o.open(group, key)) not in seen
                    ):
                        seen.add(node)
                        if isinstance(node, h5py.h5g.GroupID):
                            groups.append(node)
                        elif isinstance(node, h5py.h5d.DatasetID):
                            patterns += _storage_patterns(node.get_create_plist())
    return patterns


def _storage_patterns(layout: Any) -> list[str]:
    """Return the patterns of the files that hold a data set's values."""
    stored = (layout.get_external(number)[0] for number in range(layout.get_external_count()))
    patterns = [glob.escape(os.fsdecode(name)) for name in stored]
    is_virtual = layout.get_layout() == h5py.h5d.VIRTUAL
    for number in range(layout.get_virtual_count() if is_virtual else 0):
        try:
            name = layout.get_virtual_filename(number)
        except UnicodeDecodeError as error:
            name = os.fsdecode(error.object)
        if name != ".":  # which means the file itself; %b stands for a number, and %% for %
            patterns.append(
                re.sub(
                    "%[b%]", lambda code: "%" if code[0] == "%%" else "[0-9]*", glob.escape(name)
                )
            )
    return patterns
