"""Inverse scattering in two and three dimensions, with prolate spheroidal wave functions."""

from . import adapters as adapters
from ._checks import ProlateWarning
from .acquisition import Acquisition
from .hybrid.corrector import Corrector
from .hybrid.model import HybridInverse
from .hybrid.radon import RadonCorrector
from .inverse.interpolation import fourier_interpolate
from .inverse.layer import LowRankInverse, Reconstruction
from .inverse.nodes import NodeProjection
from .io.measurement import Measurement, load
from .pipeline.refinement import Refinement, refine
from .pipeline.result import Result
from .pipeline.running import reconstruct
from .prolate.basis import ProlateBasis, paper_cutoff
from .scattering import Scattering
from .scattering.misfit import data_misfit
from .sharpening.methods import sharpen
from .volumes.ball import BallInverse

__version__ = "0.1.0"
__all__ = [
    "Acquisition",
    "BallInverse",
    "Corrector",
    "HybridInverse",
    "LowRankInverse",
    "Measurement",
    "NodeProjection",
    "ProlateBasis",
    "ProlateWarning",
    "RadonCorrector",
    "Reconstruction",
    "Refinement",
    "Result",
    "Scattering",
    "data_misfit",
    "fourier_interpolate",
    "load",
    "paper_cutoff",
    "reconstruct",
    "refine",
    "sharpen",
]
