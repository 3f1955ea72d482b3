"""First guesses of an unknown gain, near which a fit can find it."""

import numpy as np

from ..acquisition import Acquisition
from ..physics.energy import energy_balance

_NEAR_ONE = 0.3  # a fit finds a gain this close to its first guess by itself


def gain_guesses(
    scan: np.ndarray, wavenumber: complex, rig: Acquisition, noise: float | None
) -> list[complex]:
    """Return 1, the gain at which the data conserve energy, or both with the likelier first."""
    balance = energy_balance(scan, wavenumber, rig, noise)
    if balance is None:
        return [1.0]
    gain = balance.lossless_gain()
    if balance.strength(gain) < 0.05:
        return [1.0]
    if abs(gain - 1) < _NEAR_ONE:
        exact = balance.imbalance(gain) < 0.2 * min(balance.imbalance(), balance.skew())
        return [gain if exact else 1.0]
    # A lossy scatterer and a gain below 1 are much alike, so 1 stays first if it is possible.
    possible = balance.excess() < 0.1 + (noise or 0) and abs(gain) > 0.2
    return [1.0, gain] if possible else [gain, 1.0]
