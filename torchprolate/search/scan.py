"""One scan's data at every wavenumber, and an estimate of its image."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ..equations.equation import Constraints
from ..measurement.noise import noise_of
from ..measurement.sensors import Sensor
from .grid import Grid

LEAST_NOISE = 0.02  # no wavenumber weighs more than one with this noise, as the model errs too
_MOST_NOISE = 0.5  # beside quieter wavenumbers, one with more would only add noise to the image


@dataclass(frozen=True)
class Scan:
    """One scan. Its first five fields have an entry for each wavenumber.

    Attributes:
        data: Complex, with NaN where nothing was measured. A volume's are its frames, less 1.
        noises: Relative to the data; None where they do not show it.
        gains: First guesses, by which the data are divided.
        errors: The relative error by which the data are weighed.
        calibration_errors: How far each reference scan is from the field of line sources.
        kept: The indices of the wavenumbers that the final image must explain.
        faulty: The sensors that were left out.
    """

    data: tuple[np.ndarray, ...]
    noises: tuple[float | None, ...]
    gains: tuple[complex, ...]
    errors: tuple[float, ...]
    calibration_errors: tuple[float, ...]
    kept: tuple[int, ...]
    faulty: tuple[Sensor, ...] = ()

    @classmethod
    def of(
        cls,
        data: Sequence[np.ndarray],
        noises: Sequence[float | None],
        calibration_errors: Sequence[float] = (),
    ) -> "Scan":
        """Weigh the data by their noise, with a typical one where it is unknown."""
        typical = float(np.median([noise for noise in noises if noise is not None] or [0]))
        errors = tuple(typical if noise is None else noise for noise in noises)
        count = len(data)
        calibrations = tuple(calibration_errors) or (0.0,) * count
        quiet = tuple(index for index, error in enumerate(errors) if error < _MOST_NOISE)
        kept = quiet or tuple(range(count))
        return cls(tuple(data), tuple(noises), (1.0,) * count, errors, calibrations, kept)

    @property
    def noise(self) -> float:
        """The root mean square of the noises that are known, or else 0."""
        known = [noise for index in self.kept if (noise := self.noises[index]) is not None]
        return math.sqrt(np.mean([noise**2 for noise in known] or [0]))

    @cached_property
    def has_signal(self) -> bool:
        """Whether any of the data differ from zero."""
        return any(data.any(where=~np.isnan(data)) for data in self.data)

    @cached_property
    def counts(self) -> list[int]:
        """How many entries were measured at each wavenumber."""
        return [int(np.isfinite(data).sum()) for data in self.data]

    def weights(self, chosen: Sequence[int]) -> np.ndarray:
        """Return the weights of some wavenumbers, which add up to 1."""
        errors = np.maximum(np.take(self.errors, chosen), LEAST_NOISE)
        weights = np.take(self.counts, chosen) / errors**2
        return weights / weights.sum()


def scan_of(
    grid: Grid,
    magnitudes: bool,
    data: Sequence[Tensor],
    noises: Sequence[float | None],
    calibration_errors: Sequence[float] = (),
) -> Scan:
    """Return the scan of flat data, with an estimate for each noise that is not given."""
    arrays, found = [], []
    for tensor, noise, (k, rig) in zip(data, noises, grid.rigs, strict=True):
        arrays.append(np.where(rig.measured, tensor.numpy(force=True), np.nan).astype(complex))
        found.append(noise_of(arrays[-1], k, rig, magnitudes) if noise is None else noise)
    return Scan.of(arrays, found, calibration_errors)


class Match(NamedTuple):
    """How an image compares with the data at one wavenumber.

    Attributes:
        misfit: Relative to the data.
        gain: The factor on the model.
        predicted: The image's flat data, with that gain; NaN for sources that were not simulated.
    """

    misfit: float
    gain: complex = 1.0
    predicted: Tensor | None = None


@dataclass(frozen=True)
class Estimate:
    """An image of a scan, and what its last descent found.

    Attributes:
        origin: The name of the start that it came from.
        parts: ``(channels, y, x)`` on any pixels, or ``(channels, z, y, x)``. A lossless image may
            have one channel.
        constraints: Those that it is fitted within.
        misfit: Over the wavenumbers of `matches`, with their weights.
        matches: By the index of each wavenumber that was scored.
        settled: Whether the descent stopped because it had ceased to gain.
        noise: The white part of its residual, if the engine measures that.
        residual: What an iterative solver left when it did not converge; else 0.
        memory: What the engine needs to go on where it stopped.
    """

    origin: str
    parts: Tensor
    constraints: Constraints
    misfit: float = math.inf
    matches: Mapping[int, Match] = field(default_factory=dict)
    settled: bool = True
    noise: float | None = None
    residual: float = 0.0
    memory: object = None

    @property
    def peak(self) -> float:
        return float(self.parts.abs().max())

    def within(self, constraints: Constraints) -> "Estimate":
        """Return the same image, to be fitted within other constraints."""
        if constraints == self.constraints:
            return self
        return replace(self, constraints=constraints, memory=None)

    def predicted(self, index: int) -> np.ndarray:
        """Return its flat data at one wavenumber, in the unit of the data over their first gain."""
        predicted = self.matches[index].predicted
        assert predicted is not None
        return predicted.numpy(force=True).astype(complex)
