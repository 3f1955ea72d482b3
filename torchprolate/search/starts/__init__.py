"""First images of a strong scatterer, from which a fit may reach the right one."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from ..._files import StrPath
from ..grid import ROUGH, Grid
from ..models import Models
from .far_field import FarFieldLayer
from .network import NetworkStart, stronger_models
from .rays import RayStart
from .rytov import BackpropagatedStart, RytovStart, can_backpropagate
from .sample import Sample
from .unrolled import UnrolledStart


class Start(Protocol):
    """Makes a complex image ``(y, x)`` of the disk from each sample, or None if it cannot.

    It may ignore a background's loss, which still leaves it a fair start.
    """

    @property
    def name(self) -> str: ...

    def __call__(self, samples: list[Sample]) -> Sequence[Tensor | None]: ...


class _Empty:
    name = "zero"

    def __call__(self, samples: list[Sample]) -> list[Tensor]:
        return [torch.zeros(2, 2, dtype=torch.complex64) for _ in samples]


class StartChoice(NamedTuple):
    """What the user asks of the starts: a model to try as well, or Rytov's in place of ours."""

    model: StrPath | None = None
    only_rytov: bool = False


class Starts:
    """The starts at each wavenumber of a grid. With no `choice` there are none to try.

    Those that `are_cheap` need no fixed layer, and so serve a large scatterer.
    """

    def __init__(
        self, grid: Grid, models: Models, choice: StartChoice | None, are_cheap: bool = False
    ) -> None:
        self._grid, self._models, self._choice, self._are_cheap = grid, models, choice, are_cheap
        self._rounds: dict[int, list[list[Start]]] = {}

    def rounds(self, index: int) -> list[list[Start]]:
        """Return the starts in rounds. A later one is made only if those before have failed."""
        if self._choice is not None and index not in self._rounds:
            self._rounds[index] = self._make_rounds(index, self._choice)
        return self._rounds.get(index, [[]])

    @property
    def of_the_sweep(self) -> UnrolledStart | None:
        """The start that takes all of a sweep at once, if the user has not chosen the starts."""
        rungs = self._models.rungs
        if self._are_cheap or self._choice != StartChoice() or len(rungs) < 2:
            return None
        return UnrolledStart(self._models, rungs) if rungs[-1] == self._grid.every[-1] else None

    def _make_rounds(self, index: int, choice: StartChoice) -> list[list[Start]]:
        grid, (wavenumber, rig) = self._grid, self._grid.rigs[index]
        if self._are_cheap and not can_backpropagate(wavenumber, rig, grid.kr(index)):
            return [[_Empty(), RayStart()]]
        if self._are_cheap:
            others: list[Start] = [] if choice.only_rytov else [_Empty(), RayStart()]
            return [[BackpropagatedStart(), *others]]
        linear = FarFieldLayer(grid.kr(index), grid.pixels(ROUGH), grid.device)
        named: list[Start] = [] if choice.model is None else [NetworkStart(choice.model, linear)]
        if choice.only_rytov:
            return [[RytovStart(linear), *named]]
        # These reach phases beyond those that the unrolled model was trained on.
        names = stronger_models(wavenumber, grid.disk.support)
        stronger = [NetworkStart(name, linear) for name in names if name != choice.model]
        return [[UnrolledStart(self._models, (index,)), *named], [RytovStart(linear), *stronger]]
