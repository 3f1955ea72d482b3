"""A reconstruction with no fit: the fixed layer or a hybrid model, and perhaps sharpening."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from .. import _checks
from .._tables import moved_to
from ..acquisition import Acquisition
from ..checks.misfit import ALL_ZERO, model_doubt
from ..checks.strength import strength_doubt
from ..checks.transition import data_of, transition_matrix
from ..equations import INSEPARABLE
from ..harmonics import needed_directions
from ..hybrid.model import HybridInverse, with_acquisition
from ..hybrid.weights import read_weights
from ..inverse.layer import LowRankInverse
from ..inverse.rytov import RytovTransform, sees_forward
from ..io.scans import Scans
from ..metrics import row_norms
from ..scattering.misfit import data_misfit
from ..sharpening.methods import sharpen
from .grid import DEFAULT_PIXELS, choose_cutoff, choose_disk
from .settings import Settings
from .stacks import Outcome

# Rytov data that cover less than this share of the far field err by some percent, so less damping
# than this would add only noise. Checked by benchmarks/transmission.py.
_INCOMPLETE, _RYTOV_DAMPING = 0.6, 0.08


class RytovData:
    """Maps scans to their Rytov transform, which is on the rig `acquisition`."""

    def __init__(
        self, wavenumber: complex, rig: Acquisition, radius: float, device: torch.device
    ) -> None:
        if wavenumber.imag:
            raise ValueError(
                f"{_checks.flag('rytov', True)} cannot take the complex wavenumber of a lossy "
                f"background. Use {_checks.flag('auto', True)} without it."
            )
        kr = _checks.size_parameter(wavenumber, radius)
        self.geometry, self.is_direct = (wavenumber, rig, radius), sees_forward(rig, kr)
        count = needed_directions(1.25 * kr + 4)
        self.acquisition = rig if self.is_direct else Acquisition(count, count)
        self.transform = RytovTransform(kr, self.acquisition, dtype=torch.float32, device=device)

    def __call__(self, data: Tensor) -> Tensor:
        if not self.is_direct:
            scans = data.numpy(force=True).astype(complex)
            matrices = (transition_matrix(scan, *self.geometry, None) for scan in scans)
            fields = [data_of(matrix, self.geometry[0], self.acquisition) for matrix in matrices]
            data = torch.from_numpy(np.reshape(fields, (-1, *self.acquisition.shape)))
        return self.transform(moved_to(self.transform, data))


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
    def build(cls, scans: Scans, settings: Settings, steps: list[str]) -> "Direct":
        """Build the model that the settings name, or the fixed layer alone."""
        k, rig, device = scans.wavenumber, scans.acquisition, torch.device(settings.device)
        radius, pixels = settings.radius, settings.size or DEFAULT_PIXELS
        if settings.model is not None:
            if read_weights(settings.model)[0].serves_many_sizes:
                radius, _, pixels = choose_disk([scans], settings, steps)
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
            if model.inverse.equation == "acoustic":
                _checks.warn(INSEPARABLE)
            steps.append(f"corrected the layer's coefficients with the model {settings.model}")
            return cls(model, settings, None, scans.noise)
        radius, cutoff = radius or 1.0, choose_cutoff(settings, scans, steps)
        rytov = RytovData(k, rig, radius, device) if settings.rytov else None
        rig = rytov.acquisition if rytov else rig
        damped = rytov and rig.measured.mean() <= _INCOMPLETE and settings.method == "auto"
        arguments = k, rig, radius, cutoff, pixels, settings.method, torch.float32, device
        layer = LowRankInverse(
            *arguments,
            damping=_RYTOV_DAMPING if damped else None,
            equation=settings.equation or "scalar",
        )
        data = "Rytov transform of the data" if rytov else "data"
        steps.append(f"applied the fixed layer ({layer.method}) to the {data}")
        return cls(HybridInverse(layer), settings, rytov)

    @property
    def layer(self) -> LowRankInverse:
        return self.model.inverse

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Direct":
        layer = self.layer
        rytov = self.rytov and RytovData(layer.wavenumber, rigs[-1], layer.radius, layer.device)
        model = with_acquisition(self.model, rytov.acquisition if rytov else rigs[-1])
        return replace(self, model=model, rytov=rytov)

    def images(self, scans: Tensor) -> tuple[Tensor, Tensor]:
        """Return the coefficients and the images of a batch at the highest wavenumber."""
        scans = moved_to(self.layer, scans)
        coefficients, image = self.model(self.rytov(scans) if self.rytov else scans)
        if method := self.settings.sharpening:
            image = sharpen(self.layer, coefficients, method=method)
        return coefficients, image

    @torch.no_grad()
    def __call__(self, data: Sequence[Tensor], numbers: Sequence[int]) -> Outcome:
        layer, settings = self.layer, self.settings
        coefficients, image = self.images(data[-1])
        outcome = Outcome({"coefficients": coefficients, "image": image})
        if settings.model is not None and not settings.no_misfit:
            misfit = data_misfit(layer, moved_to(layer, data[-1]), image)
            doubts = (model_doubt(value, self.noise) for value in misfit.tolist())
            outcome.arrays["misfit"] = misfit
            outcome.doubts = {index: [doubt] for index, doubt in enumerate(doubts) if doubt}
        elif self.model.corrector is None and settings.model is None and len(image):
            index = int(row_norms(coefficients).argmax())  # the strongest stands for its batch
            strongest = layer.synthesize(coefficients[index]).cpu()
            if doubt := strength_doubt(strongest, layer.basis.bandwidth / 2, settings.rytov):
                outcome.doubts[index] = [doubt]
        if not data[-1].all():
            for index in (
                (~data[-1].nan_to_num().flatten(1).any(dim=1)).nonzero().flatten().tolist()
            ):
                outcome.doubts[index] = [ALL_ZERO]
        return outcome
