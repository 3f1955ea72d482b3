"""The one test of whether a rival explanation fits the data clearly better than the one held.

A misfit m is made of noise n and of model error e, with m² = n² + e². A rival with more unknowns
lowers both even if it is wrong, as far as the prior lets it. With p unknowns added to P, and N
measured numbers, it may be expected to reach

    chance² = n² N / (N + p) + e² P / (P + p).

It is *clearly better* if its misfit r has r² + floor² < 0.9 chance², where the floor is the error
of the model itself. The ablation suites check the two constants.
"""

import math
from typing import NamedTuple

_MARGIN = 0.9  # descents stop while they still gain a few percent, so their ends scatter this much
SOLVER_ERROR = 0.005  # the usual floor


class Baseline(NamedTuple):
    """The explanation that is held.

    Attributes:
        misfit: m, relative to the data.
        noise: n, likewise. It is 0 where the data do not show it.
        entries: N.
        unknowns: P.
    """

    misfit: float
    noise: float = 0.0
    entries: float = math.inf
    unknowns: float = 1.0

    def is_beaten_by(self, misfit: float, added: float = 0.0, floor: float = SOLVER_ERROR) -> bool:
        """Tell whether a rival with this misfit, and `added` more unknowns, is clearly better."""
        noise = min(self.noise, self.misfit)
        noise_left = noise**2 / (1 + added / self.entries)
        error_left = (self.misfit**2 - noise**2) / (1 + added / self.unknowns)
        return misfit**2 + floor**2 < _MARGIN * (noise_left + error_left)

    def can_be_beaten(self, added: float = 0.0, floor: float = SOLVER_ERROR) -> bool:
        """Tell whether such a rival would be clearly better if it left nothing but noise."""
        noise = min(self.noise, self.misfit) / math.sqrt(1 + added / self.entries)
        return self.is_beaten_by(noise, added, floor)


def is_clearly_less(mismatch: float, held: float) -> bool:
    """Tell whether another reading of the same data is clearly better than the one held.

    No noise is known of such a mismatch, and a second reading counts as doubling the unknowns.
    """
    return math.isfinite(mismatch) and (
        held == math.inf or Baseline(held).is_beaten_by(mismatch, 1)
    )
