"""The fit of a volume, by the optimiser for large problems.

It holds Re q ≥ 0 and Im q = 0 at first, since those bounds fill in what the views do not see. Each
is dropped if the data ask for that. Both benchmarks of volumes check the constants.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor

from ..equations.equation import Constraints
from ..fitting.data_terms.fields import Fields
from ..fitting.data_terms.magnitudes import Magnitudes
from ..fitting.priors.denoiser import Denoiser, Schedule
from ..fitting.priors.splitting import Splitting
from ..fitting.problem import Bounds
from ..fitting.protocols import DataTerm
from ..fitting.subsets import SubsetDescent, SubsetProblem, spread_subsets
from .propagation import SplitSteps
from .views import Views


class Pace(NamedTuple):
    """How many steps a fit takes, and with what momentum."""

    steps: int
    momentum: float


_VIEWS = 6  # in a step
# Where the views see all the low frequencies, where they leave a cone to the prior, and for
# intensities, which have no linear image to start from.
_COMPLETE, _WITH_A_CONE, _OF_MAGNITUDES = Pace(30, 0.7), Pace(60, 0.85), Pace(100, 0.85)
_ALL_SEEN = 0.85
_RELAXATION, _CALMING = 0.6, 0.25  # the last share of the steps is taken calmly
_SMOOTHING = 0.01  # the prior's weight, over the misfit, the peak and the wavelength in voxels
_MOST_MISFIT = 0.3  # a larger one is no noise, and calls for no more smoothing
_ITERATIONS = 4  # of the prior's splitting in a step
# A bound goes if so many steps cut the unexplained part to this share.
_TRIAL_STEPS, _FREED = 8, 0.8
_EXPLAINED = 0.03  # of the data: with less unexplained, no bound is tried
_NEGATIVE, _LOSSY = -0.1, 0.03  # of the peak, and of the integral of Re q: what is worth a trial
_SCORED_VIEWS = 16
_NEAR_THE_BEAMS, _WIDEST_SINE = 0.3, 0.95  # an aperture is sought this near the beams, in sine
_NEAR_THE_FOCUS, _LEAST_FOCUS = 1.5, 0.15  # in wavelengths: the largest shift, and the least
_BETTER = 0.93  # either must cut the misfit to this share


class VolumeFit(NamedTuple):
    """A complex contrast ``(z, y, x)``, its misfit, the white noise, and the bounds that held."""

    contrast: Tensor
    misfit: float
    noise: float
    constraints: Constraints


class _Score(NamedTuple):
    misfit: float
    noise: float

    @property
    def unexplained(self) -> float:
        return math.sqrt(max(self.misfit**2 - self.noise**2, 0))


def pace_for(coverage: float, magnitudes: bool) -> Pace:
    """Return the pace of a fit whose views see this share of the low frequencies."""
    if magnitudes:
        return _OF_MAGNITUDES
    return _COMPLETE if coverage >= _ALL_SEEN else _WITH_A_CONE


@dataclass(frozen=True)
class VolumeProblem:
    """One volume's data, and what the user knows of it.

    Attributes:
        views: The geometry.
        measured: Holograms less 1, ``(views, rows, pixels)``; or their magnitudes less 1.
        magnitudes: Which of the two.
        constraints: The user's, which always hold.
        denoiser: If given, it takes the place of the total variation in the last steps.
        pace: Of the descent.
        tick: Called after each step.
    """

    views: Views
    measured: Tensor
    magnitudes: bool
    constraints: Constraints
    denoiser: Denoiser | None
    pace: Pace
    tick: Callable[[], object]

    @cached_property
    def _model(self) -> SplitSteps:
        return SplitSteps(self.views, self.magnitudes)

    def _term(self, chosen: Tensor) -> DataTerm:
        data = self.measured.index_select(0, chosen).flatten(1)[None]
        return Magnitudes.of(data, torch.ones(())) if self.magnitudes else Fields.of(data)

    def _descended(self, start: Tensor, bounds: Constraints, steps: int, last: bool) -> Tensor:
        channels, views = 1 if bounds.lossless else 2, self.views
        parts = start if len(start) == channels else torch.cat([start, torch.zeros_like(start)])
        lower = start.new_tensor([bounds.min_contrast, 0.0][:channels]).view(-1, 1, 1, 1)
        descent = SubsetDescent(Splitting(parts, Bounds(lower, lower + math.inf), _ITERATIONS))
        problem = SubsetProblem(self._model, self._term, torch.arange(len(views)).to(start.device))
        wavelength = 2 * math.pi / (views.wavenumber * views.pixel_size)
        calm = math.ceil(_CALMING * steps)
        sigmas = np.geomspace(Schedule.last_sigma, Schedule.first_sigma / 2, 2 * calm)
        for left in reversed(range(steps)):
            share = 1.0 if left >= calm else 0.5
            if last and self.denoiser is not None and left < len(sigmas):
                descent.prior.denoiser = self.denoiser, float(sigmas[left])
            weight = _SMOOTHING * share * wavelength * min(descent.misfit, _MOST_MISFIT)
            descent.step(problem, _VIEWS, weight, share * _RELAXATION, share * self.pace.momentum)
            self.tick()
        return descent.parts

    def _score(self, parts: Tensor) -> _Score:
        """Compare some views within the objective's band. Only what is white there is noise."""
        chosen = next(spread_subsets(len(self.views), _SCORED_VIEWS)).to(parts.device)
        measured, modelled = self.measured.index_select(0, chosen), self._model(parts, chosen)
        modelled = self._seen(modelled)
        views = self.views[chosen]
        band = views.pupil(views.axial(*map(views.frequencies, views.shape))).cpu() > 0
        residual, data = (
            torch.fft.fft2(fields).abs().square().cpu()[band]
            for fields in (modelled - measured, measured)
        )
        # The power of white noise has an exponential distribution, and any error of the image lies
        # in a small part of the band.
        white = residual.kthvalue(len(residual) // 4 + 1).values / math.log(4 / 3)
        level = data.mean().clamp(min=1e-30)
        return _Score(float((residual.mean() / level).sqrt()), float((white / level).sqrt()))

    def better_views(self, contrast: Tensor, has_aperture: bool) -> Views | None:
        """Return views with another aperture or focus, if this volume fits them clearly better.

        The views alone hardly show either a small error of the focus, or an aperture just beside
        tilted beams, which cuts off half of what a smooth sample scatters. With
        `has_aperture`, the user has stated that.
        """
        views, least = self.views, float(self.views.tilts.norm(dim=1).max())
        chosen = next(spread_subsets(len(views), _VIEWS)).to(contrast.device)
        parts, measured = contrast.real[None], self.measured.index_select(0, chosen)

        def misfit(other: Views) -> float:
            return float((self._seen(SplitSteps(other)(parts, chosen)) - measured).norm())

        def with_aperture(value: float) -> Views:
            return replace(views, aperture=float(value))

        def with_focus(value: float) -> Views:
            shift = 2 * math.pi * float(value) / views.wavenumber
            return replace(views, distances=views.distances + shift)

        if views.turns.any():
            changed, bounds, step = with_focus, (-_NEAR_THE_FOCUS, _NEAR_THE_FOCUS), 0.05
        elif not has_aperture and 0 < least < views.widest_sine:
            widest = min(least + _NEAR_THE_BEAMS, _WIDEST_SINE)
            changed, bounds, step = with_aperture, (least, widest), 0.004
        else:
            return None
        best = minimize_scalar(lambda x: misfit(changed(x)), bounds=bounds, options={"xatol": step})
        is_small = changed is with_focus and abs(best.x) < _LEAST_FOCUS
        return changed(best.x) if best.fun < _BETTER * misfit(views) and not is_small else None

    def _seen(self, modelled: Tensor) -> Tensor:
        return (1 + modelled).abs() - 1 if self.magnitudes else modelled

    def solve(self, linear: Tensor | None) -> VolumeFit:
        """Fit from the parts of a linear image, or else from nothing."""
        bounds, user = Constraints(lossless=True, min_contrast=0.0), self.constraints
        steps = self.pace.steps
        freer = [{"min_contrast": user.min_contrast}, {"lossless": user.lossless}]
        if linear is None:
            start = self.measured.real.new_zeros(1, *self.views.volume_shape)
        else:
            start, (least, most) = linear[:1].clone(), linear[0].aminmax()
            hints = least < _NEGATIVE * most, linear[1].sum() > _LOSSY * linear[0].sum().abs()
            freer = [change for change, hint in zip(freer, hints, strict=True) if hint]
            if -least > most and user.min_contrast:  # the bound would remove the body itself
                bounds = bounds._replace(min_contrast=user.min_contrast)
        del linear
        parts = self._descended(start, bounds, steps, last=True)
        score = self._score(parts)
        for change in freer:
            trial_bounds = bounds._replace(**change)  # type: ignore[arg-type]
            if trial_bounds == bounds or score.unexplained < _EXPLAINED:
                continue
            trial = self._descended(parts, trial_bounds, _TRIAL_STEPS, last=False)
            if self._score(trial).unexplained < _FREED * score.unexplained:
                bounds, parts = trial_bounds, self._descended(trial, trial_bounds, steps // 2, True)
                score = self._score(parts)
        contrast = torch.complex(
            parts[0], parts[1] if len(parts) > 1 else torch.zeros_like(parts[0])
        )
        return VolumeFit(contrast, *score, bounds)
