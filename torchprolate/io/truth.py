"""The true contrast that a file of simulated data may hold, for a picture beside the result."""

from typing import Any

import numpy as np

from .discovery import find, find_positive
from .formats.variables import Variables


def stored_truth(
    variables: Variables, stack: tuple[int, ...], number: int, axes: int
) -> dict[str, Any]:
    """Return the `truth` with 2 or 3 `axes` of a scan, and its `truth_radius` if that is stated.

    Whatever is no such image is passed over, as the result does not depend on it.
    """
    try:
        name = find(variables, "contrast")
        shape = variables[name].shape if name else ()
        if (
            name is None
            or len(shape) != len(stack) + axes
            or shape[:-axes] != stack
            or 1 in shape[-axes:]
        ):
            return {}
        place = map(int, np.unravel_index(number, stack))
        truth = np.array(variables[name].read((*place, *[slice(None)] * axes)), np.complex64)
        radius = find_positive(variables, "contrast_radius")
    except (ValueError, OSError):
        return {}
    if not np.isfinite(truth).all():
        return {}
    return {"truth": truth} | ({"truth_radius": radius} if radius else {})
