"""Loading a whole file."""

import math
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from .._files import StrPath
from ..acquisition import Acquisition
from .conventions import Conventions
from .scans import open_scans
from .variables import check_bytes


@dataclass(frozen=True)
class Measurement:
    """Data in this package's conventions.

    Attributes:
        data: Complex, ``(..., observation, incidence)``; NaN where nothing was measured.
        wavenumber: k, in the inverse of the file's unit of length; complex in a lossy background.
        acquisition: The geometry, with a mask for the NaN entries.
        noise: The relative root mean square noise that reciprocity shows, or None.
    """

    data: Tensor
    wavenumber: complex
    acquisition: Acquisition
    noise: float | None = None


def load(path: StrPath, **options: Any) -> Measurement:
    """Read a measurement file of any of the formats in docs/files.md, at one wavenumber.

    Args:
        path: The file.
        **options: How it differs from the native conventions, such as ``frequency=4e9``,
            ``variable="F"`` or ``conjugate=True``. That page lists them.

    Raises:
        ValueError: If the file is damaged or ambiguous. The message names the option to give.
    """
    scans = open_scans(path, Conventions(**options))
    check_bytes(str(path), 16 * len(scans) * math.prod(scans.acquisition.shape))
    data = scans.read(0, len(scans)).reshape(*scans.shape, *scans.acquisition.shape)
    return Measurement(data, scans.wavenumber, scans.acquisition, scans.noise)
