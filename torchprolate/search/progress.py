"""Running the fits of a batch, with a bar that shows how far they are."""

from collections.abc import Sequence

import torch
from tqdm import tqdm

from .._progress import QUIET_SECONDS, progress_bar
from .case import Case
from .driver import explain
from .engines.engine import Feature
from .scheduling import run_together
from .solution import Solution

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"


class Progress:
    """The `tick` of a plan. It counts on the bar that is open, if one is."""

    bar: tqdm | None = None

    def __call__(self, share: float = 1.0) -> None:
        if self.bar is not None:
            if self.bar.total:  # a rival's fit is more work than was foreseen
                self.bar.total = max(self.bar.total, self.bar.n + share)
            self.bar.update(share if self.bar.total else 1)


@torch.no_grad()
def explained(cases: Sequence[Case], shown: bool | None = None) -> list[Solution]:
    """Return the solution of each case. All have one plan, whose `tick` is a `Progress`.

    `shown` is as for `progress_bar`.
    """
    if not cases:
        return []
    plan, progress = cases[0].plan, cases[0].plan.tick
    assert isinstance(progress, Progress)
    label, delay = ("fitting", QUIET_SECONDS) if plan.searches else ("refining", 0)
    work = plan.engine.work(plan)
    style = {"unit": "step"} if work is None else {"total": work * len(cases), "bar_format": _BAR}
    with progress_bar(shown, desc=label, leave=False, delay=delay, **style) as progress.bar:
        if plan.supports(Feature.BATCHES):
            return run_together([explain(case) for case in cases])
        return [run_together([explain(case)])[0] for case in cases]
