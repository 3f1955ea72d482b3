"""A source of flat scans as a whole: its scans at every wavenumber, and the rig that made them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import _arguments
from ..acquisition import Acquisition
from ..equations import equation_named
from ..findings import Finding
from ..measurement.record import LazyScans, Measurement, Origin
from .blocks import Blocks, ComparedMagnitudes
from .formats.errors import reading


@dataclass(frozen=True)
class Recording:
    """An open source, which gives a `Measurement` for each of its wavenumbers.

    Attributes:
        shape: The leading axes of the stack, without that of the wavenumbers.
        wavenumbers: In the source's order.
        acquisition: The geometry. NaN in the data marks further entries that were not measured.
        blocks: Reads scans at one of the wavenumbers, in this package's conventions.
        origin: What holds for all the wavenumbers.
        origin_at: Adds to that what holds for the one with an index, such as its calibration.
        findings: Those that hold for all.
        slowing: The share by which the scan's bath is slower than that of its reference. The
            measurements' wavenumbers are so much higher.
        name: As for `Contents`.
        equation: The source's, if it names one.
        medium_index: The background's refractive index, if the source has it.
    """

    shape: tuple[int, ...]
    wavenumbers: np.ndarray
    acquisition: Acquisition
    blocks: Blocks
    origin: Origin
    origin_at: Callable[[Origin, int], Origin] = lambda origin, _: origin
    findings: tuple[Finding, ...] = ()
    slowing: float = 0.0
    name: Path | str | None = None
    equation: str | None = None
    medium_index: float | None = None

    def at(self, index: int) -> Measurement:
        """Return the measurement at one of the wavenumbers. Its data stay in the source."""

        def read(start: int, stop: int) -> np.ndarray:
            with reading(self.name):
                return self.blocks(start, stop, index)

        data: Any = LazyScans((*self.shape, *self.acquisition.shape), read)
        speed = self.origin.wave_speed and self.origin.wave_speed / (1 + self.slowing)
        with reading(self.name):
            return Measurement(
                data,
                _arguments.wavenumber(self.wavenumbers[index].item() * (1 + self.slowing)),
                self.acquisition,
                equation=self.equation and equation_named(self.equation).name,
                medium_index=self.medium_index,
                magnitudes=isinstance(self.blocks, ComparedMagnitudes),
                findings=self.findings,
                origin=self.origin_at(replace(self.origin, wave_speed=speed), index),
            )
