"""The verdict on a fit: every check, in the order in which their doubts are told."""

from .ambiguity import ambiguity_doubt
from .coverage import coverage_doubt
from .density import density_doubt
from .evidence import Check, Evidence
from .gain import gain_doubt
from .misfit import misfit_doubt
from .opacity import opacity_doubt

CHECKS: list[Check] = [
    density_doubt,
    misfit_doubt,
    ambiguity_doubt,
    opacity_doubt,
    coverage_doubt,
    gain_doubt,
]


def doubts_about(evidence: Evidence) -> list[str]:
    """Return the reasons not to trust a fit. It is trusted if there are none."""
    return [doubt for check in CHECKS if (doubt := check(evidence))]
