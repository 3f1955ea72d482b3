"""A reconstruction with no fit: the fixed layer or a hybrid model, and perhaps sharpening."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from ... import _arguments
from ..._tables import moved_to
from ...acquisition import Acquisition
from ...equations import DEFAULT_EQUATION, equation_named
from ...equations.equation import contrast_of
from ...findings import collecting, flag
from ...harmonics import needed_directions
from ...hybrid.model import HybridInverse, with_acquisition
from ...hybrid.weights import read_weights
from ...inverse.layer import LowRankInverse, Reconstruction, determines_the_far_field
from ...inverse.rytov import RytovTransform, sees_forward
from ...io.canvas import Canvas
from ...measurement.survey import Survey
from ...measurement.transition import data_of, transition_matrix
from ...metrics import row_norms
from ...pixels import inside_disk
from ...scattering.misfit import simulated_data
from ...sharpening.methods import sharpen
from ...unrolled.self_test import bootstrap, with_noise
from ...verdict.candidate import Candidate, FitRecord, Method
from ...verdict.checks.strength import are_too_strong, may_be_strong
from ..disk import DEFAULT_PIXELS, MAX_FITTED_KR, choose_cutoff, choose_disk
from ..outcome import Outcome
from ..settings import Settings
from .evidence import agreement, expected_errors

# Rytov data that cover less than this share of the far field err by some percent, so less damping
# than this would add only noise. Checked by benchmarks/transmission.py.
_INCOMPLETE, _RYTOV_DAMPING = 0.6, 0.08
_WIDER_BAND = 1.25, 4  # Rytov's logarithm widens the band of a far field: a factor, and an amount


class RytovData:
    """Maps scans to their Rytov transform, which is on the rig `acquisition`."""

    def __init__(
        self, wavenumber: complex, rig: Acquisition, radius: float, device: torch.device
    ) -> None:
        if wavenumber.imag:
            raise ValueError(
                f"{flag('rytov', True)} cannot take the complex wavenumber of a lossy "
                f"background. Use {flag('auto', True)} without it."
            )
        kr = _arguments.size_parameter(wavenumber, radius, _arguments.MAX_LAYERLESS_KR)
        self.geometry, self.is_direct = (wavenumber, rig, radius), sees_forward(rig, kr)
        count = needed_directions(_WIDER_BAND[0] * kr + _WIDER_BAND[1])
        self.acquisition = rig if self.is_direct else Acquisition(count, count)
        self.transform = RytovTransform(kr, self.acquisition, dtype=torch.float32, device=device)

    def far_fields(self, data: Tensor) -> Tensor:
        """Return the scans as they would be on the rig `acquisition`."""
        if not self.is_direct:
            scans = data.numpy(force=True).astype(complex)
            matrices = (transition_matrix(scan, *self.geometry, None) for scan in scans)
            fields = [data_of(matrix, self.geometry[0], self.acquisition) for matrix in matrices]
            data = torch.from_numpy(np.reshape(fields, (-1, *self.acquisition.shape)))
        return moved_to(self.transform, data)

    def __call__(self, data: Tensor) -> Tensor:
        return self.transform(self.far_fields(data))


@dataclass(frozen=True)
class Direct:
    """An `Inversion` that makes no choices.

    Attributes:
        model: The layer, perhaps with a corrector.
        settings: The steps.
        survey: The scans.
        rytov: What to apply to the data before the layer.
    """

    model: HybridInverse
    settings: Settings
    survey: Survey
    rytov: RytovData | None = None

    @classmethod
    def build(cls, survey: Survey, settings: Settings, steps: list[str]) -> "Direct":
        """Build the model that the settings name, or the fixed layer alone."""
        k, rig, device = survey.wavenumber, survey.acquisition, torch.device(settings.device)
        radius, pixels = settings.radius, settings.size or DEFAULT_PIXELS
        if settings.model is not None:
            if read_weights(settings.model)[0].serves_many_sizes:
                radius, _, pixels, _ = choose_disk([survey], settings, steps)
            model = HybridInverse.from_pretrained(
                settings.model,
                rig,
                pixels,
                wavenumber=k,
                radius=radius,
                cutoff=None if isinstance(settings.cutoff, str) else settings.cutoff,
                method=settings.method,
                dtype=torch.float32,
                device=device,
                equation=settings.equation,
            )
            steps.append(f"corrected the layer's coefficients with the model {settings.model}")
            return cls(model, settings, survey)
        radius, cutoff = radius or 1.0, choose_cutoff(settings, survey, steps)
        rytov = RytovData(k, rig, radius, device) if settings.rytov else None
        rig = rytov.acquisition if rytov else rig
        damped = rytov and rig.measured.mean() <= _INCOMPLETE and settings.method == "auto"
        arguments = k, rig, radius, cutoff, pixels, settings.method, torch.float32, device
        layer = LowRankInverse(
            *arguments,
            damping=_RYTOV_DAMPING if damped else None,
            equation=settings.equation or DEFAULT_EQUATION,
        )
        data = "Rytov transform of the data" if rytov else "data"
        steps.append(f"applied the fixed layer ({layer.method}) to the {data}")
        return cls(HybridInverse(layer), settings, survey, rytov)

    @property
    def layer(self) -> LowRankInverse:
        return self.model.inverse

    @property
    def canvas(self) -> Canvas:
        return Canvas.of(self.layer)

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Direct":
        layer = self.layer
        rytov = self.rytov and RytovData(layer.wavenumber, rigs[-1], layer.radius, layer.device)
        model = with_acquisition(self.model, rytov.acquisition if rytov else rigs[-1])
        return replace(self, model=model, rytov=rytov)

    def images(self, scans: Tensor) -> Reconstruction:
        """Return the coefficients and the images of a batch at the highest wavenumber."""
        scans = moved_to(self.layer, scans)
        coefficients, image = self.model(self.rytov(scans) if self.rytov else scans)
        if method := self.settings.sharpening:
            image = sharpen(self.layer, coefficients, method=method)
        return Reconstruction(coefficients, image)

    @torch.no_grad()
    def __call__(self, data: Sequence[Tensor], numbers: Sequence[int]) -> Outcome:
        coefficients, images = self.images(data[-1])
        outcome = Outcome({"coefficients": coefficients, "image": images})
        if self.settings.model is not None and not self.settings.no_misfit:
            candidates = self._checked(data[-1], images)
            outcome.candidates = dict(enumerate(candidates))
            outcome.arrays["misfit"] = torch.tensor([one.misfit for one in candidates]).float()
            outcome.arrays["expected_error"] = expected_errors(candidates)
            return outcome
        if self._is_linear and self.settings.sharpening:
            images = self.layer.synthesize(coefficients)  # the approximation that is judged
        for place in self._suspects(coefficients, images, numbers):
            outcome.candidates[place] = self._candidate(data[-1][place], images[place])
        return outcome

    @cached_property
    def _options(self) -> frozenset[str]:
        return self.settings.given

    @property
    def _is_linear(self) -> bool:
        return self.model.corrector is None and self.settings.model is None

    def _candidate(self, scan: Tensor, image: Tensor) -> Candidate:
        linear: Method = "rytov" if self.rytov else "born"
        return Candidate(
            image=image.cpu(),
            kr=self.layer.basis.bandwidth / 2,
            method=linear if self._is_linear else "model",
            equation=equation_named(self.layer.equation),
            options=self._options,
            has_signal=bool((scan.abs() > 0).any()),
        )

    def _suspects(self, coefficients: Tensor, images: Tensor, numbers: Sequence[int]) -> list[int]:
        """Return the scans to judge with no misfit: the first of all, and any odd or strong one."""
        norms, kr = row_norms(coefficients).cpu(), self.layer.basis.bandwidth / 2
        is_suspect = ~(norms.isfinite() & (norms > 0))
        tested = (~is_suspect & may_be_strong(norms, kr)).nonzero().flatten()
        if len(tested) and self._is_linear:
            some = images.index_select(0, tested.to(images.device))
            is_suspect[tested] = are_too_strong(some, kr, self.rytov is not None).cpu()
        if numbers and numbers[0] == 0:
            is_suspect[0] = True
        return is_suspect.nonzero().flatten().tolist()

    def _checked(self, scans: Tensor, images: Tensor) -> list[Candidate]:
        """Compare a model's images with their data, and test the rig on them."""
        layer, finite = self.layer, torch.where(images.isfinite(), images, 0)
        predicted, place = simulated_data(layer, finite), (layer.acquisition, layer.radius)
        agreements = [
            agreement(self.survey, *place, *pair) for pair in zip(scans, predicted, strict=True)
        ]
        parts = torch.stack([finite.real, finite.imag], dim=1)
        errors: Sequence[float | None] = [None] * len(scans)
        if len(scans) and not self._determines_the_far_field:
            levels = parts.new_tensor([min(one.usual_noise, one.misfit) for one in agreements])
            recovered = partial(self._recovered, levels.nan_to_num())
            errors = bootstrap(parts, recovered, layer.basis.bandwidth / 2).tolist()
        return [
            replace(
                self._candidate(scan, image),
                misfit=found.misfit,
                fit=FitRecord(agreements=[found], parts=own, is_assessed=True, rig_error=error),
            )
            for scan, image, found, own, error in zip(
                scans, images, agreements, parts.cpu(), errors, strict=True
            )
        ]

    @cached_property
    def _determines_the_far_field(self) -> bool:
        layer = self.layer
        return determines_the_far_field(layer.acquisition, layer.wavenumber, layer.radius)

    def _recovered(self, levels: Tensor, parts: Tensor, seed: int) -> Tensor:
        """Return this method's images of the noisy data of some parts."""
        inside = parts.new_tensor(inside_disk(parts.shape[-1]))
        data = with_noise(simulated_data(self.layer, contrast_of(parts * inside)), levels, seed)
        images = self.model(data).image
        return torch.stack([images.real, images.imag], dim=1)


def frequency_for_model(sweep: Sequence[Survey], settings: Settings, steps: list[str]) -> Survey:
    """Return the highest wavenumber at which a model's image of the typical scan fits its data.

    If there is none, it is the one with the least misfit. A model of one kR is offered only its
    own.
    """
    if len(sweep) == 1:
        return sweep[0]
    trial, excesses = replace(settings, no_misfit=False, sharpen=False, sharpen_method=None), {}
    for survey in reversed(sweep):
        if (
            survey is not sweep[0]
            and survey.wavenumber.real * (settings.radius or survey.support or 0) > MAX_FITTED_KR
        ):
            continue
        with collecting():  # the one that is taken reports its findings later
            outcome = Direct.build(survey, trial, [])([torch.from_numpy(survey.typical)[None]], [0])
        excesses[survey] = np.nan_to_num(outcome.candidates[0].excess, nan=math.inf)
        if excesses[survey] <= 1:
            break
    best = min(excesses, key=excesses.__getitem__)
    why = "the highest at which the image fits" if excesses[best] <= 1 else "where it fits best"
    steps.append(
        f"took the wavenumber {best.wavenumber:.4g} alone, {why}; {flag('auto', True)} joins them "
        "all"
    )
    return best
