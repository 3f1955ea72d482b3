"""The test of "clearly better", with the noise and the counts of a fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..measurement.residual import white_part
from ..significance import Baseline
from .plan import Plan
from .scan import Estimate, Scan


class Standing(NamedTuple):
    """How well a fit explains its scan.

    What a rival adds is counted in `images`. A further channel, or another material, adds one. A
    single parameter adds next to none.
    """

    baseline: Baseline
    floor: float  # the error of the engine's model, which holds unless a caller gives another

    @classmethod
    def of(
        cls, plan: Plan, scan: Scan, chosen: Sequence[int], misfit: float, image: Estimate
    ) -> "Standing":
        """Describe the misfit of an image at some wavenumbers."""
        if (noise := image.noise) is None:
            noises = [_noise(plan, scan, image, index) for index in chosen]
            noise = float(np.sqrt(scan.weights(chosen) @ np.square(noises)))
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


def _noise(plan: Plan, scan: Scan, image: Estimate, index: int) -> float:
    """Return the noise that the data show, or else the white part of the image's residual.

    Noise that passed for model error would excuse a rival's gain as that of its further unknowns.
    """
    noise, match = scan.noises[index], image.matches.get(index)
    has_fields = match is not None and match.predicted is not None and not plan.magnitudes
    if noise is None and has_fields:
        data, grid = scan.data[index] / scan.gains[index], plan.grid
        noise = white_part(data, image.predicted(index), *grid.rigs[index], grid.disk.radius)
    return scan.errors[index] if noise is None else noise
