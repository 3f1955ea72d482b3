"""The choices that all the scans of a fit share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from torch import Tensor

from ..acquisition import irregularity
from ..equations.equation import Constraints, Equation
from ..equations.scalar import Scalar
from ..fitting.models.material import Material
from ..fitting.models.obstacle import WithObstacle
from ..fitting.priors.denoiser import Denoiser
from ..fitting.priors.formula import FormulaPrior
from ..fitting.priors.variation import TotalVariation
from ..measurement.survey import Survey
from ..pixels import resampled
from .engines.engine import Engine, Feature
from .grid import Disk, Grid
from .models import Models
from .starts import StartChoice, Starts
from .voxels import Voxels

# These keep a fit out of most false minima, so --auto tries them before the user's own.
# Ablation suite: strong.
PHYSICAL = Constraints(lossless=True, min_contrast=0.0)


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
        engine: What computes.
        geometry: Where it does so, for flat data or for a volume.
        equation: The one to fit.
        obstacle: If given, the material that takes the place of the equation's own.
        background: A known contrast on the disk. The data and the unknowns then leave it out.
        constraints: The user's, which always hold.
        own_bounds: Tighter ones, which a search holds until the data ask for more.
        releases: The groups of those that it tries to drop, by their names, one after another.
        regulariser: The priors.
        start_choice: Which starts to search among. With None, the fit has only the given start.
        magnitudes: Whether the data are magnitudes, not fields.
        fit_gain: Whether each wavenumber has a free complex factor.
        conductivity: Whether Im q falls as 1/k.
        most_steps: Of Gauss-Newton, at one wavenumber and from one start.
        options: The names of the options that the user gave.
        surveys: What the first scans show at each wavenumber, if they were examined.
        wider_disk: Gives the next larger disk that may be tried, if there is one.
        tick: Called after each step, with its share of the engine's `work`.
    """

    engine: Engine
    geometry: Grid | Voxels
    equation: Equation = Scalar()  # noqa: RUF009
    obstacle: WithObstacle | None = None
    background: Tensor | None = None
    constraints: Constraints = Constraints()  # noqa: RUF009
    own_bounds: Constraints = PHYSICAL
    releases: Sequence[Sequence[str]] = (("lossless", "min_contrast"),)
    regulariser: Regulariser = Regulariser()  # noqa: RUF009
    start_choice: StartChoice | None = None
    magnitudes: bool = False
    fit_gain: bool = False
    conductivity: bool = False
    most_steps: int = 120
    options: frozenset[str] = frozenset()
    surveys: Sequence[Survey] = ()
    wider_disk: Callable[[Disk], Disk | None] = lambda _: None
    tick: Callable[..., object] = lambda share=1.0: None
    _variants: dict[Any, "Plan"] = field(default_factory=dict, init=False, repr=False)

    @property
    def is_flat(self) -> bool:
        """Whether the image has two dimensions."""
        return isinstance(self.geometry, Grid)

    @property
    def grid(self) -> Grid:
        """The geometry of flat data."""
        assert isinstance(self.geometry, Grid)
        return self.geometry

    @property
    def voxels(self) -> Voxels:
        """The geometry of a volume."""
        assert isinstance(self.geometry, Voxels)
        return self.geometry

    @property
    def material(self) -> Material:
        """What the unknowns mean."""
        return self.obstacle or self.equation

    def supports(self, feature: Feature) -> bool:
        """Tell whether the engine has a feature."""
        return feature in self.engine.supports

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
    def is_of_sound(self) -> bool:
        """Whether the data are known to be of sound, by their wave speed."""
        return bool(self.surveys) and self.surveys[-1].origin.is_of_sound

    @property
    def is_misread(self) -> bool:
        """Whether the data are known to have a mistake, so that rival fits would be wasted."""
        lowest = self.surveys[:2]
        return bool(lowest) and all(survey.mistake(not self.fit_gain) for survey in lowest)

    @property
    def constraint_choices(self) -> list[Constraints]:
        """The constraints to try, the tightest first and the user's last."""
        is_tighter = self.own_bounds != self.constraints
        if is_tighter and self.searches and self.supports(Feature.OWN_BOUNDS):
            return [self.own_bounds, self.constraints]
        return [self.constraints]

    @cached_property
    def models(self) -> Models:
        return Models(self.grid, self.material, self.conductivity, self.background)

    @cached_property
    def starts(self) -> Starts:
        if self.supports(Feature.REFITS):
            return Starts(self.grid, self.models, None if self.magnitudes else self.start_choice)
        # The few starts of a large problem need the scale of the data, and their phases.
        is_known = not (self.magnitudes or self.fit_gain)
        choice = self.start_choice or StartChoice(only_rytov="rytov" in self.options)
        is_given = "start" in self.options and not self.searches
        is_tried = is_known and not is_given
        return Starts(self.grid, self.models, choice if is_tried else None, are_cheap=True)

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
            self._variants[disk] = replace(self, geometry=grid, background=background)
        return self._variants[disk]
