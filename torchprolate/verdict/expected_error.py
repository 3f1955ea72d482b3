"""The coefficient error to expect of a flat image. benchmarks/verdict.py checks the constants.

    expected² = rig error² + unexplained misfit²

The *rig error* is what the rig's blind spots and the noise leave in the best image that can be
made. It is measured by `unrolled/self_test.py`, unless the rig determines the far field. The
unexplained misfit is what the noise and the antennas' own errors do not account for. It shows an
error of about its own size.
"""

import math
from collections.abc import Sequence

import numpy as np

from .limits import Agreement, instrument_error

_NOISE_GAIN = 1.2  # from the noise to the coefficient error, for as many modes as measurements


def expected_error(agreements: Sequence[Agreement], rig_error: float | None) -> float:
    """Return that error. With no `rig_error`, the rig determines the far field."""
    misfits, noises = np.array([(one.misfit, one.usual_noise) for one in agreements]).T
    noises = np.minimum(noises, misfits)
    if rig_error is None:
        top = agreements[-1]
        modes = (top.wavenumber.real * top.radius) ** 2
        entries = sum(np.isfinite(one.data).sum() for one in agreements)
        rig_error = _NOISE_GAIN * math.sqrt(np.mean(noises**2) * modes / entries)
    excused = np.array([instrument_error(one, len(agreements) > 1) for one in agreements])
    unexplained = misfits**2 - np.clip(excused, noises, misfits) ** 2
    return math.sqrt(rig_error**2 + np.mean(unexplained))
