"""Training and sharded prediction. This is the only package that imports Lightning."""

from ..scattering.scenes import SceneFamily
from .data import ScatteringData
from .module import CorrectorTraining
from .prediction import predict_stack
from .rigs import Rig

__all__ = ["CorrectorTraining", "Rig", "ScatteringData", "SceneFamily", "predict_stack"]
