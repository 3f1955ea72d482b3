"""The parts of a plan's problem that all engines share: its bounds, and its flat data terms."""

from typing import Any

import torch
from torch import Tensor

from ...equations.equation import Constraints
from ...fitting.data_terms.fields import Fields
from ...fitting.data_terms.magnitudes import Magnitudes
from ...fitting.protocols import DataTerm
from ...measurement.calibration import direct_wave
from ..plan import Plan


def limits(plan: Plan, constraints: Constraints) -> list[tuple[float, float]]:
    """Return the least and the largest value of each channel."""
    has_lossy_bath = plan.is_flat and any(k.imag for k, _ in plan.grid.rigs)
    return plan.material.limits(constraints, has_lossy_bath)


def data_term(plan: Plan, index: int, data: Tensor, sources: Any = slice(None)) -> DataTerm:
    """Return the term for a batch of data at one wavenumber, from all the sources or from some."""
    if plan.magnitudes:
        incident, _ = direct_wave(*plan.grid.rigs[index])
        return Magnitudes.of(data, torch.from_numpy(incident[:, sources]))
    return Fields.of(data, plan.fit_gain)
