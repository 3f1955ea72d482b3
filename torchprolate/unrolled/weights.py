"""The weights of an unrolled model, and their file."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import torch
from safetensors import SafetensorError, safe_open
from torch import Tensor, nn

from .._files import StrPath, shipped
from .._weights import DESCRIPTION_KEY, find_weights, opened, write_tensors
from ..hybrid import weights as corrector_files
from ..hybrid.model import weights_of
from ..hybrid.radon import RadonNetwork
from .network import PassNetwork

FORMAT_VERSION = 1
FILE_NAME = corrector_files.UNROLLED_FILE_NAME
SHIPPED_MODEL = "unrolled"
_KIND = "unrolled"  # tells this file from that of any other network
_OUR_NETWORK = "PassNetwork"


class Networks(nn.Module):
    """All that an unrolled model has learned. It is the same for every rig and every wavenumber.

    Args:
        network: The image network. By default it is a new `PassNetwork`.
        channels: The width of the correctors.
        blocks: Their depth.

    Attributes:
        complete: The corrector for rigs that determine the far field, in the scalar equation.
        incomplete: The corrector for all the others.
        calibration: A factor on the error bar that the user gets.
    """

    def __init__(
        self, network: nn.Module | None = None, channels: int = 64, blocks: int = 18
    ) -> None:
        super().__init__()
        if not isinstance(network, nn.Module | None):
            raise TypeError(f"network is a {type(network).__name__}, but it must be a Module.")
        self._corrector_sizes = {"channels": channels, "blocks": blocks}
        self.complete, self.incomplete = (RadonNetwork(channels, blocks) for _ in range(2))
        self.network = PassNetwork() if network is None else network
        self.calibration = nn.Parameter(torch.ones(()), requires_grad=False)

    @property
    def architecture(self) -> dict[str, Any]:
        """The sizes of the correctors, and the name of the image network with ours' sizes."""
        kind = type(self.network)
        network: dict[str, Any] = {"name": f"{kind.__module__}.{kind.__qualname__}"}
        if type(self.network) is PassNetwork:
            network = {"name": _OUR_NETWORK} | self.network.architecture
        return {"correctors": self._corrector_sizes, "network": network}


class Stored(NamedTuple):
    """The content of a weights file or of a checkpoint."""

    architecture: dict[str, Any]
    training: dict[str, Any]
    state: dict[str, Tensor]


def describe(networks: Networks, training: dict[str, Any]) -> dict[str, Any]:
    """Return in plain values what a file or a checkpoint says of its weights."""
    description = {"architecture": networks.architecture, "training": training}
    return json.loads(json.dumps(description | {"kind": _KIND, "format_version": FORMAT_VERSION}))


def write_networks(path: StrPath, networks: Networks, training: dict[str, Any]) -> Path:
    """Write to a .safetensors file, or into a folder, and return the file."""
    path = Path(path)
    if path.suffix.lower() != ".safetensors":
        path /= FILE_NAME
    tensors = weights_of(networks)
    checksum = {"checksum": corrector_files.checksum(tensors)}
    return write_tensors(path, tensors, describe(networks, training) | checksum)


def _load_checkpoint(path: Path) -> dict[str, Any]:
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # damaged bytes raise many types
        raise ValueError(f"{path} is damaged, or is no training checkpoint.") from error


def is_unrolled(name: StrPath | None) -> bool:
    """Tell whether a name, a file or a folder means an unrolled model, and not a corrector."""
    if name is None or (path := find_weights(name, corrector_files.FILE_NAME, FILE_NAME)) is None:
        return False
    with suppress(SafetensorError, KeyError, TypeError, ValueError):  # its reader tells the fault
        if path.suffix.lower() == ".ckpt":
            return bool(_load_checkpoint(path)["torchprolate"]["model"]["kind"] == _KIND)
        with safe_open(path, "pt") as file:
            return bool(json.loads(file.metadata()[DESCRIPTION_KEY])["kind"] == _KIND)
    return path.name == FILE_NAME


def read_networks(name: StrPath) -> Stored:
    """Read and verify a weights file, or a training checkpoint."""
    path = find_weights(name, FILE_NAME)
    if path is None or not is_unrolled(path):
        if find_weights(name, corrector_files.FILE_NAME) is None:
            raise FileNotFoundError(
                f"there is no unrolled model {str(name)!r}. Give {SHIPPED_MODEL}, a .safetensors "
                f"file, or a folder that holds {FILE_NAME}."
            )
        raise ValueError(
            f"{name} holds no unrolled model. If it is a corrector, load it with HybridInverse."
        )
    if path.suffix.lower() == ".ckpt":
        checkpoint = _load_checkpoint(path)
        description, state = checkpoint["torchprolate"]["model"], checkpoint["state_dict"]
        if description["format_version"] > FORMAT_VERSION:
            raise ValueError(f"{path} is from a newer torchprolate. Upgrade to read it.")
        state = {key.removeprefix("networks."): weight for key, weight in state.items()}
        return Stored(description["architecture"], description["training"], state)
    complaint = "is damaged. Give a file that save_pretrained or `torchprolate train` wrote."
    with opened(path, FORMAT_VERSION, complaint) as (description, tensors):
        if description["checksum"] != corrector_files.checksum(tensors):
            raise ValueError("the checksum differs")
        return Stored(description["architecture"], description["training"], tensors)


def networks_from(name: StrPath, stored: Stored, network: nn.Module | None = None) -> Networks:
    """Build the networks that were stored, on the CPU.

    A `network` of the user's own gets the stored weights if those are of such a network too.
    Otherwise it takes the place of ours, with the weights that it has.
    """
    sizes, state = dict(stored.architecture["network"]), stored.state
    was_ours = (kind := sizes.pop("name")) == _OUR_NETWORK
    if network is None and not was_ours:
        raise ValueError(f"{name} holds the weights of a {kind}. Pass one as network=.")
    with torch.random.fork_rng(devices=[]), torch.device("cpu"):  # the caller's seed must not move
        chosen = PassNetwork(**sizes) if network is None else network
        networks = Networks(chosen, **stored.architecture["correctors"])
    if network is not None and was_ours:
        correctors = ("complete.", "incomplete.")
        kept = {key: weight for key, weight in state.items() if key.startswith(correctors)}
        state = networks.state_dict() | kept
    try:
        networks.load_state_dict(state)
    except RuntimeError as error:
        raise ValueError(f"the weights of {name} do not fit the network: {error}") from None
    return networks


def untrained_networks(network: nn.Module | None = None) -> Networks:
    """Return an image network as it is, behind two copies of the shipped general corrector."""
    record, state = corrector_files.read_weights(
        shipped("checkpoints") / corrector_files.GENERAL_MODEL
    )
    sizes = {key: value for key, value in (record.architecture or {}).items() if key != "name"}
    networks = Networks(network, **sizes)
    for corrector in (networks.complete, networks.incomplete):
        corrector.load_state_dict({key.removeprefix("network."): w for key, w in state.items()})
    return networks
