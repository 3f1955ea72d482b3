"""What the judge is told of an image."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from torch import Tensor

from ..equations.equation import Equation
from ..equations.scalar import Scalar
from ..findings import Finding
from .expected_error import expected_error
from .likeness import looks_wrapped
from .limits import (
    CONVERGED,
    OBSTACLE_ERROR,
    ONE_PASS,
    Agreement,
    fit_limit,
    volume_limit,
    wrapped_limit,
)

Method = Literal["born", "rytov", "model", "refine", "auto"]


class OtherFit(NamedTuple):
    """The parts of another fit that explains the data about as well, and if its gain differs."""

    parts: Tensor
    has_other_gain: bool


@dataclass(frozen=True, kw_only=True)
class FitRecord:
    """What the full model tells of a flat image.

    Attributes:
        agreements: The data beside those of the image, at each wavenumber that was kept.
        parts: The unknowns, ``(channels, y, x)``, on the CPU. They leave out a known background.
        equals: Other fits that are about as good.
        is_assessed: Whether its error can be estimated.
        rig_error: Then what the rig leaves of that error; None if it determines the far field.
        has_obstacle: Whether the last channel is an obstacle.
        poor_start: Whether the user's start fitted worse than an empty image would.
        hidden_loss: The misfit that a loss would leave, if a fitted gain took it up.
        by_subsets: Whether it came from a few sources at a time, which never quite converges.
        was_unwrapped: Whether it started from a false minimum, with a turn of phase added.
    """

    agreements: Sequence[Agreement]
    parts: Tensor
    equals: Sequence[OtherFit] = ()
    is_assessed: bool = False
    rig_error: float | None = None
    has_obstacle: bool = False
    poor_start: bool = False
    hidden_loss: float = math.inf
    by_subsets: bool = False
    was_unwrapped: bool = False

    @property
    def is_swept(self) -> bool:
        """Whether several wavenumbers were fitted."""
        return len(self.agreements) > 1


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One scan's image, flat or of a volume, with the evidence for it.

    Attributes:
        image: The complex contrast, ``(y, x)`` or ``(z, y, x)``, on the CPU.
        kr: The highest wavenumber times half the image's width.
        method: What made it.
        equation: The one that was assumed.
        options: The names of the options that the user gave, which advice must not repeat.
        has_signal: False if the data are all zero.
        can_fit: Whether ``--auto`` is offered for such data.
        misfit: That of the full model, relative to the data; None if it was not computed.
        noise: For a volume, the white part of that misfit.
        coverage: For a volume, the share of the low spatial frequencies that its views see.
        fit: The rest of what the full model tells of a flat image.
        known: The findings about its data, which the judge puts before its own.
    """

    image: Tensor
    kr: float
    method: Method
    equation: Equation = Scalar()  # noqa: RUF009
    options: frozenset[str] = frozenset()
    has_signal: bool = True
    can_fit: bool = True
    misfit: float | None = None
    noise: float | None = None
    coverage: float | None = None
    fit: FitRecord | None = None
    known: tuple[Finding, ...] = ()

    @cached_property
    def expected_error(self) -> float | None:
        """The coefficient error to expect, if it can be estimated."""
        if self.fit is None or not self.fit.is_assessed:
            return None
        return expected_error(self.fit.agreements, self.fit.rig_error)

    @cached_property
    def may_wrap(self) -> bool:
        """Whether the phase of an image from one wavenumber may be a whole turn off.

        That is so if it looks like such an image, or was made from one.
        """
        if (fit := self.fit) is None or fit.is_swept or fit.has_obstacle or fit.by_subsets:
            return False
        has_phases = fit.agreements[0].has_phases
        return has_phases and (fit.was_unwrapped or looks_wrapped(fit.parts, self.kr))

    @cached_property
    def excess(self) -> float:
        """The misfit over the largest that a right image could have. It is NaN with no misfit."""
        if self.misfit is None:
            return math.nan
        if (fit := self.fit) is None:
            return self.misfit / volume_limit(self.noise or 0.0)
        has_converged = (self.method == "auto" or fit.poor_start) and not fit.by_subsets
        tolerance = CONVERGED if has_converged else ONE_PASS
        if fit.has_obstacle:
            tolerance = tolerance._replace(model_error=max(tolerance.model_error, OBSTACLE_ERROR))
        ratios = [
            agreement.misfit
            / (
                wrapped_limit(agreement)
                if self.may_wrap
                else fit_limit(agreement, tolerance, fit.is_swept)
            )
            for agreement in fit.agreements
        ]
        return math.sqrt(np.mean(np.square(ratios)))


Check = Callable[[Candidate], Finding | None]
