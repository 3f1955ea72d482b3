"""A reconstruction by the steps that the user names: a layer or a model, sharpening, refinement."""

from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor
from tqdm import tqdm

from .._tables import moved_to
from ..acquisition import Acquisition
from ..hybrid.model import HybridInverse, with_acquisition
from ..inverse.layer import LowRankInverse
from ..io.scans import Scans
from ..metrics import row_norms
from ..refinement.descent import Effort
from ..refinement.misfit import data_misfit, misfit_limit
from ..refinement.nonlinear import Refiner, as_parts
from ..refinement.problem import Problem
from ..refinement.sharpening import sharpen
from ..refinement.waves import check_size
from ..scattering.analysis import Analysis, analysis_for
from . import verdict
from .gains import gain_guesses
from .plan import choose_cutoff
from .settings import Settings
from .starts import RytovData
from .streaming import Outcome

_DEFAULT_SIZE = 64
_ON_THE_WAY, _AT_THE_END = Effort(20), Effort(120)
# Where the Rytov data are incomplete, their error is some percent, so less damping adds only noise.
_RYTOV_DAMPING = 0.08
ENDINGS = {
    "noise": "the misfit reached the noise",
    "stalled": "the misfit ceased to fall",
    "limit": "the steps ran out",
}


def build_fixed(sweep: Sequence[Scans], settings: Settings, steps: list[str]) -> "Fixed":
    """Build the model that the settings name, or the fixed layer alone."""
    scans, device, size = sweep[-1], torch.device(settings.device), settings.size or _DEFAULT_SIZE
    k, rig, rytov = scans.wavenumber, scans.acquisition, None
    if settings.model is not None:
        cutoff = None if isinstance(settings.cutoff, str) else settings.cutoff
        model = HybridInverse.from_pretrained(
            settings.model,
            rig,
            size,
            wavenumber=k,
            radius=settings.radius,
            cutoff=cutoff,
            method=settings.method,
            dtype=torch.float32,
            device=device,
        )
        steps.append(f"corrected the fixed layer's coefficients with the model {settings.model}")
    else:
        radius, damping = settings.radius or 1.0, None
        if settings.refine:
            check_size(k.real * radius)
        if settings.rytov:
            rytov = RytovData(k, rig, radius, device)
            rig = rytov.acquisition
            damping = (
                None if rig.measured.mean() > 0.6 or settings.method != "auto" else _RYTOV_DAMPING
            )
        cutoff = choose_cutoff(settings, scans, steps)
        layer = LowRankInverse(
            k, rig, radius, cutoff, size, settings.method, torch.float32, device, damping=damping
        )
        model, data = HybridInverse(layer), "Rytov transform of the data" if rytov else "data"
        if rytov or not settings.refine:
            steps.append(f"applied the fixed layer ({layer.method}) to the {data}")
    if settings.sharpening:
        steps.append(f"sharpened the image by the method {settings.sharpening}")
    return Fixed(
        model, rytov, [(s.wavenumber, s.acquisition) for s in sweep], scans.noise, settings
    )


class Fixed:
    """An `Inversion` that makes no choices.

    Args:
        model: The layer, perhaps with a corrector.
        rytov: What to apply to the data before it.
        rigs: The wavenumber and acquisition of the data. A refinement steps up through them.
        noise: The relative noise, if known.
        settings: The steps.
    """

    def __init__(
        self,
        model: HybridInverse,
        rytov: RytovData | None,
        rigs: Sequence[tuple[complex, Acquisition]],
        noise: float | None,
        settings: Settings,
    ) -> None:
        self.model, self.rytov, self.rigs, self.noise, self.settings = (
            model,
            rytov,
            rigs,
            noise,
            settings,
        )
        self._warned = model.corrector is not None or settings.model is not None

    @property
    def layer(self) -> LowRankInverse:
        return self.model.inverse

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Fixed":
        layer, rytov = self.layer, None
        if self.rytov is not None:
            rytov = RytovData(layer.wavenumber, rigs[-1], layer.radius, layer.device)
        model = with_acquisition(self.model, rytov.acquisition if rytov else rigs[-1])
        pairs = [(k, rig) for (k, _), rig in zip(self.rigs, rigs, strict=True)]
        return Fixed(model, rytov, pairs, self.noise, self.settings)

    @torch.no_grad()
    def __call__(self, data: Sequence[Tensor]) -> Outcome:
        layer, settings = self.layer, self.settings
        data = [moved_to(layer, one) for one in data]
        if settings.refine:
            return self._refined(data)
        coefficients, image = self._direct(data[-1])
        outcome = Outcome({"coefficients": coefficients, "image": image})
        if settings.model is not None and not settings.no_misfit:
            return self._judged(outcome, data_misfit(layer, data[-1], image))
        if not self._warned and len(image):  # the strongest scan stands for its batch
            index = int(row_norms(coefficients).argmax())
            size = layer.basis.bandwidth / 2
            if doubt := verdict.strength_doubt(
                layer.synthesize(coefficients[index]).cpu(), size, settings
            ):
                outcome.doubts[index], self._warned = [doubt], True
        return outcome

    def _direct(self, scans: Tensor) -> tuple[Tensor, Tensor]:
        coefficients, image = self.model(self.rytov(scans) if self.rytov else scans)
        if method := self.settings.sharpening:
            image = sharpen(self.layer, coefficients, method=method)
        return coefficients, image

    def _judged(self, outcome: Outcome, misfit: Tensor) -> Outcome:
        limit = misfit_limit(self.noise)
        for index, value in enumerate(misfit.tolist()):
            # An empty scan has no relative misfit, and its empty image is right.
            if doubt := verdict.misfit_doubt(0 if value != value else value, limit, self.settings):
                outcome.doubts.setdefault(index, []).append(doubt)
        trusted = torch.tensor(
            [j not in outcome.doubts for j in range(len(misfit))], dtype=torch.bool
        )
        outcome.arrays |= {"misfit": misfit, "trusted": trusted}
        return outcome

    @cached_property
    def _refiners(self) -> list[Refiner]:
        bounds = self.settings.lossless, self.settings.floor, self.settings.fit_gain
        return [Refiner(self.layer, k, rig, *bounds) for k, rig in self.rigs]

    @cached_property
    def _analysis(self) -> Analysis:
        return analysis_for(self.layer)

    def _guesses(self, scans: Tensor, refiner: Refiner) -> Tensor:
        if not self.settings.fit_gain:
            return scans.new_ones(len(scans), 1)
        guesses = [
            gain_guesses(scan, *refiner.rig, self.noise)[0] for scan in scans.numpy(force=True)
        ]
        return scans.new_tensor(guesses).reshape(-1, 1)

    def _refined(self, data: Sequence[Tensor]) -> Outcome:
        layer, settings, size = self.layer, self.settings, self.layer.basis.bandwidth / 2
        guesses = [self._guesses(*pair) for pair in zip(data, self._refiners, strict=True)]
        data = [scans / guess.unsqueeze(2) for scans, guess in zip(data, guesses, strict=True)]
        image = data[-1].new_zeros(len(data[-1]), layer.image_size, layer.image_size)
        if settings.model is not None or settings.rytov:
            image = self._direct(data[-1])[1]
        with tqdm(desc="refining", unit="step", leave=False) as bar:
            for scans, refiner in zip(data, self._refiners, strict=True):
                last = scans is data[-1]
                effort = _AT_THE_END if last else _ON_THE_WAY
                image, gain, stopped = refiner(scans, image, effort, bar.update, last)
        outcome = Outcome({"coefficients": self._analysis(image), "image": image})
        for index, (one, ending) in enumerate(zip(image.cpu(), stopped, strict=True)):
            outcome.steps[index] = [f"refined until {ENDINGS[ending]}"]
            doubts = [
                verdict.opacity_doubt(one, size),
                verdict.coverage_doubt(refiner.exact),
                verdict.gain_doubt(one, size) if settings.fit_gain else None,
            ]
            if any(doubts):
                outcome.doubts[index] = list(filter(None, doubts))
        if settings.fit_gain:
            outcome.arrays["gain"] = gain * guesses[-1]
        problem = Problem.of(refiner.exact, [data[-1] / gain.unsqueeze(2)])
        return self._judged(outcome, problem.misfit_of(as_parts(image)))
