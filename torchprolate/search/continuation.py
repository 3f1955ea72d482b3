"""From the lowest wavenumber of a sweep to the highest, one at a time.

Ablation suites: sweeps and gains.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..verdict.limits import MOST_MODEL_ERROR
from .bounds import released, tightened
from .descents import Descent
from .engines.engine import Feature, Stage
from .plan import Plan
from .scan import LEAST_NOISE, Estimate, Scan
from .scheduling import Work

_EXPECTED = 1.5  # the factor by which a new wavenumber may raise the misfit
_EARLY = 2  # at so many wavenumbers after the first, dropped bounds are tried again


def climb(plan: Plan, scan: Scan, best: Estimate, first: int) -> Work[tuple[Scan, Estimate]]:
    """Add each wavenumber above `first` beside the last good one only, so the cost is linear.

    Those that the image cannot be made to fit are no longer `kept` in the scan.
    """
    good, tightest = [first], plan.constraint_choices[0]
    for index in (index for index in scan.kept if index > first):
        if plan.fit_gain and not best.residual:
            scan = yield from _with_gain(plan, scan, best, index)
        hop = Descent(plan, Stage.HOP, (good[-1], index))
        trial = yield from hop.single(scan, best)
        expected = _EXPECTED * math.hypot(best.misfit, scan.errors[index]) + LEAST_NOISE
        if trial.constraints != tightest and index <= first + _EARLY:
            # One weak or faulty wavenumber can ask for a freedom that the scatterer does not need.
            trial = yield from tightened(hop, scan, trial, best, tightest)
        elif trial.misfit > expected and trial.constraints != plan.constraints:
            further = yield from hop.single(scan, trial)
            trial = yield from released(hop, scan, further, start=trial)
        fits = trial.matches[index].misfit < max(MOST_MODEL_ERROR, expected)
        if fits or not plan.supports(Feature.SIFTING):
            best = trial
            good.append(index)
    return replace(scan, kept=tuple(good)) if are_enough(good, scan) else scan, best


def are_enough(indices: Sequence[int], scan: Scan) -> bool:
    """Tell whether these wavenumbers can speak for a sweep: two, and half of it."""
    return len(indices) >= max(2, len(scan.data) / 2)


def _with_gain(plan: Plan, scan: Scan, best: Estimate, index: int) -> Work[Scan]:
    """Take another gain from the image so far, if that predicts the data clearly better with it."""
    glance = Descent(plan, Stage.GLANCE, (index,))
    scored = yield from glance.single(scan, best)
    model = scored.predicted(index) / scored.matches[index].gain
    used = np.isfinite(scan.data[index]) & np.isfinite(model)
    model, data = model[used], scan.data[index][used] / scan.gains[index]
    overlap, sizes = np.vdot(model, data), np.linalg.norm([model, data], axis=1)
    if not overlap:
        return scan
    # Unlike that of least squares, this gain does not shrink where the shapes differ.
    gain = overlap / abs(overlap) * sizes[1] / sizes[0]
    without, with_it = (np.linalg.norm(data - factor * model) / sizes[1] for factor in (1, gain))
    if not glance.standing(scan, replace(scored, misfit=float(without))).is_beaten_by(
        float(with_it), 1
    ):
        return scan
    gains = list(scan.gains)
    gains[index] *= gain
    return replace(scan, gains=tuple(gains))
