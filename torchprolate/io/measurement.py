"""Loading a whole file."""

import math
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from .._files import StrPath
from ..acquisition import Acquisition
from .conventions import Conventions
from .scans import Scans
from .variables import check_bytes


@dataclass(frozen=True)
class Measurement:
    """Data in this package's conventions.

    Attributes:
        data: Complex, ``(..., observation, incidence)``; NaN where nothing was measured.
        wavenumber: k, in the inverse of the file's unit of length.
        acquisition: The geometry, with a mask for the NaN entries.
        noise: The relative root mean square noise that reciprocity shows, or None.
    """

    data: Tensor
    wavenumber: float
    acquisition: Acquisition
    noise: float | None = None


def load(path: StrPath, **options: Any) -> Measurement:
    """Read a .npz, .npy, .mat, .h5, text or Institut Fresnel file.

    Args:
        path: The file.
        **options: How it differs from the native conventions, such as ``frequency=4e9``,
            ``variable="F"`` or ``conjugate=True``. They are listed in docs/files.md.

    Raises:
        ValueError: If the file is damaged or ambiguous. The message names the option to give.
    """
    scans = Scans(path, Conventions(**options))
    check_bytes(str(path), 16 * len(scans) * math.prod(scans.acquisition.shape))
    data = scans.read(0, len(scans)).reshape(*scans.shape, *scans.acquisition.shape)
    return Measurement(data, scans.wavenumber, scans.acquisition, scans.noise)
