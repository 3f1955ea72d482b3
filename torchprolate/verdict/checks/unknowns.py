"""Doubt a contrast that one frequency cannot part from another unknown, such as the density."""

from ...equations.equation import inseparable
from ...findings import Finding
from ..candidate import Candidate


def check_unknowns(candidate: Candidate) -> Finding | None:
    is_swept = candidate.fit is not None and candidate.fit.is_swept
    return inseparable(candidate.equation) if candidate.equation.extras and not is_swept else None
