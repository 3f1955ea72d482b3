"""The physics of a fit: the wave model, and a file for each material that it can hold."""

from collections.abc import Callable

from .acoustic import Acoustic
from .material import Material
from .scalar import Scalar
from .te import TransverseElectric

MATERIALS: dict[str, Callable[[], Material]] = {
    "scalar": Scalar,
    "te": TransverseElectric,
    "acoustic": Acoustic,
}
