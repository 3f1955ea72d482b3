"""A measurement file, opened so that its scans can be read a few at a time."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from .. import _checks
from .._files import StrPath
from ..acquisition import ANGLE_TOLERANCE, Acquisition, wrap
from ..prolate.quadrature import equispaced
from . import discovery
from .conventions import Conventions, colton_kress_factor, flag
from .physics import check_conventions, estimate_noise
from .readers import read_variables, reading

NATIVE_VERSION = 1
_SAMPLE_ENTRIES = 2**20


class Scans:
    """The scans of a file, numbered flat and converted to this package's conventions.

    Args:
        path: The file.
        conventions: How it differs from them.
        preferred_wavenumber: Which to read, if the file has several and the options choose none.

    Attributes:
        shape: The leading axes of the stack; empty for one scan.
        acquisition: Its mask leaves out the entries that most of the first scans lack.
        noise: The relative root mean square noise, if reciprocity can estimate it.
    """

    def __init__(
        self, path: StrPath, conventions: Conventions, preferred_wavenumber: float | None = None
    ) -> None:
        self.path, self.conventions = Path(path), conventions
        requested = conventions.requested_wavenumber()
        with reading(self.path):
            variables, fixed = read_variables(self.path)
            given = Conventions(wavenumber=conventions.wavenumber, frequency=conventions.frequency)
            if fixed and conventions != given:
                raise ValueError(
                    "the conventions of an Institut Fresnel file are known and applied already. "
                    "Give only the frequency."
                )
            stored = discovery.find(variables, "format_version")
            if stored and discovery.real_vector(variables, stored)[0] > NATIVE_VERSION:
                raise ValueError("it has a newer format_version. Upgrade torchprolate.")
            self._data = discovery.find_data(variables, conventions)
            shape = self._data.shape
            self.shape, size = (
                (shape[2:], shape[:2]) if conventions.scans_last else (shape[:-2], shape[-2:])
            )
            size = size[::-1] if conventions.sources_in_rows else size
            for number in size:
                _checks.count("the number of directions", number, _checks.MAX_DIRECTIONS)

            self._wavenumbers = discovery.find_wavenumbers(variables, conventions)
            self._chosen = discovery.choose_wavenumber(
                self._wavenumbers, requested, preferred_wavenumber
            )
            if self._chosen is None:
                self.wavenumber = requested or _checks.positive(
                    "wavenumber", self._wavenumbers[0].item()
                )
            elif self.shape == self._wavenumbers.shape:
                self.wavenumber, self.shape = float(self._wavenumbers[self._chosen]), ()
            else:
                raise ValueError(
                    f"it has {len(self._wavenumbers)} wavenumbers, but data of shape {shape}. "
                    "Store them as (wavenumber, observation, incidence)."
                )

            angles = discovery.find_angles(variables, conventions, size)
            self._check_shape(angles, size)
            radii = [
                discovery.find_distance(variables, conventions, name)
                for name in ("receiver_radius", "source_radius")
            ]
            if conventions.colton_kress and radii[0] < math.inf:
                raise ValueError(
                    f"{flag('colton_kress')} is for far fields, not a receiver_radius."
                )
            self._kept = size
            sample = self._sample(size)
            observation, incidence = (
                _without_repeated_end(given, sample[0], axis) for axis, given in enumerate(angles)
            )
            self._kept = len(observation), len(incidence)
            sample = sample[:, : len(observation), : len(incidence)]
            incidence = incidence - np.pi * conventions.source_positions
            measured = np.isfinite(sample).mean(axis=0) >= 0.5
            self.acquisition = Acquisition(observation, incidence, radii[0], radii[1], measured)
        typical = sample[np.isfinite(sample[:, measured]).sum(axis=1).argmax()].astype(complex)
        self.noise = estimate_noise(typical, self.wavenumber, self.acquisition)
        if not fixed and (doubt := check_conventions(typical, self.wavenumber, self.acquisition)):
            _checks.warn(f"{self.path}: {doubt}")

    def __len__(self) -> int:
        return math.prod(self.shape)

    def read(self, start: int, stop: int) -> Tensor:
        """Return those scans, complex ``(scans, observation, incidence)``."""
        with reading(self.path):
            return torch.from_numpy(self._read(start, min(stop, len(self))))

    def name(self, number: int) -> str:
        """Name a scan by its index in the stack."""
        index = tuple(map(int, np.unravel_index(number, self.shape)))
        return (
            f"scan {index[0] if len(index) == 1 else index} of {self.path}"
            if index
            else str(self.path)
        )

    def lower_frequencies(self) -> Iterator[tuple[float, Tensor]]:
        """Yield each smaller wavenumber in the file, ascending, with its scan."""
        for index in np.argsort(self._wavenumbers) if self._chosen is not None else ():
            if (wavenumber := float(self._wavenumbers[index])) < self.wavenumber:
                with reading(self.path):
                    scan = self._converted(self._block((slice(index, index + 1),)), wavenumber)
                yield wavenumber, torch.from_numpy(scan[0])

    def _block(self, leading: tuple[int | slice, ...]) -> np.ndarray:
        whole = slice(None), slice(None)
        if not self.conventions.scans_last:
            return self._data.read((*leading, *whole))
        return np.moveaxis(self._data.read((*whole, *leading)), (0, 1), (-2, -1))

    def _read(self, start: int, stop: int) -> np.ndarray:
        if self._chosen is not None:
            start, stop = self._chosen, self._chosen + 1
        if len(self._data.shape) == 3:
            block = self._block((slice(start, stop),))
        else:
            places = (np.unravel_index(number, self.shape) for number in range(start, stop))
            block = np.stack([self._block(tuple(map(int, place))) for place in places])
        return self._converted(block, self.wavenumber)

    def _converted(self, block: np.ndarray, wavenumber: float) -> np.ndarray:
        block = block.swapaxes(1, 2) if self.conventions.sources_in_rows else block
        dtype = np.complex64 if block.dtype.itemsize == 8 else np.complex128
        block = np.array(block[:, : self._kept[0], : self._kept[1]], dtype=dtype, order="C")
        if self.conventions.conjugate:
            np.conjugate(block, out=block)
        if self.conventions.colton_kress:
            block *= colton_kress_factor(wavenumber)
        return block

    def _sample(self, size: tuple[int, ...]) -> np.ndarray:
        """Return the first few scans that hold measurements."""
        step = min(32, max(1, _SAMPLE_ENTRIES // math.prod(size)))
        for start in range(0, min(len(self), 1000 * step), step):
            block = self._read(start, min(start + step, len(self)))
            usable = np.isfinite(block).any(axis=(1, 2)) & ~np.isinf(block).any(axis=(1, 2))
            if usable.any():
                return block[usable]
        raise ValueError(
            "its data are all NaN, or hold infinity. Use NaN only for entries not measured."
        )

    def _check_shape(self, angles: list[np.ndarray | None], size: tuple[int, ...]) -> None:
        def fits(shape: tuple[int, ...]) -> bool:
            return all(a is None or len(a) == n for a, n in zip(angles, shape, strict=True))

        shape, remedy = self._data.shape, None
        stacked = len(shape) == 3 and not self.conventions.scans_last and fits(shape[:2])
        if not fits(size):
            remedy = "Store one angle for each row and column."
            if stacked:
                remedy = f"If the scans are on the last axis, give {flag('scans_last')}."
            if fits(size[::-1]):
                remedy = f"If rows and columns are exchanged, switch {flag('sources_in_rows')}."
        elif stacked and all(a is None for a in angles) and shape[0] == shape[1] > 2 * shape[2]:
            remedy = (
                f"If the scans are on the last axis, give {flag('scans_last')}; else store angles."
            )
        if remedy:
            rows, columns = ("no" if a is None else len(a) for a in angles)
            raise ValueError(
                f"its data have shape {shape}, with {rows} observation and {columns} incidence "
                f"angles, but must be (..., observation, incidence). {remedy}"
            )


def _without_repeated_end(angles: np.ndarray | None, scan: np.ndarray, axis: int) -> np.ndarray:
    """Return an axis's angles, less a last one that repeats the first a turn later."""
    count = scan.shape[axis]
    if angles is not None:
        repeated = count > 2 and abs(wrap(angles[-1] - angles[0])) < 10 * ANGLE_TOLERANCE
        return angles[:-1] if repeated else angles
    if count > 4:
        first, second, before, last = np.moveaxis(scan, axis, 0)[[0, 1, -2, -1]]
        closing, *steps = (
            np.nansum(abs(a - b) ** 2) if np.isfinite(a - b).any() else np.nan
            for a, b in ((first, last), (first, second), (before, last))
        )
        if closing < 1e-6 * np.min(steps):
            return equispaced(count - 1)
        if closing < 0.1 * np.min(steps):
            _checks.warn(
                f"the first and last {('row', 'column')[axis]} nearly agree. If the angles include "
                "both 0 and 2π, store them in the file, or remove the last."
            )
    return equispaced(count)
