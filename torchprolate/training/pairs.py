"""Examples from a user's own file of data and contrasts."""

from pathlib import Path

import torch
from torch import Tensor

from ..inverse.layer import LowRankInverse
from ..io.formats.readers import reading
from ..io.images import stored_contrasts
from ..measurement.survey import Survey
from ..scattering.analysis import analysis_for
from .simulation import make_examples

_BATCH = 32


def pair_examples(scans: Survey, layer: LowRankInverse, chosen: range, seed: int) -> Tensor:
    """Return the examples of the `chosen` scans, whose truth is the file's `contrast`."""
    analysis, contrasts, batches = (
        analysis_for(layer),
        stored_contrasts(scans.origin.name, scans.shape),
        [],
    )
    for start in chosen[::_BATCH]:
        stop = min(start + _BATCH, chosen.stop)
        data, contrast = scans.read(start, stop).to(layer.device), contrasts(start, stop)
        with reading(Path(scans.origin.name)):
            truth = analysis(contrast)
            examples = make_examples(layer, data, truth, [seed, start]).cpu()
            usable = examples.isfinite().flatten(1).all(dim=1) & examples[:, 1].any(dim=1)
            if not usable.all():
                raise ValueError(
                    f"scene {start + int((~usable).nonzero()[0])} has data that are not finite, or "
                    "no contrast. Remove it."
                )
        batches.append(examples)
    return torch.cat(batches)
