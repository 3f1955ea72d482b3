"""The other files whose content an HDF5 file shows as its own."""

import re
from contextlib import suppress
from pathlib import Path

import h5py


def linked_files(path: Path) -> list[Path]:
    """Return those behind external links, virtual data sets and external storage, at any depth."""
    found, waiting = {path.resolve(): None}, [path]
    while waiting:
        holder = waiting.pop()
        for name in _names(holder):
            pattern = re.sub("%b", "*", Path(name).name)
            folders = holder.parent / Path(name).parent, Path(name).parent, holder.parent
            for other in (match.resolve() for folder in folders for match in folder.glob(pattern)):
                if other not in found:
                    found[other] = None
                    waiting.append(other)
    return list(found)[1:]


def _names(path: Path) -> list[str]:
    names, groups, seen = list[str](), [], set()
    # The reader tells what is wrong with a damaged file.
    with suppress(OSError, KeyError, RuntimeError, ValueError), h5py.File(path, "r") as file:
        groups.append(file)
        while groups:
            group = groups.pop()
            for key in (key for key in group if isinstance(key, str)):  # else it is no UTF-8
                if isinstance(link := group.get(key, getlink=True), h5py.ExternalLink):
                    names.append(link.filename)
                elif isinstance(link, h5py.HardLink) and (node := group[key]).id not in seen:
                    seen.add(node.id)
                    if isinstance(node, h5py.Group):
                        groups.append(node)
                    elif isinstance(node, h5py.Dataset):
                        sources = node.virtual_sources() if node.is_virtual else ()
                        names += [source.file_name for source in sources]
                        names += [stored[0] for stored in node.external or ()]
    return [name for name in names if name != "."]
