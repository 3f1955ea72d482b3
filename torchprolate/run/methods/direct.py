"""A reconstruction with no fit: the fixed layer or a hybrid model, and perhaps sharpening."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ... import _arguments
from ..._tables import moved_to
from ...acquisition import Acquisition
from ...equations import DEFAULT_EQUATION, equation_named
from ...findings import collecting, flag
from ...harmonics import needed_directions
from ...hybrid.model import HybridInverse, with_acquisition
from ...hybrid.weights import read_weights
from ...inverse.layer import LowRankInverse, Reconstruction
from ...inverse.rytov import RytovTransform, sees_forward
from ...io.canvas import Canvas
from ...measurement.survey import Survey
from ...measurement.transition import data_of, transition_matrix
from ...metrics import row_norms
from ...scattering.misfit import data_misfit
from ...sharpening.methods import sharpen
from ...verdict.candidate import Candidate, Method
from ..disk import DEFAULT_PIXELS, MAX_FITTED_KR, choose_cutoff, choose_disk
from ..outcome import Outcome
from ..settings import Settings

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
        rytov: What to apply to the data before the layer.
        noise: The relative noise, if known.
    """

    model: HybridInverse
    settings: Settings
    rytov: RytovData | None = None
    noise: float | None = None

    @classmethod
    def build(cls, survey: Survey, settings: Settings, steps: list[str]) -> "Direct":
        """Build the model that the settings name, or the fixed layer alone."""
        k, rig, device = survey.wavenumber, survey.acquisition, torch.device(settings.device)
        radius, pixels = settings.radius, settings.size or DEFAULT_PIXELS
        if settings.model is not None:
            if read_weights(settings.model)[0].serves_many_sizes:
                radius, _, pixels = choose_disk([survey], settings, steps)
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
            return cls(model, settings, None, survey.noise)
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
        return cls(HybridInverse(layer), settings, rytov)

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
        outcome, misfits = Outcome({"coefficients": coefficients, "image": images}), None
        if self.settings.model is not None and not self.settings.no_misfit:
            scans = moved_to(self.layer, data[-1])
            misfits = data_misfit(self.layer, scans, torch.where(images.isfinite(), images, 0))
            outcome.arrays["misfit"] = misfits
        norms = row_norms(coefficients).cpu()
        judged = range(len(norms)) if misfits is not None else _sample(norms)
        is_linear = self.model.corrector is None and self.settings.model is None
        method: Method = "model" if not is_linear else "rytov" if self.rytov else "born"
        for place in judged:
            # Sharpening is no part of the approximation that is judged.
            sharpened = is_linear and self.settings.sharpening
            image = self.layer.synthesize(coefficients[place]) if sharpened else images[place]
            outcome.candidates[place] = Candidate(
                image=image.cpu(),
                kr=self.layer.basis.bandwidth / 2,
                method=method,
                equation=equation_named(self.layer.equation),
                options=self._options,
                has_signal=bool((data[-1][place].abs() > 0).any()),
                misfit=None if misfits is None else float(misfits[place]),
                noise=self.noise,
            )
        return outcome

    @cached_property
    def _options(self) -> frozenset[str]:
        return self.settings.given


def _sample(norms: Tensor) -> list[int]:
    """Return the scans to judge where there is no misfit: the strongest, and any odd ones."""
    ordinary = norms.isfinite() & (norms > 0)
    strongest = [int(torch.where(ordinary, norms, 0).argmax())] if ordinary.any() else []
    return strongest + (~ordinary).nonzero().flatten().tolist()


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
