"""The file of any network: safetensors, with its description under one JSON key."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn

from ._files import StrPath, atomic_path, shipped

DESCRIPTION_KEY = "torchprolate"
Network = TypeVar("Network", bound=nn.Module)


def find_weights(name: StrPath, *file_names: str) -> Path | None:
    """Return the file that `name` means: itself, one in that folder, or a shipped one."""
    folders = Path(name), shipped("checkpoints") / name
    places = Path(name), *(folder / file_name for folder in folders for file_name in file_names)
    return next((path for path in places if path.is_file()), None)


def write_tensors(path: Path, tensors: Mapping[str, Tensor], description: dict[str, Any]) -> Path:
    """Write a file whole, with its folder. The description has a `format_version`."""
    stored = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    # safetensors has no complex128, and its older releases have no complex type at all.
    if paired := [name for name, tensor in stored.items() if tensor.is_complex()]:
        stored |= {name: torch.view_as_real(stored[name].resolve_conj()) for name in paired}
        description = description | {"complex": paired}
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as scratch:
        scratch.write_bytes(save(stored, {DESCRIPTION_KEY: json.dumps(description)}))
    return path


def in_half(network: nn.Module) -> dict[str, Tensor]:
    """Return a network's weights in float16."""
    return {name: weight.half() for name, weight in network.state_dict().items()}


@contextmanager
def opened(
    path: Path, newest_version: int, complaint: str
) -> Iterator[tuple[dict[str, Any], dict[str, Tensor]]]:
    """Yield a file's description and tensors.

    If the file or the block finds them unusable, the error is the path and then `complaint`.
    """
    try:
        with safe_open(path, "pt") as file:
            description, names = json.loads((file.metadata() or {})[DESCRIPTION_KEY]), file.keys()
            tensors = {name: file.get_tensor(name).clone() for name in names}
        if (version := description.pop("format_version")) <= newest_version:
            for name in description.pop("complex", ()):
                tensors[name] = torch.view_as_complex(tensors[name])
            yield description, tensors
            return
    except (SafetensorError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{path} {complaint}") from error
    raise ValueError(
        f"{path} has the newer format version {version}, or is of another kind of network. "
        "Upgrade torchprolate to read it."
    )


def frozen(build: Callable[[], Network], state: Mapping[str, Tensor]) -> Network:
    """Build a network, give it these weights, and fix them. The caller's seed does not move."""
    with torch.random.fork_rng(devices=[]):
        network = build()
    network.load_state_dict(state)
    return network.requires_grad_(False).eval()
