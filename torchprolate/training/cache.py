"""The cache of simulated examples: a folder of shards that knows its own settings."""

import json
import struct
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._files import StrPath, atomic_path

FORMAT_VERSION = 1
SHARD = 250  # examples in a file
# What a setting was before it could be chosen, and so is in the files that do not name it.
_IMPLIED = {"equation": "scalar", "crowd_share": 0.0, "periodic_share": 0.0, "draws": None}
_ZIP_NAME_LENGTHS = 26  # the offset, in a zip member's header, of the lengths of what follows it


class ExampleCache:
    """Keeps each shard of examples once it is made, so that a run can be killed or extended."""

    def __init__(self, folder: StrPath, settings: dict[str, Any]) -> None:
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._settings = json.dumps(settings, sort_keys=True)

    def path(self, name: str) -> Path:
        """Return the file of a shard."""
        return self.folder / f"{name}.npz"

    def shard(self, name: str, make: Callable[[], Tensor]) -> Tensor:
        """Return a stored shard, or make and store it."""
        path = self.path(name)
        if path.exists():
            return self._read(path)
        examples = make()
        with atomic_path(path) as scratch:
            np.savez(
                scratch,
                examples=examples.contiguous().numpy(),
                settings=self._settings,
                format_version=FORMAT_VERSION,
            )
        return examples

    def _read(self, path: Path) -> Tensor:
        try:
            with np.load(path, allow_pickle=False) as stored:
                version, examples = int(stored["format_version"]), stored["examples"]
                theirs = json.loads(str(stored["settings"]))
        except (zipfile.BadZipFile, KeyError, ValueError, EOFError) as error:
            raise ValueError(f"{path} is damaged, or is no cache file. Delete it.") from error
        if version > FORMAT_VERSION:
            raise ValueError(f"{path} has format version {version}. Upgrade torchprolate.")
        if changed := differences(theirs, json.loads(self._settings)):
            raise ValueError(
                f"the cache {self.folder} was made for other settings ({changed}). "
                "Give another folder as data.cache, or delete this one."
            )
        return torch.from_numpy(examples)


class ExamplesOnDisk:
    """Shards that are indexed like one tensor, of which only the rows asked for are read."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._offsets, shapes = zip(*map(_find_examples, paths), strict=True)
        self._row_shape = shapes[0][1:]
        self._starts = np.cumsum([0, *(shape[0] for shape in shapes)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, indices: np.ndarray) -> Tensor:
        rows = np.empty((len(indices), *self._row_shape), np.complex64)
        shards = self._starts.searchsorted(indices, side="right") - 1
        for row, index, shard in zip(rows, indices, shards, strict=True):
            with self._paths[shard].open("rb") as file:
                file.seek(self._offsets[shard] + (index - self._starts[shard]) * row.nbytes)
                if file.readinto(row.data.cast("B")) != row.nbytes:
                    raise ValueError(f"{file.name} was cut short during training. Delete it.")
        return torch.from_numpy(rows)


def _find_examples(path: Path) -> tuple[int, tuple[int, ...]]:
    """Return where the examples' bytes begin in a shard's file, and their shape."""
    with zipfile.ZipFile(path) as archive:
        member = archive.getinfo("examples.npy")
    if member.compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{path} has been compressed, so it cannot be read in parts. Delete it.")
    with path.open("rb") as file:
        file.seek(member.header_offset + _ZIP_NAME_LENGTHS)
        file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
        np.lib.format.read_magic(file)
        shape, _, _ = np.lib.format.read_array_header_1_0(file)
        return file.tell(), shape


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> str:
    """Name the stored settings that differ from the wanted ones."""
    stored = {key: value for key, value in _IMPLIED.items() if key in wanted} | stored
    found = []
    for key, value in stored.items():
        if isinstance(value, dict) and isinstance(wanted.get(key), dict):
            found.append(differences(value, wanted[key]))
        elif key == "pairs_checksum" and value != wanted.get(key):
            found.append("the pairs have changed")
        elif value != wanted.get(key):
            found.append(f"{key} was {value}, and is now {wanted.get(key)}")
    return "; ".join(filter(None, found))
