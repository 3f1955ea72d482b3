"""Two-dimensional inverse scattering with disk prolate spheroidal wave functions."""

from ._checks import ProlateWarning
from .acquisition import Acquisition
from .inverse.interpolation import fourier_interpolate
from .inverse.layer import LowRankInverse, Reconstruction
from .inverse.nodes import NodeProjection
from .prolate.basis import ProlateBasis, paper_cutoff

__version__ = "0.1.0"
