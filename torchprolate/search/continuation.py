"""From the lowest wavenumber of a sweep to the highest, one at a time.

Ablation suites: sweeps, and gains for `_OTHER_GAIN`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..verdict.checks.ambiguity import CLEARLY
from ..verdict.limits import MOST_MODEL_ERROR
from .descents import SCORE, TRIAL, Descent
from .grid import ROUGH
from .plan import PHYSICAL, Plan
from .scan import Estimate, Scan
from .scheduling import Work

_EXPECTED = 1.5, 0.02  # the factor and the amount by which a new wavenumber may raise the misfit
_EARLY = 2  # at so many wavenumbers after the first, dropped constraints are tried again
_SAME_SHAPE, _OTHER_GAIN = 0.6, 0.3  # the squared overlap that shows a gain, and a gain to act on


def climb(plan: Plan, scan: Scan, best: Estimate, first: int) -> Work[tuple[Scan, Estimate]]:
    """Add each wavenumber above `first` beside the last good one only, so the cost is linear.

    Those that the image cannot be made to fit are no longer `kept` in the scan.
    """
    last, good = first, [first]
    for index in range(first + 1, len(plan.grid.rigs)):
        if plan.fit_gain:
            scan = yield from _with_gain(plan, scan, best, index)
        hop = Descent(plan, ROUGH, (last, index), TRIAL)
        trial = yield from hop.single(scan, best)
        expected = _EXPECTED[0] * math.hypot(best.misfit, scan.errors[index]) + _EXPECTED[1]
        if plan.constraint_choices[0] == PHYSICAL != trial.constraints and index <= first + _EARLY:
            # One weak or faulty wavenumber can ask for a freedom that the scatterer does not need.
            held = yield from hop.single(scan, best.within(PHYSICAL))
            trial = held if CLEARLY * held.misfits[1] < trial.misfits[1] else trial
        elif trial.misfit > expected and trial.constraints != plan.constraints:
            trial, freed = yield from hop.of(scan, trial, trial.within(plan.constraints))
            trial = freed if freed.misfit < CLEARLY * trial.misfit else trial
        if trial.misfits[1] < max(MOST_MODEL_ERROR, expected):
            best, last = trial, index
            good.append(index)
    fitting = tuple(index for index in scan.kept if index in good)
    return replace(scan, kept=fitting) if are_enough(fitting, scan) else scan, best


def are_enough(indices: Sequence[int], scan: Scan) -> bool:
    """Tell whether these wavenumbers can speak for a sweep: two, and half of it."""
    return len(indices) >= max(2, len(scan.data) / 2)


def _with_gain(plan: Plan, scan: Scan, best: Estimate, index: int) -> Work[Scan]:
    """Take a very different gain from the image so far, if that predicts the data's shape."""
    scored = yield from Descent(plan, ROUGH, (index,), SCORE).single(scan, best)
    used = np.isfinite(scan.data[index])
    model = scored.predicted[0].numpy(force=True)[used] / scored.gains[0]
    data = scan.data[index][used] / scan.gains[index]
    overlap, power = np.vdot(model, data), np.vdot(model, model).real
    shown = abs(overlap) ** 2 > _SAME_SHAPE * power * np.vdot(data, data).real > 0
    if not shown or abs(overlap / power - 1) < _OTHER_GAIN:
        return scan
    gains = list(scan.gains)
    gains[index] *= overlap / power
    return replace(scan, gains=tuple(gains))
