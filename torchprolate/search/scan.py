"""One scan's data at every wavenumber, and an estimate of its image."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from ..equations.equation import Constraints
from ..measurement.noise import noise_of
from ..measurement.sensors import Sensor
from .plan import Plan

LEAST_NOISE = 0.02  # no wavenumber weighs more than one with this noise, as the model errs too


@dataclass(frozen=True)
class Scan:
    """One scan. Its first five fields have an entry for each wavenumber.

    Attributes:
        data: Complex, with NaN where nothing was measured.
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
        return cls(
            tuple(data), tuple(noises), (1.0,) * count, errors, calibrations, tuple(range(count))
        )

    @property
    def noise(self) -> float:
        """The root mean square of the noises that are known, or else 0."""
        known = [noise for index in self.kept if (noise := self.noises[index]) is not None]
        return math.sqrt(np.mean([noise**2 for noise in known] or [0]))

    @property
    def has_signal(self) -> bool:
        """Whether any of the data differ from zero."""
        return any(np.nansum(abs(data)) for data in self.data)

    def weights(self, chosen: Sequence[int]) -> np.ndarray:
        """Return the weights of some wavenumbers, which add up to 1."""
        counts = np.array([np.isfinite(self.data[index]).sum() for index in chosen])
        weights = counts / np.maximum(np.take(self.errors, chosen), LEAST_NOISE) ** 2
        return weights / weights.sum()


def scan_of(
    plan: Plan,
    data: Sequence[Tensor],
    noises: Sequence[float | None],
    calibration_errors: Sequence[float] = (),
) -> Scan:
    """Return the scan of these data, with an estimate for each noise that is not given."""
    arrays, found = [], []
    for tensor, noise, (k, rig) in zip(data, noises, plan.grid.rigs, strict=True):
        arrays.append(np.where(rig.measured, tensor.numpy(force=True), np.nan).astype(complex))
        found.append(noise_of(arrays[-1], k, rig, plan.magnitudes) if noise is None else noise)
    return Scan.of(arrays, found, calibration_errors)


@dataclass(frozen=True)
class Estimate:
    """An image of a scan, and what its last descent found at the wavenumbers of that descent.

    Attributes:
        origin: The name of the start that it came from.
        parts: ``(channels, y, x)``, on any pixels.
        constraints: Those that it is fitted within.
    """

    origin: str
    parts: Tensor
    constraints: Constraints
    misfit: float = math.inf
    misfits: tuple[float, ...] = ()
    gains: tuple[complex, ...] = ()
    settled: bool = True
    predicted: tuple[Tensor, ...] = ()

    @property
    def peak(self) -> float:
        return float(self.parts.abs().max())

    def within(self, constraints: Constraints) -> "Estimate":
        return replace(self, constraints=constraints)
