"""Faulty sensors: those whose residual stands out. benchmarks/verdict.py checks the constants."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..acquisition import Acquisition
from ..findings import Finding, doubt, flag
from .transition import reciprocal_fit

# Times the median sensor's residual. A fit bends towards a faulty sensor, so a suspect stands out
# less than it does once it is left out. A sound antenna with a poor gain reaches about 4.
_SUSPECT, _FAULTY = 2.0, 5.0
_HARMLESS = 0.12  # of the data: a smaller residual of one sensor spoils no image
_LEAST_SENSORS = 6  # on a side, for a median
MOST_FAULTY = 3  # more than these are a fault of the whole rig


class Sensor(NamedTuple):
    """A receiver (side 0) or a source (side 1), with its place in the data from 0."""

    side: int
    place: int

    def __str__(self) -> str:
        return f"{('receiver', 'source')[self.side]} {self.place}"

    def removed_from(self, scan: np.ndarray) -> np.ndarray:
        """Return a copy with NaN for this sensor."""
        scan = scan.copy()
        np.moveaxis(scan, self.side, 0)[self.place] = np.nan
        return scan


def _prominence(data: Sequence[np.ndarray], predicted: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return each sensor's residual over that of the median sensor on its side."""
    used, ratios = np.isfinite(data), []
    measured, model = np.where(used, data, 0), np.where(used, predicted, 0)
    columns = (abs(measured) ** 2).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
    scale = np.array([np.median(powers[powers > 0]) if powers.any() else 1 for powers in columns])[
        :, None, None
    ]
    errors, powers = abs(measured - model) ** 2 / scale, abs(model) ** 2 / scale
    for others in ((0, 2), (0, 1)):
        # A sensor near the scatterer has larger data, and may err in proportion.
        counts = used.sum(axis=others)
        levels = np.sqrt(
            errors.sum(axis=others) / np.maximum(powers.sum(axis=others), counts.clip(1))
        )
        judged = (levels > _HARMLESS) & ((counts > 0).sum() >= _LEAST_SENSORS)
        ratios.append(judged * levels / max(np.median(levels[counts > 0]), 1e-6))
    return ratios


def suspects(data: Sequence[np.ndarray], predicted: Sequence[np.ndarray]) -> list[Sensor]:
    """Return the receiver and the source that stand out most, over scans of one shape.

    Reciprocity shares a fault between a source and the receiver at its place, so both are tried.
    """
    ratios = _prominence(data, predicted)
    return [Sensor(side, int(r.argmax())) for side, r in enumerate(ratios) if r.max() > _SUSPECT]


def culprit(
    data: Sequence[np.ndarray], refits: dict[Sensor, Sequence[np.ndarray]]
) -> Sensor | None:
    """Return the suspect that is faulty, given for each the data of a fit that left it out."""
    ratios = {
        sensor: _prominence(data, fit)[sensor.side][sensor.place] for sensor, fit in refits.items()
    }
    return max(
        (sensor for sensor in ratios if ratios[sensor] > _FAULTY),
        key=ratios.__getitem__,
        default=None,
    )


def screened(
    scan: np.ndarray, wavenumber: complex, rig: Acquisition, radius: float
) -> tuple[np.ndarray, list[Sensor]]:
    """Return a scan without the sensors that fit no scatterer within `radius`, and those."""
    found: list[Sensor] = []
    while len(found) <= MOST_FAULTY and np.nansum(abs(scan)) > 0:
        rest = scan
        for sensor in found:
            rest = sensor.removed_from(rest)
        some = suspects([rest], [reciprocal_fit(rest, wavenumber, rig, radius)])
        refits = {
            sensor: [reciprocal_fit(sensor.removed_from(rest), wavenumber, rig, radius)]
            for sensor in some
        }
        if (faulty := culprit([rest], dict(refits))) is None:
            return rest, found
        found.append(faulty)
    return scan, []


def disagreement(sensors: Sequence[Sensor]) -> str:
    """Begin a message about faulty sensors."""
    verb = "disagrees" if len(sensors) == 1 else "disagree"
    return f"{' and '.join(map(str, sensors))} (counting from 0) {verb} with all the other sensors"


def faulty_doubt(sensors: Sequence[Sensor]) -> Finding:
    """Return the doubt of an image that was made with these sensors."""
    return doubt(
        "faulty_sensor",
        f"{disagreement(sensors)}, so the image is in doubt. Store NaN there, or give "
        f"{flag('auto', True)}, which leaves such sensors out.",
    )
