"""What the judge is told of a model's images, scan by scan."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ...acquisition import Acquisition
from ...measurement.noise import estimate_noise
from ...measurement.survey import Survey
from ...verdict.candidate import Candidate
from ...verdict.limits import Agreement


def agreement(
    survey: Survey, rig: Acquisition, radius: float, scan: Tensor, predicted: Tensor
) -> Agreement:
    """Compare one scan with the data of its image. Its noise is its own, unless that is stated."""
    data, modelled = (
        np.where(rig.measured, values.numpy(force=True), np.nan).astype(complex)
        for values in (scan, predicted)
    )
    with np.errstate(all="ignore"):  # the judge tells of data that are zero or not finite
        residual, size = (
            np.linalg.norm(values[rig.measured]) for values in (data - modelled, data)
        )
        misfit = float(residual / size) if residual else 0.0
    noise = survey.stated_noise
    return Agreement(
        wavenumber=survey.wavenumber,
        rig=rig,
        radius=radius,
        data=data,
        predicted=modelled,
        misfit=misfit,
        noise=estimate_noise(data, survey.wavenumber, rig) if noise is None else noise,
        calibration_error=survey.origin.rig_error,
    )


def expected_errors(candidates: Sequence[Candidate]) -> Tensor:
    """Return them for a result, with NaN for an image that is empty or not finite."""
    is_usable = [one.has_signal and math.isfinite(one.misfit or 0) for one in candidates]
    pairs = zip(candidates, is_usable, strict=True)
    errors = [one.expected_error if usable else math.nan for one, usable in pairs]
    return torch.tensor(errors, dtype=torch.float32)
