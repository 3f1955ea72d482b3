"""The sharpened image of a hybrid model."""

import math
from functools import cache, cached_property, lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..._files import StrPath
from ...acquisition import Acquisition, irregularity, same_geometry
from ...hybrid.model import HybridInverse
from ...hybrid.weights import ModelRecord, read_weights, shipped_models
from ...pixels import resampled
from ...sharpening.methods import sharpen
from .born import BornStart, far_fields

# Ablation suite: strong.
_OVERHANG = 1.12  # a model is tried if the scatterer's estimated radius passes its own by less


@cache
def _record(name: str) -> ModelRecord:
    return read_weights(name)[0]


def fitting_models(wavenumber: complex, rig: Acquisition, support: float) -> list[str]:
    """Return the shipped models whose disk holds the scatterer, and that were made for this rig.

    A model of complete far fields is made for every rig, as the transition matrix gives those.
    """
    return [
        name
        for name in shipped_models()
        if wavenumber.real * support <= _OVERHANG * _record(name).size
        and any(
            not irregularity(one) or same_geometry(one, rig) for one in _record(name).acquisitions
        )
    ]


def _load(name: StrPath, record: ModelRecord, device: torch.device) -> HybridInverse:
    pixels = 2 * math.ceil(2 * record.size)
    return HybridInverse.from_pretrained(name, None, pixels, dtype=torch.float32, device=device)


@lru_cache(maxsize=4)
def shipped_model(name: str, device: torch.device) -> HybridInverse:
    """Return a shipped model, which is loaded only once."""
    return _load(name, _record(name), device)


class NetworkStart:
    """Gives the model the data that its own rig would measure, at its own kR."""

    def __init__(self, model: StrPath, born: BornStart) -> None:
        self.name, self._source, self._born = Path(model).name, model, born

    @cached_property
    def _model(self) -> HybridInverse:
        if self._source in shipped_models() and not Path(self._source).exists():
            return shipped_model(self._source, self._born.device)
        return _load(self._source, read_weights(self._source)[0], self._born.device)

    def __call__(self, matrices: list[np.ndarray]) -> list[Tensor]:
        model, born = self._model, self._born
        coefficients = model(far_fields(model.inverse, matrices)).coefficients
        images = sharpen(model.inverse, coefficients, method="learned")
        return list(resampled(images, born.pixels, born.kr / model.record.size))
