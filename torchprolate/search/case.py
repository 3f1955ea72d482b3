"""What the driver is asked to explain."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from .plan import Plan
from .scan import Scan
from .scheduling import Work
from .solution import Solution


@dataclass(frozen=True, eq=False)
class Case:
    """One scan, with the choices to fit it by. A rival fits a changed copy.

    Attributes:
        plan: The choices.
        scan: The data.
        start: A first image on the plan's disk or voxels, if there is one. A flat one is complex.
        to_beat: The misfit of another explanation. An obstacle far above it is not finished.
        enlargements: How often a larger disk may take the place of the plan's. With none left, a
            scatterer that leaves the disk is only doubted.
    """

    plan: Plan
    scan: Scan
    start: Tensor | None = None
    to_beat: float = math.inf
    enlargements: int = 0


Refit = Callable[[Case], Work[Solution]]
# From a case, its solution so far, and the way to fit another case, to the solution that is kept.
Rival = Callable[[Case, Solution, Refit], Work[Solution]]
