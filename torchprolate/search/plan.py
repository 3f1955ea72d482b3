"""The choices that all the scans of a fit share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from torch import Tensor

from .._memory import check_room, check_room_for_disk
from ..acquisition import irregularity
from ..equations.equation import Constraints, Equation
from ..equations.scalar import Scalar
from ..findings import flag
from ..fitting.models.material import Material
from ..fitting.models.obstacle import WithObstacle
from ..fitting.models.waves import step_bytes
from ..fitting.priors.denoiser import Denoiser
from ..fitting.priors.formula import FormulaPrior
from ..fitting.priors.variation import TotalVariation
from ..pixels import resampled
from .grid import STANDARD, Disk, Grid
from .models import Models
from .starts import StartChoice, Starts

# These keep a fit out of most false minima, so --auto tries them before the user's own.
# Ablation suite: strong.
PHYSICAL = Constraints(lossless=True, min_contrast=0.0)
# A fit holds solvers of several resolutions, and polar samples for each of its pixels.
# benchmarks/memory.py checks both.
_FIT_OVER_STEP, _BYTES_PER_PIXEL = 1.6, 700


class Regulariser(NamedTuple):
    """What fills in whatever the data leave open.

    Attributes:
        formula: The prior of every descent.
        weight: A factor on it.
        denoiser: A prior that takes over at the end.
        sharpens: Whether the learned sharpener does so, where there is no denoiser.
    """

    formula: type[FormulaPrior] = TotalVariation
    weight: float = 1.0
    denoiser: Denoiser | None = None
    sharpens: bool = True


@dataclass(frozen=True, eq=False)
class Plan:
    """The choices of a fit. Its `models` and `starts` build their tables when first needed.

    Attributes:
        grid: The wavenumbers, the disk, and the device.
        equation: The one to fit.
        obstacle: If given, the material that takes the place of the equation's own.
        background: A known contrast on the disk. The data and the unknowns then leave it out.
        constraints: The user's, which always hold.
        regulariser: The priors.
        start_choice: Which starts to search among. With None, the fit has only the given start.
        magnitudes: Whether the data are magnitudes, not fields.
        fit_gain: Whether each wavenumber has a free complex factor.
        conductivity: Whether Im q falls as 1/k.
        most_steps: Of Gauss-Newton, at one wavenumber and from one start.
        options: The names of the options that the user gave.
        tick: Called after each step.
    """

    grid: Grid
    equation: Equation = Scalar()  # noqa: RUF009
    obstacle: WithObstacle | None = None
    background: Tensor | None = None
    constraints: Constraints = Constraints()  # noqa: RUF009
    regulariser: Regulariser = Regulariser()  # noqa: RUF009
    start_choice: StartChoice | None = None
    magnitudes: bool = False
    fit_gain: bool = False
    conductivity: bool = False
    most_steps: int = 120
    options: frozenset[str] = frozenset()
    tick: Callable[[], object] = lambda: None
    _variants: dict[Any, "Plan"] = field(default_factory=dict, init=False, repr=False)

    @property
    def material(self) -> Material:
        """What the unknowns mean."""
        return self.obstacle or self.equation

    @property
    def searches(self) -> bool:
        """Whether the fit tries starts and constraints of its own, as ``--auto`` does."""
        return self.start_choice is not None

    @property
    def is_well_posed(self) -> bool:
        """Whether this is a search on one complete far field, which determines the whole band.

        An image that reaches the noise of such data has little to gain from further steps.
        """
        (_, rig), *others = self.grid.rigs
        is_plain = self.obstacle is None and not self.equation.extras and not self.fit_gain
        is_complete = not irregularity(rig) and min(rig.shape) >= 2 * self.grid.kr(0)
        return self.searches and is_plain and is_complete and not (others or self.magnitudes)

    @property
    def constraint_choices(self) -> list[Constraints]:
        """The constraints to try, the tightest first and the user's last."""
        return list(dict.fromkeys([PHYSICAL] * self.searches + [self.constraints]))

    @property
    def needed_bytes(self) -> float:
        """About the memory that the direct solver's fit of one scan takes."""
        steps = step_bytes([self.grid.kr(index) for index in self.grid.every], self.material)
        return _FIT_OVER_STEP * steps + _BYTES_PER_PIXEL * self.grid.pixels(STANDARD) ** 2

    def check_memory(self) -> None:
        """Refuse that fit, if it needs more than is free."""
        grid, pixels = self.grid, self.grid.pixels(STANDARD)
        job, fewer = f"a fit on {pixels}² pixels", f"Give a smaller {flag('size')}"
        if pixels == grid.disk.pixels:
            check_room(job, _BYTES_PER_PIXEL * pixels**2, grid.device, fewer)
        job = f"a fit at kR = {grid.kr():.3g}"
        check_room_for_disk(job, self.needed_bytes, grid.device, grid.disk.radius)

    @cached_property
    def models(self) -> Models:
        return Models(self.grid, self.material, self.conductivity, self.background)

    @cached_property
    def starts(self) -> Starts:
        return Starts(self.grid, None if self.magnitudes else self.start_choice)

    def variant(self, **changes: Any) -> "Plan":
        """Return a plan with these fields changed.

        Equal changes give the same object, so scans that try the same rival share its batches.
        """
        if (key := tuple(changes.items())) not in self._variants:
            self._variants[key] = replace(self, **changes)
        return self._variants[key]

    def on_disk(self, disk: Disk) -> "Plan":
        """Return the variant for another disk about the same centre."""
        if disk not in self._variants:
            background, zoom = self.background, disk.radius / self.grid.disk.radius
            if background is not None:
                background = resampled(background, math.ceil(zoom * len(background)), zoom)
            grid = replace(self.grid, disk=disk)
            self._variants[disk] = replace(self, grid=grid, background=background)
        return self._variants[disk]
