"""The starts that hybrid models make."""

import math
import os
from collections.abc import Callable
from functools import cache, cached_property, lru_cache, partial
from pathlib import Path

import torch
from torch import Tensor

from ..._files import StrPath, shipped
from ..._weights import frozen
from ...acquisition import irregularity
from ...hybrid.model import HybridInverse
from ...hybrid.radon import RadonNetwork
from ...hybrid.radon_tables import RadonTables
from ...hybrid.weights import GENERAL_MODEL, ModelRecord, read_weights, shipped_models
from ...pixels import resampled
from ...sharpening.methods import sharpen
from .far_field import FarFieldLayer, far_fields
from .sample import Sample

# Ablation suite: strong.
_OVERHANG = 1.12  # a model is tried if the scatterer's estimated radius passes its own by less


@cache
def _shipped_weights(name: str) -> tuple[ModelRecord, dict[str, Tensor]]:
    return read_weights(shipped("checkpoints") / name)


def stronger_models(wavenumber: complex, support: float) -> list[str]:
    """Return the shipped models that know stronger scenes than the general one, and hold this one.

    They take the complete far field, which the transition matrix gives for any rig.
    """
    records = {name: _shipped_weights(name)[0] for name in shipped_models()}
    usual = records[GENERAL_MODEL].training["max_contrast"]
    return [
        name
        for name, record in records.items()
        if wavenumber.real * support <= _OVERHANG * record.size
        and record.training["max_contrast"] > usual
        and not all(map(irregularity, record.acquisitions))
    ]


def _load(name: StrPath, record: ModelRecord, device: torch.device) -> HybridInverse:
    pixels = 2 * math.ceil(2 * record.size)
    return HybridInverse.from_pretrained(name, None, pixels, dtype=torch.float32, device=device)


@lru_cache(maxsize=4)
def shipped_model(name: str, device: torch.device) -> HybridInverse:
    """Return a shipped model of one kR, which is loaded only once."""
    return _load(name, _shipped_weights(name)[0], device)


def _network(record: ModelRecord, state: dict[str, Tensor], device: torch.device) -> RadonNetwork:
    sizes = {key: value for key, value in (record.architecture or {}).items() if key != "name"}
    weights = {key.removeprefix("network."): weight for key, weight in state.items()}
    return frozen(lambda: RadonNetwork(**sizes), weights).to(device, torch.float32)


@lru_cache(maxsize=2)
def shipped_network(name: str, device: torch.device) -> RadonNetwork:
    """Return the network of a shipped model of many sizes, which is loaded only once."""
    return _network(*_shipped_weights(name), device)


class NetworkStart:
    """The image of a hybrid model.

    A model of many sizes corrects the fixed layer's coefficients. Any other gets the data that
    its own rig would measure at its own kR, and its image is sharpened.
    """

    def __init__(self, model: StrPath, linear: FarFieldLayer) -> None:
        self.name, self._source, self._linear = Path(model).name, model, linear

    @cached_property
    def _model(self) -> HybridInverse | Callable[[Tensor], Tensor]:
        source, device = os.fspath(self._source), self._linear.device
        is_shipped = source in shipped_models() and (
            source == GENERAL_MODEL or not Path(source).exists()
        )
        record, state = _shipped_weights(source) if is_shipped else read_weights(source)
        if not record.serves_many_sizes:
            return shipped_model(source, device) if is_shipped else _load(source, record, device)
        network = shipped_network(source, device) if is_shipped else _network(record, state, device)
        return partial(network, tables=RadonTables(self._linear.layer.basis, torch.float32, device))

    def __call__(self, samples: list[Sample]) -> list[Tensor]:
        model, linear, matrices = self._model, self._linear, [sample.matrix for sample in samples]
        if not isinstance(model, HybridInverse):
            # One at a time, so that the rounding of a scan does not depend on its batch.
            projected = (
                linear.layer.project(far_fields(linear.layer, [matrix])) for matrix in matrices
            )
            return [linear.layer.synthesize(model(coefficients))[0] for coefficients in projected]
        coefficients = model(far_fields(model.inverse, matrices)).coefficients
        images = sharpen(model.inverse, coefficients, method="learned")
        return list(resampled(images, linear.pixels, linear.kr / model.record.size))
