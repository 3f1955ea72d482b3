"""Forward models: phantoms, Born data, the cylinder series, full solvers and noise."""

from .born import born_far_field
from .cartesian import interior_field, modelling_error
from .cylinders import cylinder_far_field
from .gallery import phantom
from .noise import add_noise
from .phantoms import Disc, Oscillatory, Phantom, PixelImage, ProlateMode, Rectangle
from .solver import Scattering

__all__ = [
    "Disc",
    "Oscillatory",
    "Phantom",
    "PixelImage",
    "ProlateMode",
    "Rectangle",
    "Scattering",
    "add_noise",
    "born_far_field",
    "cylinder_far_field",
    "interior_field",
    "modelling_error",
    "phantom",
]
