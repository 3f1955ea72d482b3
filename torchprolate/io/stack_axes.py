"""Refusing data whose axes do not go with their sensors, and saying which option would mend it."""

from dataclasses import replace

import numpy as np

from ..acquisition import Acquisition
from ..findings import flag
from ..measurement.noise import mismatch
from .blocks import Stored

# A stack whose first two axes are equal, and this many times as long as the last, has its scans
# last. So does one that obeys reciprocity only that way, if it has at most so many rows.
_THIN, _MOST_ROWS = 2, 512
_RECIPROCAL, _CLEARLY_LESS = 0.3, 0.4  # a departure that needs no other reading, and one that wins


def check_axes(
    stored: Stored, sides: list[np.ndarray | None], radii: list[float], wavenumber: complex
) -> None:
    """Check stored scans against the angles or points of each side, if there are any."""

    def fits(shape: tuple[int, ...]) -> bool:
        return all(given is None or len(given) == n for given, n in zip(sides, shape, strict=True))

    shape, remedy, last = stored.variable.shape, None, flag("scans_last", True)
    stacked = len(shape) == 3 and not stored.conventions.scans_last and fits(shape[:2])
    if not fits(stored.size):
        remedy = "Store one angle or point for each row and column."
        if stacked:
            remedy = f"If the scans are on the last axis, give {last}."
        if fits(stored.size[::-1]):
            remedy = f"If rows and columns are exchanged, switch {flag('sources_in_rows', True)}."
    elif stacked and not stored.swept and all(given is None for given in sides):
        thin = shape[0] == shape[1] > _THIN * shape[2]
        if thin or _reciprocal_if_last(stored, radii, wavenumber):
            remedy = f"If the scans are on the last axis, give {last}; else store angles."
    if remedy:
        rows, columns = ("no" if given is None else len(given) for given in sides)
        raise ValueError(
            f"its data have shape {shape}, with {rows} observation and {columns} incidence "
            f"angles or points, but must be (..., observation, incidence). {remedy}"
        )


def _reciprocal_if_last(stored: Stored, radii: list[float], wavenumber: complex) -> bool:
    """Tell whether a stack obeys reciprocity only with its scans on the last axis."""
    if stored.shape[0] > _MOST_ROWS:
        return False
    levels = []
    for reading_order in (
        stored,
        # This reading is only a guess, so the user is told of no repair in it.
        replace(stored, conventions=replace(stored.conventions, scans_last=True), repairs=None),
    ):
        scan, rig = (
            reading_order(0, 1, 0)[0].astype(complex),
            Acquisition(reading_order.size[0], reading_order.size[1], radii[0], radii[1]),
        )
        found = (mismatch(scan, wavenumber, rig, turn) for turn in (0.0, np.pi))
        levels.append(min((level for level in found if level is not None), default=1.0))
        if levels[0] < _RECIPROCAL:
            return False
    return levels[1] < _CLEARLY_LESS * levels[0]
