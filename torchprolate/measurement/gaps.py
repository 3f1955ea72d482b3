"""Values that stand for no measurement, though a file stores them as numbers."""

from dataclasses import dataclass, field

import numpy as np

from ..findings import note, report


@dataclass
class Repairs:
    """Tells the user of each kind of repair once, however many scans and reads need it."""

    name: str
    _told: set[str] = field(default_factory=set)

    def tell(self, code: str, message: str) -> None:
        """Report a repair, unless one with this code has been reported."""
        if code not in self._told:
            self._told.add(code)
            report(note(code, f"{self.name}: {message}"))


def without_zeros(block: np.ndarray, repairs: Repairs) -> np.ndarray:
    """Put NaN for the exact zeros of ``(scans, rows, columns)`` that mark a missing value.

    Rounding makes zeros too, but far more often in one part of a value than in both. A scan that
    is all zeros stays so, and is doubted later.
    """
    # Looking at the parts as real numbers is several times quicker, and mostly settles it.
    if not (np.ascontiguousarray(block).view(block.real.dtype) == 0).any() or block.all():
        return block
    for scan in block:
        zero = scan == 0
        empty = zero | np.isnan(scan)
        if empty.all():
            continue
        if ((scan.real == 0) != (scan.imag == 0)).sum() > zero.sum():
            zero &= empty.all(axis=0) | empty.all(axis=1)[:, None]
        if zero.any():
            scan[zero] = np.nan
            repairs.tell(
                "exact_zeros",
                f"{zero.sum()} of the {scan.size} entries of a scan are exactly zero, as from a "
                "dead or skipped sensor, and are left out. Store NaN for what was not measured.",
            )
    return block
