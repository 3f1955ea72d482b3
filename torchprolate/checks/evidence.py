"""What the checks are told of a finished fit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..acquisition import Acquisition


class Rival(NamedTuple):
    """The parts of another fit that explains the data about as well, and if its gain differs."""

    parts: Tensor
    other_gain: bool


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """One scan's fit. Each sequence but `rivals` has an entry for each wavenumber in it.

    Attributes:
        rigs: The wavenumbers in ascending order, each with its acquisition.
        equation: The one that was fitted.
        phases: Whether the data are fields, not magnitudes.
        radius: Of the imaging disk.
        parts: The image, ``(channels, y, x)``, on the CPU.
        data: As measured, with NaN where they were not, or were left out.
        predicted: The data of the image.
        misfits: Relative to the data.
        noises: Likewise, as reciprocity shows them; None where it does not.
        calibrations: How far the measured incident field is from that of line sources.
        transfers: How strongly the rig sees each spatial frequency, on the grid of ``rfft2``.
        may_wrap: Whether the image looks like one whose phase is a whole turn off.
        rivals: Other fits.
        hidden_loss: The misfit that a loss would leave, if a fitted gain took it up.
        options: The names of the options that the user gave, which advice must not repeat.
    """

    rigs: Sequence[tuple[complex, Acquisition]]
    equation: str = "scalar"
    phases: bool = True
    radius: float
    parts: Tensor
    data: Sequence[np.ndarray]
    predicted: Sequence[np.ndarray]
    misfits: np.ndarray
    noises: Sequence[float | None]
    calibrations: Sequence[float]
    transfers: Sequence[Tensor]
    may_wrap: bool = False
    rivals: Sequence[Rival] = ()
    hidden_loss: float = math.inf
    options: frozenset[str] = frozenset()

    @property
    def kr(self) -> float:
        """kR at the highest wavenumber."""
        return self.rigs[-1][0].real * self.radius

    @property
    def has_obstacle(self) -> bool:
        """Whether the last channel is an obstacle."""
        return len(self.parts) > 2 and self.equation != "acoustic"

    @property
    def image(self) -> Tensor:
        """The complex contrast."""
        return torch.complex(self.parts[0], self.parts[1])


Check = Callable[[Evidence], str | None]  # gives a doubt, with its cause and what to try, or None
