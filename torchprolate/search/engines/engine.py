"""What the driver asks of an engine. All decisions are the driver's; an engine only computes."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING, Protocol

from ..scan import Estimate, Scan

if TYPE_CHECKING:
    from ..descents import Descent
    from ..plan import Plan


class Stage(Enum):
    """The purpose of a descent. Each engine knows how hard to work for it."""

    GLANCE = auto()  # score cheaply, to rank images
    SCORE = auto()  # score well enough for the judge
    SEARCH = auto()  # from a start to its end, at one wavenumber
    HOP = auto()  # up to the last of the chosen wavenumbers
    TRIAL = auto()  # far enough to show whether a change of the model helps
    FINISH = auto()  # on all the chosen wavenumbers, to the end
    BRIEF_FINISH = auto()  # the same, where much total variation makes each step easy
    DENOISE = auto()  # with the plan's denoiser as the prior
    # Only for engines that support `Feature.EDGES`.
    DENOISE_AGAIN = auto()  # closer to the data
    STEEPEN = auto()  # after ramps were redrawn as steps
    SMOOTH = auto()  # within the band, with little total variation
    POLISH = auto()  # the same, on a finer solver


class Feature(Enum):
    """What not every engine can do, or afford."""

    BATCHES = auto()  # fit several scans side by side
    SWEEPS = auto()  # choose among starts, and climb from the lowest wavenumber
    REFITS = auto()  # spend a whole fit on a suspicion, such as each of several starts
    OWN_BOUNDS = auto()  # hold Re q ≥ 0 and Im q = 0 until the data ask for more
    SIFTING = auto()  # score every wavenumber, to leave out those that no image explains
    MATERIALS = auto()  # other equations, and obstacles
    EDGES = auto()  # draw sharp edges, or keep the image smooth


class Engine(Protocol):
    """A model with its optimiser. It keeps no state, and has its tables from the plan.

    Attributes:
        supports: Its features.
        converges: Whether its descents end at a minimum, and not after a fixed number of steps.
        probing_steps: So many steps of a finish show whether a freer image would fit better.
        model_error: The misfit that its model leaves of exact data.
    """

    supports: frozenset[Feature]
    converges: bool
    probing_steps: int
    model_error: float

    def score(self, descent: "Descent", items: Sequence[tuple[Scan, Estimate]]) -> list[Estimate]:
        """Return each estimate, within its constraints, with its misfit and its matches."""

    def descend(self, descent: "Descent", items: Sequence[tuple[Scan, Estimate]]) -> list[Estimate]:
        """Return each estimate after it has been fitted to its scan."""

    def needed_bytes(self, plan: "Plan") -> float:
        """Return about the memory that the fit of one scan takes."""

    def work(self, plan: "Plan") -> float | None:
        """Return what the ticks of one fit add up to, if that is known beforehand."""
