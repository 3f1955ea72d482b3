"""Inverse scattering in two and three dimensions, with prolate spheroidal wave functions."""

from . import _moved as _moved
from . import adapters as adapters
from .acquisition import Acquisition
from .findings import Finding, ProlateWarning
from .hybrid.corrector import Corrector
from .hybrid.model import HybridInverse
from .hybrid.radon import RadonCorrector
from .inverse.interpolation import fourier_interpolate
from .inverse.layer import LowRankInverse, Reconstruction
from .inverse.nodes import NodeProjection
from .io.loading import load
from .measurement.record import Measurement
from .prolate.basis import ProlateBasis, paper_cutoff
from .run.refinement import Refinement, refine
from .run.result import Result
from .run.running import reconstruct
from .scattering import Scattering
from .scattering.misfit import data_misfit
from .sharpening.methods import sharpen
from .unrolled.model import UnrolledInverse
from .volumes.ball import BallInverse

__version__ = "0.1.0"
__all__ = [
    "Acquisition",
    "BallInverse",
    "Corrector",
    "Finding",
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
    "UnrolledInverse",
    "data_misfit",
    "fourier_interpolate",
    "load",
    "paper_cutoff",
    "reconstruct",
    "refine",
    "sharpen",
]
