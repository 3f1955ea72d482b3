"""Our own bounds on the contrast, which hold only until the data clearly contradict them."""

from collections.abc import Callable
from dataclasses import replace

from torch import Tensor

from ..equations.equation import Constraints
from .descents import Descent
from .plan import Plan
from .scan import Estimate, Scan
from .scheduling import Work

_FREED_IMAGES = 0.5  # a bound holds about half of the pixels of a channel
# A volume's linear image breaks a bound if it falls to this share of its peak, or if the integral
# of its Im q is this share of that of Re q. Both benchmarks of volumes check them.
_NEGATIVE, _LOSSY = -0.1, 0.03


def with_bounds_for(plan: Plan, linear: Tensor) -> Plan:
    """Return a plan that tries to drop only those bounds which a linear image's parts break."""
    least, most = linear[0].aminmax()
    is_broken = {
        "min_contrast": least < _NEGATIVE * most,
        "lossless": linear[1].sum() > _LOSSY * linear[0].sum().abs(),
    }
    releases = [names for names in plan.releases if any(is_broken[name] for name in names)]
    own = plan.own_bounds
    if -least > most:  # the bound would remove the body itself
        own = own._replace(min_contrast=plan.constraints.min_contrast)
    return replace(plan, own_bounds=own, releases=releases)


def released(
    trial: Descent,
    scan: Scan,
    held: Estimate,
    start: Estimate | None = None,
    then: Descent | None = None,
    is_favoured: Callable[[Estimate], bool] | None = None,
) -> Work[Estimate]:
    """Drop each group of our bounds without which the image fits clearly better.

    Args:
        trial: The descent that shows it.
        scan: The data.
        held: The image so far, scored as the trial's end will be.
        start: Where the trial begins, if not there.
        then: The descent that follows a release.
        is_favoured: Tells of a freed image that wins for a reason of its own, if any can.
    """
    plan = trial.plan
    for names in plan.releases:
        freer = held.constraints._replace(
            **{name: getattr(plan.constraints, name) for name in names}
        )
        standing = trial.standing(scan, held)
        if freer == held.constraints or not (is_favoured or standing.can_be_beaten(_FREED_IMAGES)):
            continue
        freed = yield from trial.single(scan, (start or held).within(freer))
        if standing.is_beaten_by(freed.misfit, _FREED_IMAGES) or (
            is_favoured and is_favoured(freed)
        ):
            held = freed if then is None else (yield from then.single(scan, freed))
    return held


def tightened(
    descent: Descent, scan: Scan, free: Estimate, start: Estimate, constraints: Constraints
) -> Work[Estimate]:
    """Descend from `start` within tighter bounds. Keep `free` only if it is clearly better."""
    held = yield from descent.single(scan, start.within(constraints))
    is_worse = descent.standing(scan, held).is_beaten_by(free.misfit, _FREED_IMAGES)
    return free if is_worse else held
