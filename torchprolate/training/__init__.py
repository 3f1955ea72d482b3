"""Training and sharded prediction. This is the only package that imports Lightning."""

from ..scattering.scenes import SceneFamily
from .data import ScatteringData
from .module import CorrectorTraining
from .rigs import Rig
from .sharding import predict_stack
from .unrolled import UnrolledTraining
from .unrolled_data import UnrolledData

__all__ = [
    "CorrectorTraining",
    "Rig",
    "ScatteringData",
    "SceneFamily",
    "UnrolledData",
    "UnrolledTraining",
    "predict_stack",
]
