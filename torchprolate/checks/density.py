"""Doubt a contrast and a density that were both fitted to one frequency."""

from ..equations import INSEPARABLE
from .evidence import Evidence


def density_doubt(evidence: Evidence) -> str | None:
    return INSEPARABLE if evidence.equation == "acoustic" and len(evidence.rigs) == 1 else None
