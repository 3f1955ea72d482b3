"""Mistakes that show in the reference scan, which should hold the incident wave alone.

An antenna's beam changes mostly the amplitude of the direct wave, and weakens it sideways. A body
in the way changes mostly its phase. So do misplaced antennas, but at random from one to the next.
tests/measurement/test_mistakes.py checks the constants on rigs of each kind.
"""

import numpy as np

from ...acquisition import Acquisition, wrap
from ...findings import Finding, doubt, flag
from ..calibration import Calibration, direct_wave, fitted_gains, has_spare_pairs, usable_pairs

_POOR_CALIBRATION = 0.3  # a residual that no rig of line sources leaves
_DELAYED = 0.1  # radians, root mean square, beyond what each antenna's own gain explains
_BEAMED = 0.6  # sideways amplitudes below this share of the facing ones show a directional antenna
_SIDEWAYS = 0.7  # of the largest distance: nearer receivers lie more than 45° off the axis
_EXPLAINED = 0.3  # of the delays, which a wrong wavenumber or unit of length may leave


def reference_mistake(
    calibration: Calibration, wavenumber: complex, rig: Acquisition
) -> Finding | None:
    """Say if the reference scan is not that of line sources in an empty medium."""
    if not calibration.holds_background and _holds_a_body(calibration.reference, wavenumber, rig):
        return doubt(
            "reference_not_empty",
            "the reference scan is not empty: its waves are delayed as by a wall, a holder or a "
            "second medium, so the image cannot be trusted. Give that contrast as "
            f"{flag('background')}, or measure the reference without it.",
        )
    if calibration.residual <= _POOR_CALIBRATION:
        return None
    return doubt(
        "poor_calibration",
        f"at k = {wavenumber:.4g} the incident field differs by {calibration.residual:.0%} from "
        "that of line sources, so the calibration is in doubt. Check the sensors' positions, with "
        "their order and unit.",
    )


def _holds_a_body(reference: np.ndarray, wavenumber: complex, rig: Acquisition) -> bool:
    model, distance = direct_wave(wavenumber, rig)
    used = usable_pairs(reference, model, distance)
    fit = fitted_gains(reference, model, used, per_antenna=has_spare_pairs(used))
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = reference / (fit.gains * model)
    used &= np.isfinite(ratios)
    ratios, distance = ratios[used], distance[used]
    sideways = distance < _SIDEWAYS
    if not sideways.any() or sideways.all():
        return False
    if np.median(abs(ratios[sideways])) < _BEAMED * np.median(abs(ratios[~sideways])):
        return False
    delays = np.angle(ratios)
    # Delays near a whole radian everywhere are no longer a perturbation: the geometry is wrong.
    if not _DELAYED < delays.std() < 1:
        return False
    # A wrong wavenumber or unit of length gives delays in proportion to the distance.
    unexplained = delays - np.polyval(np.polyfit(distance, delays, 1), distance)
    return bool(unexplained.std() > _EXPLAINED * delays.std() and _is_smooth(used, delays, rig))


def _is_smooth(used: np.ndarray, delays: np.ndarray, rig: Acquisition) -> bool:
    """Tell whether the delays of neighbouring pairs of antennas are alike."""
    table = np.full(used.shape, np.nan)
    table[used] = delays - delays.mean()
    table = table[np.ix_(*(np.argsort(wrap(side)) for side in (rig.observation, rig.incidence)))]
    products = table * np.roll(table, (1, 1), (0, 1))
    return bool(np.nansum(products) > 0.5 * np.isfinite(products).sum() * delays.var())
