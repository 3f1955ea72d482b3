"""The weights file: safetensors, with everything that describes the model under one JSON key."""

import json
import math
import re
import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._files import StrPath, shipped
from .._weights import find_weights, opened, write_tensors
from ..acquisition import Acquisition, fingerprint, with_distances
from ..prolate.basis import ProlateBasis

# Version 2 adds the equation, 3 the ranges, and 4 complex weights as pairs of real ones. A file
# gets the lowest version that describes it.
FORMAT_VERSION = 4
CHECKPOINT_VERSION = 1  # of what training adds to Lightning's checkpoints
FILE_NAME = "model.safetensors"
UNROLLED_FILE_NAME = "unrolled.safetensors"
GENERAL_MODEL = "general"  # the shipped one that serves every kR


@dataclass(frozen=True)
class ModelRecord:
    """What a set of weights was trained for.

    Weights that fit any basis have `kr_range` and `cutoff_range`, the least and the most that they
    were trained on. If each kR had a complete far field of its own, `acquisitions` is empty.
    """

    wavenumber: float
    radius: float
    cutoff: float
    method: str
    damping: float | None
    architecture: dict[str, Any] | None
    acquisitions: list[Acquisition]
    training: dict[str, Any] = field(default_factory=dict)
    loss: float = 0.0  # Im k / Re k of the background
    equation: str = "scalar"
    kr_range: tuple[float, float] | None = None
    cutoff_range: tuple[float, float] | None = None

    @property
    def size(self) -> float:
        """kR."""
        return self.wavenumber * self.radius

    @property
    def serves_many_sizes(self) -> bool:
        """Whether it was trained on more than one kR."""
        return self.kr_range is not None and self.kr_range[0] < self.kr_range[1]


def _probes(basis: ProlateBasis) -> Tensor:
    """Return values that change if the order or the sign of any mode does."""
    return torch.from_numpy(basis.evaluate([[0.31, 0.17], [-0.55, 0.79]])).contiguous()


def checksum(tensors: dict[str, Tensor]) -> int:
    """Return a number that changes if any value does."""
    total = 0
    for name in sorted(tensors):
        total = zlib.crc32(tensors[name].cpu().flatten().view(torch.uint8).numpy().tobytes(), total)
    return total


def _encode(acquisition: Acquisition) -> dict[str, Any]:
    near = {name: getattr(acquisition, name) for name in ("receiver_radius", "source_radius")}
    uneven = [np.nan_to_num(distances, posinf=0).tolist() for distances in acquisition.distances]
    off_circles = {} if acquisition.on_circles else {"distances": uneven}
    return (
        {
            "observation": acquisition.observation.tolist(),
            "incidence": acquisition.incidence.tolist(),
            "measured": np.packbits(acquisition.measured).tobytes().hex(),
        }
        | {name: distance for name, distance in near.items() if distance < math.inf}
        | off_circles
    )


def _decode(stored: dict[str, Any]) -> Acquisition:
    shape = len(stored["observation"]), len(stored["incidence"])
    bits = np.frombuffer(bytes.fromhex(stored.pop("measured")), dtype=np.uint8)
    distances = [np.where(side, side, math.inf) for side in stored.pop("distances", ())]
    rig = Acquisition(**stored, mask=np.unpackbits(bits, count=math.prod(shape)).reshape(shape))
    return with_distances(rig, *distances) if distances else rig


def describe(record: ModelRecord) -> dict[str, Any]:
    """Return a record in plain values, with the lowest format version that can hold it."""
    description = asdict(record) | {
        "acquisitions": [_encode(acquisition) for acquisition in record.acquisitions],
        "kR": record.size,
        "format_version": 3,
    }
    if record.kr_range is None:
        del description["kr_range"], description["cutoff_range"]
        description["format_version"] = 1 if record.equation == "scalar" else 2
    if record.equation == "scalar":
        del description["equation"]
    if not record.loss:
        del description["loss"]
    return json.loads(json.dumps(description))


def _record_from(description: dict[str, Any]) -> ModelRecord:
    stored = {
        key: value for key, value in description.items() if key not in ("kR", "format_version")
    }
    stored["acquisitions"] = [_decode(dict(rig)) for rig in stored["acquisitions"]]
    for key in stored.keys() & {"kr_range", "cutoff_range"}:
        stored[key] = tuple(stored[key])
    return ModelRecord(**stored)


def write_weights(path: StrPath, record: ModelRecord, state: dict[str, Tensor]) -> Path:
    """Write to a .safetensors file, or to model.safetensors in a folder, and return the file."""
    path = Path(path)
    if path.suffix.lower() != ".safetensors":
        path /= FILE_NAME
    tensors = {f"corrector.{name}": weight.detach() for name, weight in state.items()}
    tensors["probes"] = _probes(ProlateBasis(2 * record.size, record.cutoff))
    description = describe(record) | {"checksum": checksum(tensors)}
    if any(weight.is_complex() for weight in state.values()):
        description["format_version"] = FORMAT_VERSION
    return write_tensors(path, tensors, description)


def record_in_checkpoint(checkpoint: dict[str, Any]) -> ModelRecord:
    """Return the record of the corrector in a Lightning checkpoint."""
    stamp = checkpoint.get("torchprolate", {})
    if (
        stamp.get("format_version", math.inf) > CHECKPOINT_VERSION
        or "wavenumber" not in stamp["run"]
    ):
        raise ValueError(
            "the checkpoint holds no corrector, or is from a newer torchprolate. Give one that a "
            "CorrectorTraining wrote."
        )
    if "model" in stamp:
        return _record_from(stamp["model"])
    # An earlier release recorded only the run's settings, and its rigs only by their fingerprints.
    run, rigs = stamp["run"], []
    for text in run["acquisitions"]:
        rows, columns, receivers, sources, _ = re.split("[x@,#]", text)
        rig = Acquisition(int(rows), int(columns), float(receivers), float(sources))
        rigs += [rig] * (fingerprint(rig) == text)
    k, sizes = complex(run["wavenumber"]), run["architecture"]
    return ModelRecord(
        k.real,
        run["radius"],
        run["cutoff"],
        "spectral" if run["damping"] is None else "least_squares",
        run["damping"],
        {"name": "Corrector"} | sizes if sizes else {"name": "module of your own"},
        rigs,
        loss=k.imag / k.real,
        equation=run.get("equation", "scalar"),
    )


def _read_checkpoint(path: Path) -> tuple[ModelRecord, dict[str, Tensor]]:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        state = checkpoint["state_dict"]
    except Exception as error:  # damaged bytes raise many types
        raise ValueError(f"{path} is damaged, or is no training checkpoint.") from error
    weights = {
        key.removeprefix("corrector."): state[key] for key in state if key.startswith("corrector.")
    }
    return record_in_checkpoint(checkpoint), weights


def shipped_models() -> list[str]:
    """Return the names of the models that ship with the package."""
    return sorted(path.parent.name for path in shipped("checkpoints").glob(f"*/{FILE_NAME}"))


def locate(name: StrPath) -> Path:
    """Return the weights file for a path, a folder, or the name of a shipped model."""
    if (path := find_weights(name, FILE_NAME, UNROLLED_FILE_NAME)) is not None:
        return path
    names = ", ".join([*shipped_models(), "unrolled"])
    raise FileNotFoundError(
        f"there is no model {str(name)!r}. Give a shipped one ({names}), a .safetensors file, "
        f"or a folder that holds {FILE_NAME}."
    )


def read_weights(name: StrPath) -> tuple[ModelRecord, dict[str, Tensor]]:
    """Read and verify a weights file, or a training checkpoint."""
    path = locate(name)
    if path.suffix.lower() == ".ckpt":
        return _read_checkpoint(path)
    complaint = (
        "is damaged, or is not a torchprolate weights file. Give a file that save_pretrained or "
        "`torchprolate train` wrote."
    )
    if path.name == UNROLLED_FILE_NAME:
        raise ValueError(
            f"{name} is an unrolled model, but a corrector is needed here, such as "
            f"{GENERAL_MODEL}. UnrolledInverse loads it, and so does reconstruct."
        )
    with opened(path, FORMAT_VERSION, complaint) as (description, tensors):
        if description.pop("checksum") != checksum(tensors):
            raise ValueError("the checksum differs")
        record, probes = _record_from(description), tensors.pop("probes")
    expected = _probes(ProlateBasis(2 * record.size, record.cutoff))
    if probes.shape != expected.shape or not torch.allclose(probes, expected, atol=1e-6):
        raise ValueError(f"{path} was trained on another basis than its settings give. Retrain it.")
    return record, {key.removeprefix("corrector."): value for key, value in tensors.items()}
