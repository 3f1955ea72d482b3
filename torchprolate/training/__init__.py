"""Training and sharded prediction. This is the only package that imports Lightning."""

from ..scattering.scenes import SceneFamily
from .data import ScatteringData
from .module import CorrectorTraining
from .rigs import Rig
from .sharding import predict_stack

__all__ = ["CorrectorTraining", "Rig", "ScatteringData", "SceneFamily", "predict_stack"]
