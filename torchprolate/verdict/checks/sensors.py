"""Doubt a model's image of a scan with a faulty sensor. A fit leaves such a sensor out instead."""

from ...findings import Finding
from ...measurement.sensors import faulty_doubt, screened, suspects
from ..candidate import Candidate


def check_sensors(candidate: Candidate) -> Finding | None:
    if candidate.method != "model" or candidate.fit is None:
        return None
    top = candidate.fit.agreements[-1]
    is_explained = any(finding.is_doubt for finding in candidate.known)
    if is_explained or not suspects([top.data], [top.predicted]):
        return None
    faulty = screened(top.data, top.wavenumber, top.rig, top.radius)[1]
    return faulty_doubt(faulty) if faulty else None
