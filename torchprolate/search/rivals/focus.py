"""The rival that a sinogram's line of detectors stands elsewhere than stated.

Moving the line by δ multiplies the wave that leaves at the angle φ by exp(ikδ (1 - cos φ)). No
lossless scatterer can imitate that, so the residual of a fit shows δ.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ...measurement.mistakes.kinds import refocused
from ..scan import Scan
from ..scheduling import Work
from ..solution import Solution
from .sensors import challenged

# A shift is tried if it cuts the misfit of the image as it is to this share, and is kept if the new
# fit cuts it to that one. tests/volumes/test_microscope.py checks them.
_PROMISING, _BETTER = 0.95, 0.85
_LEAST, _REACH = 0.1, 2.0  # in wavelengths; a larger shift shows before any fit
_ROUNDS = 2  # a fit that allows a loss takes up part of the shift


def best_focus(solution: Solution) -> Work[Solution]:
    """Return the fit of refocused data, with a note, if that is clearly better."""
    plan, first, total = solution.plan, solution, 0.0
    wavelength = 2 * math.pi / plan.grid.rigs[-1][0].real
    for _ in range(_ROUNDS):
        shift = _likeliest_shift(solution, _REACH * wavelength)
        if abs(total + shift) < _LEAST * wavelength or not shift:
            break
        start = solution.outputs(plan.grid.disk.pixels)["image"].real + 0j
        other = yield from challenged(plan, _shifted(solution, shift), start)
        if not other.overall_misfit < solution.overall_misfit:
            break
        solution, total = other, total + shift
    if not solution.overall_misfit < _BETTER * first.overall_misfit:
        return first
    return replace(solution, steps=first.steps, findings=(*solution.findings, refocused(total)))


def _shifted(solution: Solution, shift: float) -> Scan:
    data = (
        scan * np.exp(1j * k.real * shift * (1 - np.cos(rig.observation[:, None] - rig.incidence)))
        for scan, (k, rig) in zip(solution.scan.data, solution.plan.grid.rigs, strict=True)
    )
    return replace(solution.scan, data=tuple(data))


def _likeliest_shift(solution: Solution, reach: float) -> float:
    def squared_misfit(shift: float) -> float:
        pairs = zip(_shifted(solution, shift).data, solution.predicted, strict=True)
        return sum(float(np.nansum(abs(data - predicted) ** 2)) for data, predicted in pairs)

    best = minimize_scalar(squared_misfit, bounds=(-reach, reach), options={"xatol": reach / 500})
    return float(best.x) if best.fun < _PROMISING**2 * squared_misfit(0) else 0.0
