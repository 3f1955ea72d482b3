"""The physics of a pass: the wave model at one rung of a sweep, and a Gauss-Newton step on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn

from .._precision import full_precision
from .._tables import TableModule
from ..acquisition import Acquisition
from ..equations import equation_named
from ..fitting.data_terms.fields import Fields
from ..fitting.direction import Effort, newton_direction
from ..fitting.models.waves import Frequency, WaveModel
from ..fitting.problem import Bounds, Problem, Quadratic, Score, dot, each
from ..fitting.protocols import Linearised
from ..pixels import spatial_frequencies, touching_disk

# The shipped weights were trained with all the constants of this file. Changing one changes what
# the network sees, so it needs new weights and a new format version.
_PIXELS_PER_KR, _PIXEL_MULTIPLE, _LEAST_PIXELS = 4, 8, 24  # 12.6 pixels to the wavelength
_SOLVER_RESOLUTION, _FIELD_LEVEL = 0.7, 1
_STEP_BAND = 1.5  # steps fade out at this multiple of the bandwidth
# Born's model is a good preconditioner for a rig that determines the far field. Other rigs need
# more conjugate gradients, each of which costs less, as they have fewer data.
_ITERATIONS_IF_COMPLETE, _ITERATIONS = 3, 6
_LEAST_DAMPING, _DAMPING_PER_MISFIT = 0.005, 0.3  # relative to a typical eigenvalue
# A pixel's *mobility* is this power of its error bar over the usual one, within these limits.
_MOBILITY_POWER, _LEAST_MOBILITY, _MOST_MOBILITY = 0.7, 0.15, 2.0
_LEAST_MISFIT, _MOST_MISFIT = 1e-3, 3.0


def pixels_for(kr: float) -> int:
    """Return the pixels across the images that the network sees."""
    multiples = math.ceil(_PIXELS_PER_KR * kr / _PIXEL_MULTIPLE - 1e-9)
    return max(_LEAST_PIXELS, _PIXEL_MULTIPLE * multiples)


class Step(NamedTuple):
    """A Gauss-Newton step, with what it shows of the data. Scans are on the first axis.

    Attributes:
        change: Of the parts.
        unseen: A factor on the ``rfft2`` of parts: near 1 where the data say nothing.
        misfit: Before the step.
        expected_misfit: After it, by the linearised model. Noise sets its floor.
        image_noise: What white noise of that level would leave in a pixel.
        band_share: The share of the band of spatial frequencies that the data see.
    """

    change: Tensor
    unseen: Tensor
    misfit: Tensor
    expected_misfit: Tensor
    image_noise: Tensor
    band_share: Tensor


class _NoPenalty:
    """The network is the prior, so the step has none."""

    def value(self, parts: Tensor) -> Tensor:
        return parts.new_zeros(len(parts))

    def quadratic(self, parts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        zero = each(self.value(parts))
        return zero, zero, zero


@dataclass(frozen=True)
class _InUnitsOf:
    """A `Linearised` model whose unknown is the change of the parts over `mobility`."""

    linear: Linearised
    mobility: Tensor

    @property
    def data(self) -> list[Tensor]:
        return self.linear.data

    def apply(self, change: Tensor) -> list[Tensor]:
        return self.linear.apply(change * self.mobility)

    def adjoint(self, data: Sequence[Tensor]) -> Tensor:
        return self.linear.adjoint(data) * self.mobility

    def rows(self, chosen: Tensor) -> "_InUnitsOf":
        return _InUnitsOf(self.linear.rows(chosen), self.mobility.index_select(0, chosen))


class Stage(TableModule):
    """The tables for the passes at one rung, which also fit the data of the rung below.

    Args:
        rigs: The wavenumbers with their acquisitions, the highest last.
        radius: R.
        equation: Its name.
        is_complete: Whether the rig determines the far field.
        dtype: float32 or float64.
        device: Where the tables go.
    """

    inside: Tensor
    band: Tensor

    def __init__(
        self,
        rigs: Sequence[tuple[complex, Acquisition]],
        radius: float,
        equation: str,
        is_complete: bool,
        dtype: torch.dtype | None,
        device: torch.device | str | None,
    ) -> None:
        super().__init__()
        self.kr = rigs[-1][0].real * radius
        self.pixels, self.equation = pixels_for(self.kr), equation
        self.has_lossy_bath = bool(rigs[-1][0].imag)
        self._entries = sum(int(rig.measured.sum()) for _, rig in rigs)
        iterations = _ITERATIONS_IF_COMPLETE if is_complete else _ITERATIONS
        self._effort = Effort(1, rounds=1, iterations=iterations, band=_STEP_BAND)
        material = equation_named(equation)
        model = WaveModel.build(
            rigs, radius, material, self.pixels, _SOLVER_RESOLUTION, dtype, device
        )
        for frequency in model.frequencies:
            frequency.grid(_FIELD_LEVEL)
        self._frequencies, self.sampler = nn.ModuleList(model.frequencies), model.sampler
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        inside = touching_disk(self.pixels, self.pixels, torch.device("cpu")).numpy()
        frequencies = spatial_frequencies(self.pixels).numpy()[:, : self.pixels // 2 + 1]
        band = frequencies <= 2 * self.kr
        return {"inside": inside.astype(float), "band": band / band.sum()}

    @property
    def frequencies(self) -> list[Frequency]:
        """The tables of the rung below, if there is one, and of this rung."""
        return cast(list[Frequency], list(self._frequencies))

    def problem(self, data: Sequence[Tensor]) -> Problem:
        """Return the problem of complex ``(batch, observation, incidence)`` at each wavenumber."""
        terms = []
        for frequency, scans in zip(self.frequencies, data, strict=True):
            missing = frequency.solver.unmeasured
            terms.append(Fields.of(scans.masked_fill(missing, math.nan)))
        weights = self.inside.new_full((len(data[0]), len(terms)), 1 / len(terms))
        unbounded = self.inside.new_full((), math.inf)
        model = WaveModel(self.frequencies, self.sampler, field_level=_FIELD_LEVEL)
        return Problem(model, terms, weights, Bounds(-unbounded, unbounded))

    @torch.no_grad()
    def score(self, problem: Problem, parts: Tensor) -> Score:
        """Compare the data with those of parts, which may have any number of pixels."""
        with full_precision(self.device):
            return problem.score(problem.model(parts), parts.new_ones(len(parts)))

    @torch.no_grad()
    def step(self, problem: Problem, parts: Tensor, spread: Tensor | None) -> Step:
        """Take one damped step, which moves each pixel in proportion to its `spread`.

        That treats the last pass's error bar as the prior's standard deviation. So a pixel that
        the network is sure of, such as empty space, takes up little of the residual.
        """
        with full_precision(self.device):
            mobility = self._mobility(spread).expand(len(parts), 1, -1, -1)
            linear = _InUnitsOf(problem.model.linearise(parts), mobility)
            score = problem.score(linear.data, parts.new_ones(len(parts)))
            misfit = score.misfit.clamp(_LEAST_MISFIT, _MOST_MISFIT)
            damping = _LEAST_DAMPING + _DAMPING_PER_MISFIT * misfit.clamp(max=1)
            quadratic, origin = Quadratic(problem, linear, score), torch.zeros_like(parts)
            change = newton_direction(quadratic, origin, _NoPenalty(), damping, self._effort)
            expected = (misfit.square() + dot(quadratic.slope, change)).nan_to_num(1.0)
            expected = expected.clamp(_LEAST_MISFIT**2, _MOST_MISFIT**2).sqrt()
            typical = problem.typical
            unseen = 1 / (1 + problem.transfer / each(typical * damping))
            # The typical eigenvalue is for single pixels, so this is the noise in one of them.
            noise = expected / (self._entries * typical).sqrt()
            band_share = ((1 - unseen.narrow(1, 0, 1)) * self.band).sum(dim=(1, 2, 3))
            return Step(change * mobility, unseen, misfit, expected, noise, band_share)

    def _mobility(self, spread: Tensor | None) -> Tensor:
        if spread is None:
            return self.inside
        spread = spread * self.inside
        # Weighing by the spread itself keeps empty space, however large, out of this mean.
        usual = dot(spread, spread) / spread.sum(dim=(1, 2, 3)).clamp(min=1e-30)
        relative = (spread / each(usual).clamp(min=1e-30)) ** _MOBILITY_POWER
        return relative.clamp(_LEAST_MOBILITY, _MOST_MOBILITY) * self.inside
