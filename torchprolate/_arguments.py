"""The package's limits, and checks of scalar arguments."""

import cmath
import math
import numbers
from typing import Any

from .findings import flag

MIN_SIZE_PARAMETER = 1e-2
MAX_SIZE_PARAMETER = 200.0
MAX_ITERATED_KR = 400.0  # for a fit on the iterative solver
MAX_LAYERLESS_KR = 1000.0  # for the methods that need neither the fixed layer nor a solver
MAX_DIRECTIONS = 4096
MAX_IMAGE_SIZE = 2048
MAX_VOLUME_SIZE = 512
MAX_VOXELS = MAX_VOLUME_SIZE**3
MAX_TABLE_ENTRIES = 250_000_000
MAX_ARRAY_BYTES = 4 * 2**30
MAX_TEXT_BYTES = 64 * 2**20
FASTEST_SOUND = 2e4  # in metres a second: a faster wave is taken as electromagnetic


def constant(name: str, value: Any) -> Any:
    """Return `value`, unless it is a tensor whose gradient would be lost."""
    if getattr(value, "requires_grad", False):
        raise ValueError(
            f"{name} requires a gradient, but none can be passed on through it. Give a plain "
            "number or array, or detach() it."
        )
    return value


def positive(name: str, value: Any) -> float:
    """Return `value` as a float, if it is a finite number above zero."""
    number = _number(constant(name, value))
    if number.imag and cmath.isfinite(number):
        raise ValueError(
            f"{name} is {number:g}, but it must be real here: this step cannot take an imaginary "
            "part."
        )
    if number.imag or not 0 < number.real < math.inf:
        raise ValueError(f"{name} is {value!r}, but it must be a finite number above 0.")
    return number.real


def _number(value: Any) -> complex:
    try:
        return complex(math.nan if isinstance(value, str | bool) else value)
    except (TypeError, ValueError):
        return complex(math.nan)


def wavenumber(value: Any) -> Any:
    """Return k as a float or, for a lossy background, as a complex with Im k > 0."""
    number = _number(constant("wavenumber", value))
    if not number.imag:
        return positive("wavenumber", value)
    if not 0 < number.imag <= number.real < math.inf:
        raise ValueError(
            f"wavenumber is {number:g}, but a lossy background has 0 < Im k ≤ Re k. If time goes "
            "as exp(+iωt) in your data, conjugate both them and the wavenumber."
        )
    return number


def count(name: str, value: Any, most: int, least: int = 1) -> int:
    """Return `value` as an int, if it is a whole number within the bounds."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not least <= value <= most:
        raise ValueError(
            f"{name} is {value!r}, but it must be a whole number from {least} to {most}."
        )
    return int(value)


def size_parameter(k: complex, radius: float, most: float = MAX_SIZE_PARAMETER) -> float:
    """Return the real part of kR, the only combination of wavenumber and radius that matters."""
    k, radius = wavenumber(k).real, positive("radius", radius)
    product = k * radius
    if MIN_SIZE_PARAMETER <= product <= most:
        return product
    remedy = (
        f"If {k:g} is a frequency in Hz, give it as {flag('frequency')}."
        if k >= 1e5
        else f"Give the imaging disk's {flag('radius')} in the wavenumber's unit of length."
    )
    raise ValueError(
        f"wavenumber × radius is {k:g} × {radius:g} = {product:g}, but kR must lie "
        f"between {MIN_SIZE_PARAMETER:g} and the limit of {most:g}. {remedy}"
    )
