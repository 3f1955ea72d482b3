"""Loading a whole file."""

import math
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from .. import _checks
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
        equation: The wave equation that the data obey, if that is known.
    """

    data: Tensor
    wavenumber: complex
    acquisition: Acquisition
    noise: float | None = None
    equation: str | None = None


def load(path: StrPath, **options: Any) -> Measurement:
    """Read a measurement file of any of the formats in docs/files.md, at one wavenumber.

    Args:
        path: The file.
        **options: How it differs from the native conventions, such as ``frequency=4e9``,
            ``variable="F"`` or ``conjugate=True``. That page lists them.

    Raises:
        ValueError: If the file is damaged or ambiguous. The message names the option to give.
    """
    with _checks.without_warnings() as held:  # a refusal comes alone
        scans = open_scans(path, Conventions(**options))
        check_bytes(str(path), 16 * len(scans) * math.prod(scans.acquisition.shape))
    for message in held:
        _checks.warn(message)
    data = scans.read(0, len(scans)).reshape(*scans.shape, *scans.acquisition.shape)
    return Measurement(
        data, scans.wavenumber, scans.acquisition, scans.noise, scans.recording.equation
    )
