"""The microwave measurements of the Institut Fresnel, in its 2001 and 2005 series."""

import re
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light

from ...acquisition import wrap
from ...prolate.quadrature import equispaced
from .variables import Variables, as_text, in_memory


class _Series(NamedTuple):
    source_radius: float
    receiver_radius: float
    sources: tuple[int, ...]
    receivers: int


# The files do not state their geometry.
_2001 = _Series(0.72, 0.76, (36,), 72)
_2005 = _Series(1.67, 1.67, (8, 18, 36), 360)


def is_fresnel(table: np.ndarray) -> bool:
    """Tell whether a matrix has seven real columns, of which the first two are indices."""
    if table.dtype.kind == "c" or table.shape[1] != 7:
        return False
    return bool(((table[:, :2] % 1 == 0) & (table[:, :2] >= 1)).all())


def _equation(text: str, name: str) -> str:
    """Return the polarisation's equation, which only the header or else the name gives away."""
    stated = re.search(r"polari[sz]ation\W*(T[EM])", text[:4000], re.IGNORECASE)
    te = stated[1].upper() == "TE" if stated else re.search(r"(?<![A-Z])TE(?![A-Za-z])", name)
    return "te" if te else "scalar"


def fresnel_variables(table: np.ndarray, text: str, name: str) -> Variables:
    """Turn the seven columns of the file with this text and name into native variables."""
    series = _2001 if table[:, 1].max() <= _2001.receivers else _2005
    sources = int(table[:, 0].max())
    frequencies, frequency = np.unique(table[:, 2], return_inverse=True)
    incomplete = ValueError(
        f"it is truncated or is no Institut Fresnel file: its {len(table)} rows and {sources} "
        "sources do not give every receiver from 60° to 300° once at each frequency."
    )
    per_source = 2 * series.receivers // 3 + 1
    if (
        sources not in series.sources
        or table[:, 1].max() > series.receivers
        or len(table) != len(frequencies) * sources * per_source
        or not np.isfinite(table).all()
    ):
        raise incomplete

    total, incident = np.full((2, len(frequencies), series.receivers, sources), np.nan, complex)
    place = frequency, table[:, 1].astype(int) - 1, table[:, 0].astype(int) - 1
    total[place], incident[place] = table[:, 3] + 1j * table[:, 4], table[:, 5] + 1j * table[:, 6]
    observation, positions = equispaced(series.receivers), equispaced(sources)
    apart = abs(wrap(observation[:, None] - positions))
    if (np.isnan(total) != (apart < np.radians(59.9))).any():
        raise incomplete

    return {
        "total_field": in_memory(total if len(frequencies) > 1 else total[0]),
        "incident_field": in_memory(incident if len(frequencies) > 1 else incident[0]),
        "equation": as_text(_equation(text, name)),
        "wavenumber": in_memory(2e9 * np.pi * frequencies / speed_of_light),
        "observation": in_memory(observation),
        "incidence": in_memory((positions + np.pi) % (2 * np.pi)),
        "receiver_radius": in_memory(series.receiver_radius),
        "source_radius": in_memory(series.source_radius),
    }
