"""The engine for volumes: a few holograms at a time, by split steps through the volume.

Both benchmarks of volumes check the constants.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ...fitting.data_terms.fields import Fields
from ...fitting.data_terms.magnitudes import Magnitudes
from ...fitting.protocols import DataTerm
from ...fitting.subsets import SubsetProblem, spread_subsets
from ...verdict.limits import MOST_MODEL_ERROR
from ..descents import Descent
from ..plan import Plan
from ..scan import Estimate, Match, Scan
from ..voxels import Voxels
from .engine import Feature, Stage
from .subsets import Step, SubsetEngine


class Pace(NamedTuple):
    """How many steps a fit takes, and with what momentum."""

    steps: int
    momentum: float


_VIEWS, _SCORED_VIEWS = 6, 16  # in a step or a glance, and in a score
# Where the views see all the low frequencies, where they leave a cone to the prior, and for
# intensities, which have no linear image to start from.
_COMPLETE, _WITH_A_CONE, _OF_MAGNITUDES = Pace(30, 0.7), Pace(60, 0.85), Pace(100, 0.85)
_ALL_SEEN = 0.85
_RELAXATION, _CALMING = 0.6, 0.25  # the last share of the steps goes half as far
_SMOOTHING = 0.01  # the prior's weight, over the misfit, the peak and the wavelength in voxels
BYTES_PER_VOXEL = 104


def _pace(voxels: Voxels) -> Pace:
    if voxels.magnitudes:
        return _OF_MAGNITUDES
    return _COMPLETE if voxels.coverage >= _ALL_SEEN else _WITH_A_CONE


def _frames(scan: Scan, chosen: Tensor) -> Tensor:
    """Return some of the measured frames, on the device of their indices."""
    return torch.from_numpy(scan.data[0]).index_select(0, chosen.cpu()).to(chosen.device)


class SplitStepsEngine(SubsetEngine):
    """Its optimiser holds many volumes, so none is kept from one descent to the next."""

    supports = frozenset({Feature.OWN_BOUNDS})
    model_error = 0.012  # as in both cases of benchmarks/volumes.py, which have no noise

    def needed_bytes(self, plan: Plan) -> float:
        return BYTES_PER_VOXEL * math.prod(plan.voxels.views.volume_shape)

    def work(self, plan: Plan) -> float:
        steps = _pace(plan.voxels).steps
        return steps if plan.regulariser.denoiser is None else steps + steps // 2

    def problem(self, plan: Plan, scan: Scan, index: int) -> SubsetProblem:
        def term(chosen: Tensor) -> DataTerm:
            data = _frames(scan, chosen).flatten(1)[None]
            return Magnitudes.of(data, torch.ones(())) if plan.magnitudes else Fields.of(data)

        views = plan.voxels.views
        return SubsetProblem(
            plan.voxels.model, term, torch.arange(len(views)).to(views.turns.device)
        )

    def descended(self, descent: Descent, scan: Scan, estimate: Estimate) -> Estimate:
        voxels, pace = descent.plan.voxels, _pace(descent.plan.voxels)
        is_fitted = bool(estimate.matches)  # and so has less far to go
        count = descent.steps or (pace.steps // 2 if is_fitted else pace.steps)
        calm, steps = math.ceil(_CALMING * count), []
        for share in [1.0] * (count - calm) + [0.5] * calm:
            smoothing = share * _SMOOTHING * voxels.wavelength
            moves = share * _RELAXATION, share * pace.momentum
            steps.append(Step(0, _VIEWS, *moves, smoothing, MOST_MODEL_ERROR))
        optimiser = self.optimiser(descent.plan, estimate)
        estimate = replace(estimate, parts=torch.empty(0), settled=False)  # which frees the start
        for _ in self.stepping(descent, scan, optimiser, steps):
            pass
        estimate = replace(estimate, parts=optimiser.parts)
        del optimiser
        return self.scored(descent, scan, estimate)

    def scored(self, descent: Descent, scan: Scan, estimate: Estimate) -> Estimate:
        """Compare some views. Only what is white within the objective's band counts as noise."""
        voxels, is_glance = descent.plan.voxels, descent.stage is Stage.GLANCE
        chosen = next(spread_subsets(len(voxels.views), _VIEWS if is_glance else _SCORED_VIEWS))
        chosen = chosen.to(estimate.parts.device)
        measured, modelled = _frames(scan, chosen), voxels.model(estimate.parts, chosen)
        if voxels.magnitudes:
            modelled = (1 + modelled).abs() - 1
        if is_glance:  # over all frequencies, so that the misfits of two apertures can be compared
            misfit = float((modelled - measured).norm() / measured.norm().clamp(min=1e-30))
            return replace(estimate, misfit=misfit, matches={0: Match(misfit)})
        views = voxels.views[chosen]
        band = views.pupil(views.axial(*map(views.frequencies, views.shape))).cpu() > 0
        residual, data = (
            torch.fft.fft2(fields).abs().square().cpu()[band]
            for fields in (modelled - measured, measured)
        )
        # The power of white noise has an exponential distribution, and any error of the image lies
        # in a small part of the band.
        white = residual.kthvalue(len(residual) // 4 + 1).values / math.log(4 / 3)
        level = data.mean().clamp(min=1e-30)
        misfit, noise = float((residual.mean() / level).sqrt()), float((white / level).sqrt())
        return replace(estimate, misfit=misfit, matches={0: Match(misfit)}, noise=noise)


SPLIT_STEPS = SplitStepsEngine()
