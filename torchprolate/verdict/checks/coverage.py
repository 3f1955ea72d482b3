"""Doubt any image from a rig that cannot determine one."""

import math

import numpy as np
from scipy.ndimage import distance_transform_edt

from ...acquisition import hears_only_echoes
from ...findings import Finding, doubt
from ..candidate import Candidate, FitRecord
from ..likeness import APART

# Between the errors of a right image and of a wrong one. Checked by benchmarks/verdict.py.
_MOST_EXPECTED_ERROR = 0.2
_FILLED = 4  # a prior fills gaps in the spectrum that reach so many steps from what is measured


def check_coverage(candidate: Candidate) -> Finding | None:
    fit, expected = candidate.fit, candidate.expected_error
    if fit is None:  # tilted beams leave a cone unseen, which the prior fills
        if candidate.coverage is None or candidate.coverage >= APART:
            return None
        return _poor(f"the views see only {candidate.coverage:.0%} of the low spatial frequencies")
    # Such a rig is blind alike in every direction, so no turned copy of the image shows that.
    if all(hears_only_echoes(agreement.rig) for agreement in fit.agreements):
        return _poor(
            "the rig hears only what is thrown straight back, which shows edges, not values"
        )
    if expected is None:
        unseen = _unseen_share(fit, candidate.kr, _FILLED)
        return _poor(_blindness(unseen, "low")) if unseen > APART else None
    if expected <= _MOST_EXPECTED_ERROR or (limitation := _limitation(candidate, fit)) is None:
        return None
    return _poor(f"its error is expected to be {expected:.0%}, as {limitation}")


def _poor(cause: str) -> Finding:
    message = (
        f"the image cannot be trusted: {cause}. Many images fit such data, so measure from more "
        "directions, at more frequencies, or with less noise."
    )
    return doubt("poor_coverage", message)


def _limitation(candidate: Candidate, fit: FitRecord) -> str | None:
    """Name what the rig lacks most. Return None if too large a misfit is to blame instead."""
    fits_poorly = candidate.excess > 1
    if fits_poorly and fit.rig_error is None:  # such a rig hides nothing
        return None
    low, fine = (_unseen_share(fit, band * candidate.kr, 1) for band in (1, 2))
    if max(low, fine) > APART / 2:
        return _blindness(low, "low") if low > APART / 2 else _blindness(fine, "resolvable")
    if candidate.method == "model" and fit.rig_error is not None:
        return "this model cannot fill in what the rig does not measure"
    if fits_poorly:
        return None
    entries = sum(np.isfinite(agreement.data).sum() for agreement in fit.agreements)
    return f"{entries} measurements of this accuracy are too few for kR = {candidate.kr:.3g}"


def _blindness(share: float, kind: str) -> str:
    return f"the rig does not see {share:.0%} of the {kind} spatial frequencies"


def _unseen_share(fit: FitRecord, band: float, reach: int) -> float:
    """Return the share of the spatial frequencies up to `band`, in 1 / R, that no entry sees.

    Each entry measures one frequency, and sees those within `reach` steps of π / 2R.
    """
    top = fit.agreements[-1]
    middle = math.ceil(4 * top.wavenumber.real * top.radius / math.pi) + 1
    is_unmeasured = np.ones((2 * middle + 1, 2 * middle + 1), bool)
    for one in fit.agreements:
        directions = np.exp(1j * one.rig.incidence) - np.exp(1j * one.rig.observation)[:, None]
        steps = directions[one.rig.measured] * 2 * one.wavenumber.real * one.radius / math.pi
        rows, columns = (middle + np.rint(part).astype(int) for part in (steps.imag, steps.real))
        is_unmeasured[rows, columns] = False
    is_unmeasured &= is_unmeasured[::-1, ::-1]  # a real contrast has a symmetric spectrum
    axis = np.arange(-middle, middle + 1) * math.pi / 2
    distances = distance_transform_edt(is_unmeasured)[np.hypot(axis, axis[:, None]) <= band]
    return float(np.mean(distances > reach))
