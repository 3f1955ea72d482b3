"""The detail beyond the band of the data: sharp edges, or none at all."""

from dataclasses import replace

from ..fitting.direction import filtered, low_pass
from ..fitting.priors.sharpener import is_smooth
from ..fitting.priors.steps import stepped
from ..pixels import resampled
from .descents import Descent
from .engines.engine import Stage
from .plan import Plan
from .scan import Estimate, Scan
from .scheduling import Task, Work, batched

# A learned prior draws on pixels of its own, and so errs by more than the solver. Checked by
# benchmarks/prior.py and benchmarks/wideband.py.
PRIOR_ERROR = 0.01
_AFTER_REDRAWING = 0.5  # of the total variation, in the step that fits the redrawn image
_CONFIRMED = 0.7  # a start that moved by less than this share of the sharpener's change is kept
_LEVELS = 0.22, 0.35, 0.35  # where ramps are redrawn as steps, in turn; ablation suite: materials
# Of a smooth image, what lies beyond this multiple of the band is mostly the staircases of the
# total variation. Ablation suite: sweeps.
_SMOOTH_BAND = 1.25


def sharpener(plan: Plan, scan: Scan) -> Task | None:
    """Return the task that redraws the edges of parts, if the plan has one for this scan."""
    return plan.models.redrawing(scan.kept[-1]) if plan.regulariser.sharpens else None


def previewed(plan: Plan, scan: Scan, rough: Estimate) -> Work[tuple[Estimate, bool]]:
    """Redraw an image before it is finished, and tell whether it has turned out to be smooth."""
    if (redrawing := sharpener(plan, scan)) is None:
        return rough, False
    (parts,), kr = (yield from batched(redrawing, [rough.parts])), plan.grid.kr(scan.kept[-1])
    if plan.regulariser.denoiser is None and is_smooth(parts, kr):
        return replace(rough, parts=filtered(parts, low_pass(parts, 2 * kr * _SMOOTH_BAND))), True
    return replace(rough, parts=parts), False


def drawn(
    finish: Descent, scan: Scan, best: Estimate, given: Estimate | None
) -> Work[tuple[Estimate, list[str]]]:
    """Return a finished image with sharper edges, unless the data contradict them, and the step.

    `given` is a user's start. If the data hardly moved it, it knows more than the sharpener.
    """
    plan = finish.plan
    if plan.material.blind_to_ramps and len(scan.kept) == 1 and plan.regulariser.denoiser is None:
        steep = yield from _steepened(plan, scan, best)
        if not finish.standing(scan, steep).is_beaten_by(best.misfit):
            step = "made the edges as steep as the data allow"
            return replace(steep, settled=best.settled), [step]
    if (redrawing := sharpener(plan, scan)) is None or not best.settled:
        return best, []
    (parts,) = yield from batched(redrawing, [best.parts])
    one_step = replace(finish, steps=1, smoothing=_AFTER_REDRAWING)
    sharp = yield from one_step.single(scan, replace(best, parts=parts))
    if given is not None:
        moved = resampled(given.parts, parts.shape[-1]) - best.parts
        if moved.norm() <= _CONFIRMED * (sharp.parts - best.parts).norm():
            return best, []
    if finish.standing(scan, sharp).is_beaten_by(best.misfit, floor=PRIOR_ERROR):
        return best, []
    return replace(sharp, settled=True), ["drew the edges with the learned sharpener"]


def _steepened(plan: Plan, scan: Scan, image: Estimate) -> Work[Estimate]:
    descent = Descent(plan, Stage.STEEPEN, scan.kept, smoothing=1 / plan.material.smoothing)
    for level in _LEVELS:
        parts = stepped(image.parts, plan.grid.kr(scan.kept[-1]), level)
        image = yield from descent.single(scan, replace(image, parts=parts))
    return image
