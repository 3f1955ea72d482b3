"""Two-dimensional inverse scattering with disk prolate spheroidal wave functions."""

from ._checks import ProlateWarning
from .acquisition import Acquisition
from .hybrid.corrector import Corrector
from .hybrid.model import HybridInverse
from .inverse.interpolation import fourier_interpolate
from .inverse.layer import LowRankInverse, Reconstruction
from .inverse.nodes import NodeProjection
from .io.measurement import Measurement, load
from .pipeline.job import reconstruct
from .pipeline.result import Result
from .prolate.basis import ProlateBasis, paper_cutoff
from .refinement.misfit import data_misfit
from .refinement.nonlinear import Refinement, refine
from .refinement.sharpening import sharpen
from .scattering import Scattering

__version__ = "0.1.0"
__all__ = [
    "Acquisition",
    "Corrector",
    "HybridInverse",
    "LowRankInverse",
    "Measurement",
    "NodeProjection",
    "ProlateBasis",
    "ProlateWarning",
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
