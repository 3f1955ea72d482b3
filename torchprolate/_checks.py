"""The package's limits, its warning category, and checks of scalar arguments."""

import inspect
import math
import numbers
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

MIN_SIZE_PARAMETER = 1e-2
MAX_SIZE_PARAMETER = 200.0
MAX_DIRECTIONS = 4096
MAX_IMAGE_SIZE = 2048
MAX_TABLE_ENTRIES = 250_000_000
MAX_ARRAY_BYTES = 4 * 2**30
MAX_TEXT_BYTES = 256 * 2**20


class ProlateWarning(UserWarning):
    """The result was computed, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Issue a `ProlateWarning` that points at the first caller outside this package."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ProlateWarning, stacklevel=level)


@contextmanager
def without_warnings() -> Iterator[list[str]]:
    """Hold back this package's warnings, and yield a list that has their texts afterwards."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ProlateWarning)
        yield texts
    for one in caught:
        if one.category is ProlateWarning:
            texts.append(str(one.message))
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float, if it is a finite number above zero."""
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise ValueError(f"{name} is {value!r}, but it must be a finite number above 0.")
    return number


def count(name: str, value: Any, most: int, least: int = 1) -> int:
    """Return `value` as an int, if it is a whole number within the bounds."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not least <= value <= most:
        raise ValueError(
            f"{name} is {value!r}, but it must be a whole number from {least} to {most}."
        )
    return int(value)


def size_parameter(wavenumber: float, radius: float) -> float:
    """Return kR, the only combination of wavenumber and radius that matters."""
    wavenumber, radius = positive("wavenumber", wavenumber), positive("radius", radius)
    product = wavenumber * radius
    if MIN_SIZE_PARAMETER <= product <= MAX_SIZE_PARAMETER:
        return product
    remedy = (
        f"If {wavenumber:g} is a frequency in Hz, give it as --frequency (frequency= in load)."
        if wavenumber >= 1e5
        else "Give the radius of the imaging disk (--radius) in the wavenumber's unit of length."
    )
    raise ValueError(
        f"wavenumber × radius is {wavenumber:g} × {radius:g} = {product:g}, but kR must lie "
        f"between {MIN_SIZE_PARAMETER:g} and the limit of {MAX_SIZE_PARAMETER:g}. {remedy}"
    )
