"""The end of a fit: all wavenumbers at once, at full accuracy, and then the prior's details."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..equations.equation import contrast_of
from ..findings import Finding, no_effect
from ..pixels import resampled
from ..verdict.checks.opacity import looks_opaque
from ..verdict.likeness import is_haloed
from . import edges
from .bounds import released, tightened
from .descents import Descent
from .engines.engine import Feature, Stage
from .grid import STANDARD
from .plan import Plan
from .scan import LEAST_NOISE, Estimate, Scan
from .scheduling import Work

# Noise calls for more total variation, which makes each step's system easier to solve, unless the
# contrast is higher than this. Ablation suite: strong.
_LOW_CONTRAST = 0.8
_STANDS_OUT = 2.0  # times the median: a wavenumber with such a misfit is weighed by that misfit
_MOST_REPEATS = 5  # of a denoiser on clean data; checked by benchmarks/wideband.py


class Finished(NamedTuple):
    """The final estimate, the steps that led to it, and what the user should know of them."""

    estimate: Estimate
    steps: list[str]
    findings: tuple[Finding, ...] = ()


def finish(plan: Plan, scan: Scan, best: Estimate, given: Estimate | None) -> Work[Finished]:
    """Take an image to its end. `given` is a user's start."""
    descent, draws_edges = Descent(plan, Stage.FINISH, scan.kept), plan.supports(Feature.EDGES)
    if draws_edges:
        best = replace(best, parts=resampled(best.parts, plan.grid.pixels(STANDARD)))
        descent = _as_brief_as_can_be(descent, scan, best)
    if len(scan.kept) > 1 and plan.supports(Feature.SIFTING):
        scored = yield from replace(descent, stage=Stage.SCORE).single(scan, best)
        scan = _reweighed(scan, scored)
    if len(scan.kept) > 1 and draws_edges and given is None:
        best, is_smooth = yield from edges.previewed(plan, scan, best)
        if is_smooth:
            return (yield from _kept_smooth(plan, scan, best))
    best = yield from _to_the_end(descent, scan, best)
    if plan.searches and draws_edges and _has_a_mere_halo(best, plan.grid.kr(scan.kept[-1])):
        positive = best.constraints._replace(min_contrast=0.0)
        best = yield from tightened(descent, scan, best, best, positive)
    refusal: tuple[Finding, ...] = ()
    if plan.regulariser.denoiser is not None and not best.residual:
        drawn = yield from _drawn_by_prior(descent, scan, best)
        if not descent.standing(scan, drawn).is_beaten_by(best.misfit, 1, edges.PRIOR_ERROR):
            return Finished(drawn, ["let the prior draw what the data leave open"])
        raised = f"it raised the misfit from {best.misfit:.3g} to {drawn.misfit:.3g}"
        refusal = (no_effect("prior", f"the data contradict its image: {raised}"),)
    if not draws_edges:
        return Finished(best, [], refusal)
    return Finished(*(yield from edges.drawn(descent, scan, best, given)), refusal)


def _has_a_mere_halo(image: Estimate, kr: float) -> bool:
    """Tell whether the rough solver's error may have asked for a halo that the data do not need.

    The negative contrast of an opaque body is no such halo. Without it, spikes would imitate metal.
    """
    parts = image.parts
    return is_haloed(parts) and not looks_opaque(contrast_of(parts[None].cpu())[0], kr)


def _as_brief_as_can_be(descent: Descent, scan: Scan, start: Estimate) -> Descent:
    plan = descent.plan
    is_noisy = len(scan.data) == 1 and scan.noise > LEAST_NOISE and not plan.fit_gain
    if not (is_noisy and start.peak < _LOW_CONTRAST):
        return descent
    # The sharpener would replace whatever later steps drew.
    stops_at_noise = plan.is_well_posed and edges.sharpener(plan, scan) is not None
    return replace(descent, stage=Stage.BRIEF_FINISH, goal=_noise if stops_at_noise else None)


def _noise(scan: Scan) -> float:
    return scan.noise


def _to_the_end(descent: Descent, scan: Scan, start: Estimate) -> Work[Estimate]:
    """Descend, and drop our own bounds if the data ask for it."""
    best = yield from descent.single(scan, start)
    probe = replace(descent, steps=descent.plan.engine.probing_steps)
    return (yield from released(probe, scan, best, then=descent))


def _kept_smooth(plan: Plan, scan: Scan, best: Estimate) -> Work[Finished]:
    descent = Descent(plan, Stage.SMOOTH, scan.kept)
    best = yield from _to_the_end(descent, scan, best)
    steps = ["kept the image smooth, as the data show no sharp edges"]
    if not descent.standing(scan, best).is_beaten_by(0.0):  # the solver errs as much as the image
        best = yield from replace(descent, stage=Stage.POLISH).single(scan, best)
        steps.append("went on with a finer solver, as the misfit was near the solver's own error")
    return Finished(best, steps)


def _drawn_by_prior(descent: Descent, scan: Scan, start: Estimate) -> Work[Estimate]:
    """Apply the denoiser. One of a family of images is repeated on clean data, while that helps."""
    plan = descent.plan
    best = yield from Descent(plan, Stage.DENOISE, descent.chosen).single(scan, start)
    knows_a_family = getattr(plan.regulariser.denoiser, "pixels", None) is not None
    if knows_a_family and start.misfit < LEAST_NOISE and plan.supports(Feature.EDGES):
        for _ in range(_MOST_REPEATS):
            other = yield from Descent(plan, Stage.DENOISE_AGAIN, descent.chosen).single(scan, best)
            if not descent.standing(scan, best).is_beaten_by(other.misfit, floor=0.0):
                break
            best = other
    return best


def _reweighed(scan: Scan, scored: Estimate) -> Scan:
    """Weigh a wavenumber by its misfit, where that stands out or the noise is unknown."""
    kept, errors = list(scan.kept), np.array(scan.errors)
    misfits = np.array([scored.matches[index].misfit for index in kept])
    unknown = [scan.noises[index] is None for index in kept]
    usual = np.maximum(np.where(unknown, misfits, errors[kept]), LEAST_NOISE)
    ratios = misfits / usual
    stands_out = ratios > _STANDS_OUT * max(1, np.median(ratios))
    errors[kept] = np.where(stands_out, misfits * ratios**0.5, usual)
    return replace(scan, errors=tuple(errors))
