"""Taking a known background out of the data, so that a fit need only find what is added to it."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..findings import flag
from ..pixels import inside_disk
from ..scattering.solver import Scattering
from .calibration import calibrate
from .disk_image import DiskImage
from .record import LazyScans, Measurement, lazy_scans

_RESOLUTION = 1.5  # of the solver: the background may scatter far more than what is sought
_MOST_OUTSIDE = 0.02  # of the background's norm may lie beyond the disk, as pixels at its rim do


def background_on_disk(
    given: DiskImage, radius: float, centre: tuple[float, float] | None
) -> Tensor:
    """Return a background as a complex image of the imaging disk, if it lies within that."""
    x, y = given.centres(radius, centre)
    distances = abs(x + 1j * y[:, None] - complex(*centre or (0, 0)))
    beyond = given.images[0][distances > radius + abs(x[1] - x[0])]
    if np.linalg.norm(beyond) > _MOST_OUTSIDE * np.linalg.norm(given.images):
        raise ValueError(
            f"{flag('background')} reaches outside the imaging disk of radius {radius:g}. It must "
            f"be a contrast q that is zero there. Pad it, and give a larger {flag('radius')}."
        )
    return given.on_disk(0, radius, centre) * torch.from_numpy(inside_disk(given.pixels))


def without_background(
    measurement: Measurement, background: Tensor, radius: float, equation: str
) -> Measurement:
    """Return the measurement of F(q) - F(background), where F gives the scattered field.

    Data from a reference scan are that difference already. They are calibrated again, since the
    reference is then the incident wave plus F(background).
    """
    k, rig, origin = measurement.wavenumber, measurement.acquisition, measurement.origin
    if measurement.magnitudes:
        raise ValueError(f"{flag('background')} needs phases, but the data are magnitudes.")
    placement: dict[str, Any] = {"dtype": torch.float32, "device": "cpu", "equation": equation}
    solver = Scattering(k, rig, radius, resolution=_RESOLUTION, **placement)
    with torch.no_grad():
        known = solver(background).numpy().astype(complex)
    factors, offsets = np.ones(rig.shape), known
    if (before := origin.calibration) is not None:
        after = calibrate(before.reference, k, rig, known)
        with np.errstate(invalid="ignore"):  # NaN marks what was not measured
            factors, offsets = before.gains / after.gains, np.zeros(rig.shape, complex)
        origin = replace(origin, calibration=after)
    scans = lazy_scans(measurement)
    data: Any = LazyScans(scans.shape, lambda *span: scans.read(*span) * factors - offsets)
    return replace(measurement, data=data, origin=origin, background=background)
