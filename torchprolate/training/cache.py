"""The cache of simulated examples: a folder of shards that knows its own settings."""

import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._files import StrPath, atomic_path

FORMAT_VERSION = 1
SHARD = 250


class ExampleCache:
    """Keeps each shard of examples once it is made, so that a run can be killed or extended."""

    def __init__(self, folder: StrPath, settings: dict[str, Any]) -> None:
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._settings = json.dumps(settings, sort_keys=True)

    def shard(self, name: str, make: Callable[[], Tensor]) -> Tensor:
        """Return a stored shard, or make and store it."""
        path = self.folder / f"{name}.npz"
        if path.exists():
            return self._read(path)
        examples = make()
        with atomic_path(path) as scratch:
            np.savez(
                scratch,
                examples=examples.numpy(),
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


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> str:
    """Name the stored settings that differ from the wanted ones."""
    stored = stored if "equation" not in wanted else {"equation": "scalar"} | stored
    return "; ".join(
        f"{key} was {value}, and is now {wanted.get(key)}"
        for key, value in stored.items()
        if value != wanted.get(key)
    )
