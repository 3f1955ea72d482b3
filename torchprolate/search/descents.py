"""The task that takes a batch of estimates to the engine, and the comparison of its ends."""

from collections.abc import Callable
from dataclasses import dataclass

from .engines.engine import Stage
from .plan import Plan
from .scan import Estimate, Scan
from .scheduling import Work, batched
from .standing import Standing


@dataclass(frozen=True)
class Descent:
    """A task that scores or improves estimates, each against its own scan.

    Attributes:
        plan: The fit's choices.
        stage: Its purpose.
        chosen: The indices of the wavenumbers to fit.
        steps: If given, it takes no more than these.
        smoothing: A factor on the prior.
        goal: Gives the misfit at which a scan's descent may stop, even if it still gains.
    """

    plan: Plan
    stage: Stage
    chosen: tuple[int, ...]
    steps: int | None = None
    smoothing: float = 1.0
    goal: Callable[[Scan], float] | None = None

    def __call__(self, items: list[tuple[Scan, Estimate]]) -> list[Estimate]:
        if self.stage in (Stage.GLANCE, Stage.SCORE):
            return self.plan.engine.score(self, items)
        return self.plan.engine.descend(self, items)

    def of(self, scan: Scan, *estimates: Estimate) -> Work[list[Estimate]]:
        """Return the estimates after this descent."""
        return batched(self, [(scan, estimate) for estimate in estimates])

    def single(self, scan: Scan, estimate: Estimate) -> Work[Estimate]:
        """Do the same for one estimate."""
        return (yield from self.of(scan, estimate))[0]

    def standing(self, scan: Scan, end: Estimate) -> Standing:
        """Return what a rival must beat, to do clearly better than an end of this descent."""
        return Standing.of(self.plan, scan, self.chosen, end.misfit, end)
