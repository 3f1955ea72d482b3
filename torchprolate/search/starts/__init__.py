"""First images of a strong scatterer, from which a fit may reach the right one."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from ..._files import StrPath
from ...acquisition import irregularity
from ...hybrid.weights import GENERAL_MODEL
from ..grid import ROUGH, Grid
from .born import BornStart
from .eigenphases import EigenphaseStart
from .network import NetworkStart, fitting_models
from .rays import RayStart
from .rytov import BackpropagatedStart, RytovStart, can_backpropagate
from .sample import Sample


class Start(Protocol):
    """Makes a complex image ``(y, x)`` of the disk from each sample, or None if it cannot.

    It may ignore a background's loss, which still leaves it a fair start.
    """

    name: str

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

    def __init__(self, grid: Grid, choice: StartChoice | None, are_cheap: bool = False) -> None:
        self._grid, self._choice, self._are_cheap = grid, choice, are_cheap
        self._born: dict[int, BornStart] = {}
        self._rounds: dict[int, list[list[Start]]] = {}

    def born(self, index: int) -> BornStart:
        """Return the linear start at one of the wavenumbers."""
        if index not in self._born:
            grid = self._grid
            self._born[index] = BornStart(grid.kr(index), grid.pixels(ROUGH), grid.device)
        return self._born[index]

    def rounds(self, index: int) -> list[list[Start]]:
        """Return the starts in rounds, the likeliest first. The last is for when all else fails."""
        if self._choice is not None and index not in self._rounds:
            self._rounds[index] = self._make_rounds(index, self._choice)
        return self._rounds.get(index, [[]])

    def _make_rounds(self, index: int, choice: StartChoice) -> list[list[Start]]:
        (wavenumber, rig), born = self._grid.rigs[index], self.born(index)
        if self._are_cheap and not can_backpropagate(wavenumber, rig, born.kr):
            return [[_Empty(), RayStart()]]
        if self._are_cheap:
            others: list[Start] = [] if choice.only_rytov else [_Empty(), RayStart()]
            return [[BackpropagatedStart(), *others]]
        named: list[Start] = [] if choice.model is None else [NetworkStart(choice.model, born)]
        if choice.only_rytov:
            return [[RytovStart(born), *named]]
        first: list[Start] = (
            named if choice.model == GENERAL_MODEL else [NetworkStart(GENERAL_MODEL, born), *named]
        )
        specialists = fitting_models(wavenumber, rig, self._grid.disk.support)
        likely: list[Start] = [born, RytovStart(born)]
        likely += [NetworkStart(name, born) for name in specialists if name != choice.model]
        unitary = not wavenumber.imag  # only then has the scattering matrix eigenphases
        last: list[Start] = [EigenphaseStart(born, delays) for delays in (True, False) if unitary]
        # The general model was trained on complete far fields, and goes ahead alone only on those.
        return [first + likely, last] if irregularity(rig) else [first, likely, last]
