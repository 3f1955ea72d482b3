"""A network analyser's Touchstone files, through scikit-rf."""

import re
from pathlib import Path

import numpy as np

from .variables import Variables, check_bytes, in_memory


def is_touchstone(suffix: str) -> bool:
    return bool(re.fullmatch(r"\.(s\d+p|ts)", suffix))


def read_touchstone(path: Path) -> Variables:
    """Return S as the total field at each port from each other one, and the frequencies in Hz."""
    try:
        # Unlike skrf.Network, this class never tries to unpickle the file.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise ValueError(
            "reading Touchstone files needs scikit-rf, the extra `touchstone`. Install it with "
            "`pip install scikit-rf`."
        ) from None
    check_bytes("its content", 8 * path.stat().st_size)
    frequencies, matrices = Touchstone(str(path)).get_sparameter_arrays()
    if not len(frequencies):
        raise ValueError("it holds no measurement. Copy or save it again.")
    # A port's own reflection tells of its antenna, not of the scatterer.
    matrices = np.where(np.eye(matrices.shape[-1], dtype=bool), np.nan, matrices)
    return {
        "total_field": in_memory(matrices if len(frequencies) > 1 else matrices[0]),
        "hertz": in_memory(frequencies),
    }
