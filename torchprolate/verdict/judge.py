"""The one judge of every method. To add a check, write a function in checks/ and list it here."""

import math
from collections.abc import Iterable

import numpy as np
import torch

from ..findings import Finding, doubt, flag
from .candidate import Candidate, Check
from .checks.ambiguity import check_ambiguity
from .checks.coverage import check_coverage
from .checks.gain import check_gain
from .checks.misfit import check_misfit
from .checks.opacity import check_opacity
from .checks.sensors import check_sensors
from .checks.strength import check_strength
from .checks.unknowns import check_unknowns

# Their findings are told in this order.
CHECKS: list[Check] = [
    check_unknowns,
    check_sensors,
    check_misfit,
    check_strength,
    check_ambiguity,
    check_opacity,
    check_coverage,
    check_gain,
]
NUMERICAL_FAILURES = ArithmeticError, np.linalg.LinAlgError, torch.linalg.LinAlgError


def judge(candidate: Candidate) -> tuple[Finding, ...]:
    """Return all the findings about an image, doubts first. It is trusted if none is a doubt.

    Trust is earned: a value that is not finite, or a check that cannot run, is a doubt.
    """
    if unjudgeable := _unjudgeable(candidate):
        return in_order([*candidate.known, unjudgeable])
    findings = list(candidate.known)
    for check in CHECKS:
        try:
            findings += filter(None, [check(candidate)])
        except NUMERICAL_FAILURES as error:
            message = f"{check.__name__} could not run ({error}), so the image cannot be trusted."
            findings.append(doubt("not_checked", message))
    return in_order(findings)


def in_order(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Put the doubts first, keep the first doubt of each code, and drop repeated notes."""
    doubts, notes = dict[str, Finding](), dict[Finding, None]()
    for finding in findings:
        if finding.is_doubt:
            doubts.setdefault(finding.code, finding)
        else:
            notes[finding] = None
    return *doubts.values(), *sorted(notes, key=lambda finding: finding.code)


def _unjudgeable(candidate: Candidate) -> Finding | None:
    if not candidate.has_signal:
        message = (
            "the data are all zero, as if never written, so the empty image cannot be trusted."
        )
        return doubt("no_signal", message)
    if math.isfinite(candidate.misfit or 0) and candidate.image.isfinite().all():
        return None
    return doubt(
        "not_finite",
        "the image or its misfit is not finite, so the image cannot be trusted: the data seem to "
        f"be far too large for a unit source. Calibrate them. Or give {flag('auto', True)} with "
        f"{flag('fit_gain', True)}.",
        fit_gain=True,
    )
