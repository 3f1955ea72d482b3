"""Readers of a range of scans at one wavenumber, each of which can wrap another."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..acquisition import Acquisition
from ..findings import Finding, doubt, flag
from ..harmonics import colton_kress_factor
from ..measurement.calibration import (
    Calibration,
    calibrate,
    direct_wave,
    fitted_gains,
    has_spare_pairs,
    path_lengths,
    usable_pairs,
)
from ..measurement.drift import Drift, find_drift
from ..measurement.gaps import Repairs, without_zeros
from ..pixels import spread_indices
from ..significance import is_clearly_less
from .conventions import Conventions
from .formats.variables import Variable

# From a first scan, one past the last, and a wavenumber's index, to (scans, rows, columns).
Blocks = Callable[[int, int, int], np.ndarray]


_DRIFT_WAVENUMBERS = 6  # at which a scan is compared with its reference
# The search takes far longer than the fixed layer. So in a long stack it goes on beyond these
# scans only if the first or the last of them has drifted.
_DRIFT_SCANS = 32


class RawFields(Protocol):
    """`Blocks` of fields as the instrument gave them, for a stack with the leading axes `shape`."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __call__(self, start: int, stop: int, index: int) -> np.ndarray: ...


@dataclass
class Stored:
    """The scans of one variable, in this package's order of axes and sign of time.

    Attributes:
        swept: Whether the last of the leading axes runs over the wavenumbers.
        kept: How many rows and columns to keep.
        repairs: If given, exact zeros are taken as missing values.
    """

    variable: Variable
    conventions: Conventions
    swept: bool = False
    kept: tuple[int | None, int | None] = (None, None)
    conjugate: bool = False
    repairs: Repairs | None = None

    @property
    def leading(self) -> tuple[int, ...]:
        shape = self.variable.shape
        return shape[2:] if self.conventions.scans_last else shape[:-2]

    @property
    def shape(self) -> tuple[int, ...]:
        """The axes of the stack, without that of the wavenumbers."""
        return self.leading[:-1] if self.swept else self.leading

    @property
    def size(self) -> tuple[int, ...]:
        """The rows and columns of a scan."""
        shape = self.variable.shape
        size = shape[:2] if self.conventions.scans_last else shape[-2:]
        return size[::-1] if self.conventions.sources_in_rows else size

    def _block(self, place: tuple[int | slice, ...], index: int) -> np.ndarray:
        place, whole = (*place, index) if self.swept else place, (slice(None), slice(None))
        if not self.conventions.scans_last:
            return self.variable.read((*place, *whole))
        return np.moveaxis(self.variable.read((*whole, *place)), (0, 1), (-2, -1))

    def __call__(self, start: int, stop: int, index: int) -> np.ndarray:
        if len(self.shape) == 1:
            block = self._block((slice(start, stop),), index)
        else:
            places = (np.unravel_index(number, self.shape) for number in range(start, stop))
            block = np.stack([self._block(tuple(map(int, place)), index) for place in places])
        copy = np.asarray if block.flags.owndata else np.array  # a view may be of the file's array
        block = block.swapaxes(1, 2) if self.conventions.sources_in_rows else block
        dtype = np.complex64 if block.dtype.itemsize == 8 else np.complex128
        block = copy(block[:, : self.kept[0], : self.kept[1]], dtype=dtype, order="C")
        block = block if self.repairs is None else without_zeros(block, self.repairs)
        block = np.negative(block, out=block) if self.conventions.negate else block
        return np.conjugate(block, out=block) if self.conjugate else block


@dataclass
class ColtonKress:
    """Far fields in the normalisation of Colton and Kress."""

    stored: Stored
    wavenumbers: np.ndarray

    def __call__(self, start: int, stop: int, index: int) -> np.ndarray:
        return self.stored(start, stop, index) * colton_kress_factor(self.wavenumbers[index].real)


@dataclass
class Calibrated:
    """Total less incident fields, over the gains that the first incident field shows.

    A drift between the two is removed. The fields then have the first scan's wavenumbers.
    """

    total: RawFields
    incident: RawFields
    wavenumbers: np.ndarray
    acquisition: Acquisition  # as read: its sensors' distances from each other never change
    factors: np.ndarray | float = 1.0  # on each pair's scattered field
    _fits: dict[int, Calibration] = field(default_factory=dict)
    _drifts: dict[int, Drift] = field(default_factory=dict)

    def calibration(self, index: int) -> Calibration:
        if index not in self._fits:
            reference = self.incident(0, 1, index)[0].astype(complex) * self._slowed(index)
            wavenumber = self.wavenumbers[index] * (1 + self.drift(0).slowing)
            self._fits[index] = calibrate(reference, wavenumber, self.acquisition)
        return self._fits[index]

    def _reference(self, start: int, stop: int, index: int) -> np.ndarray:
        return self.incident(
            *((start, stop) if math.prod(self.incident.shape) > 1 else (0, 1)), index
        )

    def drift(self, scan: int) -> Drift:
        """Return how a scan has drifted from its reference."""
        if scan >= _DRIFT_SCANS and not any(
            any(self.drift(early)) for early in (0, _DRIFT_SCANS - 1)
        ):
            return Drift()
        if scan not in self._drifts:
            order = np.argsort(self.wavenumbers.real)
            some = order[spread_indices(len(order), _DRIFT_WAVENUMBERS)]
            total, incident = (
                np.concatenate([read(scan, scan + 1, index) for index in some.tolist()])
                for read in (self.total, self._reference)
            )
            found = find_drift(total, incident, self.wavenumbers[some], self.acquisition)
            self._drifts[scan] = found
        return self._drifts[scan]

    def swap(self) -> Finding | None:
        """Say if the first scan is clearly more like the bare direct wave than its reference is."""
        index = int(np.argsort(self.wavenumbers.real)[len(self.wavenumbers) // 2])
        scan, reference = (
            read(0, 1, index)[0].astype(complex) for read in (self.total, self.incident)
        )
        model, distance = direct_wave(self.wavenumbers[index], self.acquisition)
        used = usable_pairs(scan + reference, model, distance)
        if not has_spare_pairs(used) or not (scan[used].any() and reference[used].any()):
            return None
        own, other = (fitted_gains(one, model, used, True).residual for one in (scan, reference))
        if not is_clearly_less(own, other):
            return None
        return doubt(
            "swapped_scans",
            f"the scan is more like the bare direct wave ({own:.1%} off) than its reference is "
            f"({other:.1%}), so the two seem to be swapped, and the image cannot be trusted. Give "
            f"the scan with no scatterer as {flag('incident')}.",
        )

    def _slowed(self, index: int) -> np.ndarray | float:
        """Return the factor that takes the direct wave from the reference's bath to the scan's."""
        if not (slowing := self.drift(0).slowing):
            return 1.0
        return np.exp(1j * self.wavenumbers[index] * slowing * path_lengths(self.acquisition))

    def __call__(self, start: int, stop: int, index: int) -> np.ndarray:
        total, first = self.total(start, stop, index), self.drift(0)
        for number, scan in enumerate(total, start):
            if any(drift := self.drift(number)) or any(first):
                paths = (drift.slowing - first.slowing) * path_lengths(self.acquisition)
                turns = self.wavenumbers[index].real * (drift.lag + paths)
                scan *= np.exp(-1j * turns) / (1 + drift.growth)
        with np.errstate(invalid="ignore"):  # NaN marks what was not measured
            scattered = total - self._reference(start, stop, index) * self._slowed(index)
            return scattered * self.factors / self.calibration(index).gains


@dataclass
class ComparedMagnitudes:
    """|total| - |incident| for a unit source. Each entry's own gain cancels in their ratio."""

    total: Stored
    incident: Stored
    wavenumbers: np.ndarray
    acquisition: Acquisition

    def __call__(self, start: int, stop: int, index: int) -> np.ndarray:
        span = (start, stop) if math.prod(self.incident.shape) > 1 else (0, 1)
        total, incident = self.total(start, stop, index), self.incident(*span, index)
        if any(
            (field.real < 0).any() or np.nan_to_num(field.imag).any() for field in (total, incident)
        ):
            raise ValueError(
                "its magnitudes are negative or complex. If they are in dB, store 10^(dB / 20)."
            )
        with np.errstate(invalid="ignore"):
            return (total / incident - 1) * abs(
                direct_wave(self.wavenumbers[index], self.acquisition)[0]
            )
