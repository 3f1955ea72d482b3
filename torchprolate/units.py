"""Handy units, in which lengths and frequencies are shown to the user."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ._arguments import FASTEST_SOUND

_SURELY_METRES = 2e-3  # the width of an image that is too small for any other unit


class LengthUnit(NamedTuple):
    """A factor on a result's lengths, and the unit that they then have. It is "" if unknown."""

    factor: float = 1.0
    name: str = ""

    def __call__(self, *lengths: float) -> str:
        """Spell a length, or a point."""
        rounded = (float(f"{self.factor * length + 0.0:.3g}") for length in lengths)
        numbers = ", ".join(f"{number:g}" for number in rounded)  # 1000, and not 1e+03
        return f"{numbers if len(lengths) == 1 else f'({numbers})'} {self.name}".rstrip()


def length_unit(result: Mapping[str, Any]) -> LengthUnit:
    """Choose it for the arrays of a result. Its lengths are in metres if it has a wave speed."""
    width = float(np.ptp(result["x"]))
    if width < _SURELY_METRES:
        return LengthUnit(1e6, "µm")
    if "wave_speed" not in result:
        return LengthUnit()
    return LengthUnit(1e3, "mm") if width < 2 else LengthUnit(1.0, "m")


def is_of_sound(result: Mapping[str, Any]) -> bool:
    """Tell whether the arrays of a result have the speed of a sound wave."""
    return bool(result.get("wave_speed", np.inf) < FASTEST_SOUND)


def frequency_of(result: Mapping[str, Any], wavenumber: complex | None = None) -> str:
    """Spell a wavenumber as a frequency, if the wave speed is known; by default the result's."""
    wavenumber = result["wavenumber"] if wavenumber is None else wavenumber
    if "wave_speed" not in result:
        return f"k = {wavenumber:.4g}"
    return in_hertz(np.real(wavenumber) * result["wave_speed"] / (2 * np.pi))


def in_hertz(hertz: float) -> str:
    """Spell a frequency."""
    power = int(np.clip(np.log10(hertz) // 3, 0, 4))
    return f"{hertz / 1000**power:.3g} {('', 'k', 'M', 'G', 'T')[power]}Hz"
