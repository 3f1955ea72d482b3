"""All of the unrolled model that depends on the rig and the wavenumbers, and nothing learned."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from .._precision import exact_products, full_precision
from .._tables import TableModule
from ..acquisition import Acquisition
from ..findings import collecting
from ..fitting.problem import Problem
from ..hybrid.radon_tables import RadonTables
from ..inverse.layer import LowRankInverse
from ..pixels import averaging_matrix
from .passes import DETAIL, Estimate, take_pass
from .stage import Stage, pixels_for
from .weights import Networks

_CUTOFF = 0.1  # of the layer that gives the first image
_PASSES_ON_A_LOWER_RUNG = 2


class Regridding(TableModule):
    """Maps averages ``(..., y, x)`` on `old` pixels across to those on `new` ones."""

    averages: Tensor
    shares: Tensor

    def __init__(
        self, new: int, old: int, dtype: torch.dtype | None, device: torch.device | str | None
    ) -> None:
        super().__init__()
        self.new, self.old = new, old
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        new_centres, old_centres = ((np.arange(n) + 0.5) / n for n in (self.new, self.old))
        width = max(1 / self.old, (1 / self.new + 1 / self.old) / 2)
        shares = np.maximum(1 - abs(new_centres[:, None] - old_centres) / width, 0)
        return {
            "averages": averaging_matrix(self.new, self.old),
            "shares": shares / shares.sum(axis=1, keepdims=True),
        }

    def forward(self, images: Tensor) -> Tensor:
        return images if self.new == self.old else self.averages @ images @ self.averages.T

    def blended(self, images: Tensor) -> Tensor:
        """Take weighted means of neighbours instead, which cannot overshoot."""
        return images if self.new == self.old else self.shares @ images @ self.shares.T


class Geometry(TableModule):
    """The fixed layer at the lowest rung of a sweep, and a `Stage` for each rung.

    Args:
        rungs: The wavenumbers in ascending order, each with its acquisition.
        radius: R.
        equation: Its name.
        dtype: float32 or float64.
        device: Where the tables go.
    """

    def __init__(
        self,
        rungs: Sequence[tuple[complex, Acquisition]],
        radius: float,
        equation: str,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        self._register_tables(dtype, device)
        lowest, rig = rungs[0]
        pixels = DETAIL * pixels_for(lowest.real * radius)
        with collecting():  # the passes are the remedy for too few directions
            self.layer = LowRankInverse(
                lowest, rig, radius, _CUTOFF, pixels, "auto", dtype, device, equation=equation
            )
        self.is_complete = self.layer.damping is None and equation == "scalar"
        self.radon_tables = RadonTables(self.layer.basis, dtype, device)
        self._stages, self._climbs = nn.ModuleList(), nn.ModuleList()
        for place in range(len(rungs)):
            fitted = rungs[max(0, place - 1) : place + 1]
            stage = Stage(fitted, radius, equation, self.is_complete, dtype, device)
            self._stages.append(stage)
            self._climbs.append(Regridding(stage.pixels, pixels, dtype, device))
            pixels = stage.pixels

    @property
    def stages(self) -> list[Stage]:
        """One for each rung."""
        return cast(list[Stage], list(self._stages))

    @property
    def top(self) -> Stage:
        """The stage of the highest rung."""
        return self.stages[-1]

    def peaks(self, data: Sequence[Tensor]) -> list[Tensor]:
        """Return each scan's largest measured magnitude at each rung; NaN if one entry is NaN."""
        return [
            scans.abs().masked_fill(stage.frequencies[-1].solver.unmeasured, 0).amax(dim=(1, 2))
            for stage, scans in zip(self.stages, data, strict=True)
        ]

    def first_coefficients(self, networks: Networks, data: Sequence[Tensor]) -> Tensor:
        """Return the corrector's coefficients, at the lowest rung."""
        corrector = networks.complete if self.is_complete else networks.incomplete
        projected = self.layer.project(data[0])
        with exact_products():
            return corrector(projected, self.radon_tables)

    def estimates(
        self, networks: Networks, data: Sequence[Tensor], passes: int
    ) -> Iterator[tuple[Stage, Problem, Estimate]]:
        """Yield the corrector's estimate, and then that of each pass, each with its stage.

        Args:
            networks: The weights.
            data: Complex ``(batch, observation, incidence)`` for each rung.
            passes: How many to take at the highest rung.
        """
        image = self.layer.synthesize(self.first_coefficients(networks, data))
        parts = torch.stack([image.real, image.imag], dim=1)
        estimate = Estimate(parts)
        for place, (stage, climb) in enumerate(zip(self.stages, self._climbs, strict=True)):
            problem = stage.problem(data[max(0, place - 1) : place + 1])
            is_top = place == len(self.stages) - 1
            with full_precision(self.device):
                estimate = _climbed(estimate, cast(Regridding, climb))
            if place == 0 or not passes:
                yield stage, problem, estimate
            for _ in range(passes if is_top else min(passes, _PASSES_ON_A_LOWER_RUNG)):
                estimate = take_pass(networks.network, stage, problem, estimate)
                yield stage, problem, estimate


def _climbed(estimate: Estimate, climb: Regridding) -> Estimate:
    """Return an estimate on the pixels of the next stage."""
    log_spread = None if estimate.log_spread is None else climb.blended(estimate.log_spread)
    return Estimate(climb(estimate.parts), log_spread=log_spread)
