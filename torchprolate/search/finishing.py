"""The end of a fit: all wavenumbers at once on the accurate solver, and then the prior's edges."""

import math
from dataclasses import replace

import numpy as np

from ..fitting.direction import Effort, filtered, low_pass
from ..fitting.priors.denoiser import Denoiser, schedules_for
from ..fitting.priors.sharpener import is_smooth
from ..fitting.priors.steps import stepped
from ..pixels import resampled
from ..verdict.checks.ambiguity import is_haloed
from .descents import FREED, SCORE, Descent
from .grid import FINE, STANDARD
from .plan import Plan
from .scan import LEAST_NOISE, Estimate, Scan
from .scheduling import Work, batched

_FINISH = Effort(20, tolerance=0.025)
# Noise calls for more total variation, which makes each step's system easier to solve, unless the
# contrast is high. Ablation suite: strong.
_LOW_CONTRAST = 0.8
_NOISY_FINISH = Effort(20, tolerance=0.05, rounds=2, iterations=6)
# No sharpener knows densities, so their edges take more work. Ablation suite: materials.
_PATIENT = Effort(12, tolerance=0.004, iterations=12)
# The sharpener's image is kept if its misfit is within this factor, plus this much, of the fit's
# own. A larger one shows that the data contradict it. Checked by train/score_general.py.
_SLACK, _ABSOLUTE_SLACK = 1.03, 0.0015
_PRIOR_SLACK, _MODEL_ERROR = 1.1, 0.015  # likewise for a denoiser, by benchmarks/prior.py
# A further pass of the prior is kept if it leaves this share of the misfit. One that gains less
# has only fitted the solver's error. Checked by benchmarks/wideband.py.
_MENDED = 0.95
_AFTER_REDRAWING = 0.5  # of the total variation, in the step that fits the redrawn image
_CONFIRMED = 0.7  # a start that moved by less than this share of the sharpener's change is kept

# Where ramps are redrawn as steps, and the effort after that. Ablation suite: materials.
_LEVELS, _STEEPENING = (0.22, 0.35, 0.35), Effort(6, tolerance=0.004, rounds=3, iterations=12)
# Ablation suite: sweeps. A smooth scatterer gets steps within the band
# that its own refraction widens, and little total variation, whose staircases the data could
# never remove. What lies beyond `_SMOOTH_START` times the band so far is mostly those staircases.
_SMOOTH, _SMOOTH_START = Effort(6, tolerance=0.004, rounds=1, iterations=12, band=1.7), 1.25
# The solver must err less than the data. Below this misfit, the standard one no longer does.
_SOLVER_ERROR, _POLISH = 0.004, replace(_SMOOTH, steps=3, tolerance=0.0003, iterations=20)
_STANDS_OUT = 2.0  # times the median: a wavenumber with such a misfit is weighed by that misfit


def finish(
    plan: Plan, scan: Scan, best: Estimate, given: Estimate | None
) -> Work[tuple[Estimate, list[str]]]:
    """Return the final estimate, and the steps that led to it.

    `given` is a user's start. If the data hardly move it, it knows more than the sharpener.
    """
    best = replace(best, parts=resampled(best.parts, plan.grid.pixels(STANDARD)))
    noisy = len(plan.grid.rigs) == 1 and scan.noise > LEAST_NOISE and not plan.fit_gain
    effort = _NOISY_FINISH if noisy and best.peak < _LOW_CONTRAST else _FINISH
    if plan.equation.extras:
        effort = _PATIENT
    descent = Descent(plan, STANDARD, scan.kept, effort)
    redrawing = plan.models.redrawing(scan.kept[-1]) if plan.regulariser.sharpens else None
    if effort is _NOISY_FINISH and plan.is_well_posed and redrawing is not None:
        descent = replace(descent, goal=_noise)  # the sharpener replaces what later steps draw
    if len(scan.kept) > 1:
        scan = _reweighed(scan, (yield from replace(descent, effort=SCORE).single(scan, best)))
        if redrawing is not None and given is None:
            best = replace(best, parts=(yield from batched(redrawing, [best.parts]))[0])
            if plan.regulariser.denoiser is None and is_smooth(
                best.parts, plan.grid.kr(scan.kept[-1])
            ):
                return (yield from _kept_smooth(plan, scan, best))
    best = yield from _released(descent, scan, best)
    # The rough solver's error can ask for a halo that the data do not need.
    if plan.searches and is_haloed(best.parts):
        positive = best.constraints._replace(min_contrast=0.0)
        held = yield from descent.single(scan, best.within(positive))
        best = held if FREED * held.misfit < best.misfit else best
    steps = []
    if plan.material.blind_to_ramps and len(scan.kept) == 1 and plan.regulariser.denoiser is None:
        steepening = replace(descent, effort=_STEEPENING, smoothing=1 / plan.material.smoothing)
        other = best
        for level in _LEVELS:
            other = replace(other, parts=stepped(other.parts, plan.grid.kr(scan.kept[-1]), level))
            other = yield from steepening.single(scan, other)
        if _explains_as_much(other, best):
            return replace(other, settled=best.settled), [
                "made the edges as steep as the data allow"
            ]
    if plan.regulariser.denoiser is not None:
        other = yield from _drawn_by_prior(descent, scan, best, plan.regulariser.denoiser)
        if other.misfit <= math.hypot(_PRIOR_SLACK * best.misfit, _MODEL_ERROR):
            return other, ["let the prior draw what the data leave open"]
        raised = f"it raised the misfit from {best.misfit:.3g} to {other.misfit:.3g}"
        steps = [f"kept the image without the prior, as {raised}"]
    if redrawing is None or not best.settled:
        return best, steps
    (parts,) = yield from batched(redrawing, [best.parts])
    step = replace(descent, effort=replace(effort, steps=1), smoothing=_AFTER_REDRAWING)
    other = yield from step.single(scan, replace(best, parts=parts))
    moved = None if given is None else resampled(given.parts, parts.shape[-1]) - best.parts
    confirmed = moved is not None and moved.norm() <= _CONFIRMED * (other.parts - best.parts).norm()
    if confirmed or not _explains_as_much(other, best):
        return best, steps
    return replace(other, settled=True), [*steps, "drew the edges with the learned sharpener"]


def _drawn_by_prior(
    descent: Descent, scan: Scan, start: Estimate, denoiser: Denoiser
) -> Work[Estimate]:
    """Apply the prior, and repeat that on clean data for as long as the misfit falls."""
    first, *later = schedules_for(denoiser)
    best = yield from replace(descent, effort=first).single(scan, start)
    for schedule in later if start.misfit < _MODEL_ERROR else ():
        other = yield from replace(descent, effort=schedule).single(scan, best)
        if other.misfit > _MENDED * best.misfit:
            break
        best = other
    return best


def _noise(scan: Scan) -> float:
    return scan.noise


def _explains_as_much(other: Estimate, best: Estimate) -> bool:
    return other.misfit <= _SLACK * best.misfit + _ABSOLUTE_SLACK


def _reweighed(scan: Scan, scored: Estimate) -> Scan:
    """Weigh a wavenumber by its misfit, where that stands out or the noise is unknown."""
    misfits, errors = np.array(scored.misfits), np.array(scan.errors)
    kept, unknown = list(scan.kept), [scan.noises[index] is None for index in scan.kept]
    usual = np.maximum(np.where(unknown, misfits, errors[kept]), LEAST_NOISE)
    ratios = misfits / usual
    stands_out = ratios > _STANDS_OUT * max(1, np.median(ratios))
    errors[kept] = np.where(stands_out, misfits * ratios**0.5, usual)
    return replace(scan, errors=tuple(errors))


def _released(descent: Descent, scan: Scan, best: Estimate) -> Work[Estimate]:
    """Descend, and drop our own constraints if the data ask for it."""
    best, constraints = (yield from descent.single(scan, best)), descent.plan.constraints
    if best.constraints != constraints and best.misfit > max(scan.noise, _SOLVER_ERROR):
        trial = replace(descent, effort=replace(descent.effort, steps=2))
        freed = yield from trial.single(scan, best.within(constraints))
        if freed.misfit < FREED * best.misfit:
            return (yield from descent.single(scan, freed))
    return best


def _kept_smooth(plan: Plan, scan: Scan, best: Estimate) -> Work[tuple[Estimate, list[str]]]:
    parts = filtered(
        best.parts, low_pass(best.parts, 2 * plan.grid.kr(scan.kept[-1]) * _SMOOTH_START)
    )
    descent = Descent(plan, STANDARD, scan.kept, _SMOOTH, least_misfit=0.0)
    best = yield from _released(descent, scan, replace(best, parts=parts))
    steps = ["kept the image smooth, as the data show no sharp edges"]
    if best.misfit < _SOLVER_ERROR:
        best = yield from replace(descent, resolution=FINE, effort=_POLISH).single(scan, best)
        steps.append("went on with a finer solver, as the misfit was near the solver's own error")
    return best, steps
