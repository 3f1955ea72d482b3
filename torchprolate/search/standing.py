"""The test of "clearly better", with the noise and the counts of a fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..significance import Baseline
from .plan import Plan
from .scan import Scan


class Standing(NamedTuple):
    """How well a fit explains its scan.

    What a rival adds is counted in `images`. A further channel, or another material, adds one. A
    single parameter adds next to none.
    """

    baseline: Baseline
    floor: float  # the error of the engine's model, which holds unless a caller gives another

    @classmethod
    def of(
        cls, plan: Plan, scan: Scan, chosen: Sequence[int], misfit: float, noise: float | None
    ) -> "Standing":
        """Describe a misfit at some wavenumbers. `noise` is what its residual shows, if any."""
        if noise is None:
            noise = float(np.sqrt(scan.weights(chosen) @ np.take(scan.errors, chosen) ** 2))
        entries = np.take(scan.counts, chosen).sum() * (1 if plan.magnitudes else 2)
        unknowns = plan.geometry.unknowns(max(chosen))
        return cls(Baseline(misfit, noise, float(entries), unknowns), plan.engine.model_error)

    def is_beaten_by(self, misfit: float, images: float = 0.0, floor: float | None = None) -> bool:
        """Tell whether a rival with this misfit is clearly better."""
        floor = self.floor if floor is None else floor
        return self.baseline.is_beaten_by(misfit, images * self.baseline.unknowns, floor)

    def can_be_beaten(self, images: float = 0.0, floor: float | None = None) -> bool:
        """Tell whether enough is unexplained for a rival to be worth its fit."""
        floor = self.floor if floor is None else floor
        return self.baseline.can_be_beaten(images * self.baseline.unknowns, floor)
