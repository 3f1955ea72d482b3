"""What all the scans of a fit share: its choices, and the tables that follow from them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from ..acquisition import Acquisition
from ..checks.calibration import direct_wave
from ..checks.noise import estimate_noise, paired_noise
from ..fitting.data_terms.fields import Fields
from ..fitting.data_terms.magnitudes import Magnitudes
from ..fitting.models.material import Constraints, Material
from ..fitting.models.scalar import Scalar
from ..fitting.models.waves import WaveModel
from ..fitting.priors import sharpener
from ..fitting.priors.denoiser import Denoiser
from ..fitting.protocols import DataTerm
from ..pixels import subdivision
from .grid import Disk
from .scheduling import Task
from .starts import Start, StartChoice, start_rounds

# Resolutions of the solver. The rough one errs by a few percent, at a fifth of the cost.
ROUGH, STANDARD, FINE = 0.6, 1.0, 1.5
# Pixels across the disk for each unit of kR: eight and twelve to the wavelength.
_ROUGH_PIXELS, _LEAST_ROUGH_PIXELS = 2.6, 48
_PIXELS, _LEAST_PIXELS = 3.8, 32
_BAND_PIXELS = 1.8  # fewer cannot hold the band of the data
# These keep a fit out of most false minima, so --auto tries them before the user's own.
# Ablation suite: strong.
PHYSICAL = Constraints(lossless=True, min_contrast=0.0)


@dataclass(frozen=True, eq=False)
class Setup:
    """The choices of a fit. Each table is built when a scan first needs it.

    Attributes:
        rigs: The wavenumbers in ascending order, each with its acquisition.
        disk: The imaging disk and the pixels of the result.
        constraints: The user's, which always hold.
        starts: Which starts to search among. With None, the fit has only the given start.
        material: What the unknowns mean.
        magnitudes: Whether the data are magnitudes, not fields.
        fit_gain: Whether each wavenumber has a free complex factor.
        conductivity: Whether Im q falls as 1/k.
        denoiser: A prior that takes over from the total variation at the end.
        sharpener: Whether the learned sharpener does so, where there is no denoiser.
        weight: Scales the total variation.
        most_steps: Of Gauss-Newton, at one wavenumber and from one start.
        to_beat: The misfit of another explanation. An obstacle far above it is not finished.
        tick: Called after each step.
    """

    rigs: Sequence[tuple[complex, Acquisition]]
    disk: Disk
    constraints: Constraints = Constraints()  # noqa: RUF009
    starts: StartChoice | None = None
    material: Material = field(default_factory=Scalar)
    magnitudes: bool = False
    fit_gain: bool = False
    conductivity: bool = False
    denoiser: Denoiser | None = None
    sharpener: bool = True
    weight: float = 1.0
    most_steps: int = 120
    to_beat: float = math.inf
    dtype: torch.dtype = torch.float32
    device: torch.device = torch.device("cpu")  # noqa: RUF009
    tick: Callable[[], object] = lambda: None
    _models: dict[tuple[float, int], WaveModel] = field(default_factory=dict, init=False)
    _redrawings: dict[int, Task] = field(default_factory=dict, init=False)
    _rounds: dict[int, list[list[Start]]] = field(default_factory=dict, init=False)

    def kr(self, index: int = -1) -> float:
        """Return kR at one of the wavenumbers; by default the highest."""
        return self.rigs[index][0].real * self.disk.radius

    @property
    def every(self) -> tuple[int, ...]:
        """The indices of all the wavenumbers."""
        return tuple(range(len(self.rigs)))

    @property
    def constraint_choices(self) -> list[Constraints]:
        """The constraints to try, the tightest first and the user's last."""
        return list(dict.fromkeys([PHYSICAL] * (self.starts is not None) + [self.constraints]))

    def pixels(self, resolution: float) -> int:
        """Return how many unknowns lie across the disk, with a solver of this resolution."""
        if resolution == ROUGH:
            half = next_fast_len(math.ceil(_ROUGH_PIXELS * self.kr() / 2), real=True)
            return max(_LEAST_ROUGH_PIXELS, 2 * half)
        least = max(_LEAST_PIXELS, _PIXELS * self.kr())
        return self.disk.pixels * subdivision(self.disk.pixels, least)

    @property
    def prior_pixels(self) -> int:
        """The unknowns across the disk under the denoiser: its own pixels, or a multiple."""
        own = getattr(self.denoiser, "pixels", None)
        return own * subdivision(own, _BAND_PIXELS * self.kr()) if own else self.pixels(STANDARD)

    def model(self, resolution: float, pixels: int | None = None) -> WaveModel:
        """Return the model of all the wavenumbers."""
        key = resolution, pixels or self.pixels(resolution)
        if key not in self._models:
            geometry = self.rigs, self.disk.radius, self.material, key[1]
            self._models[key] = WaveModel.build(
                *geometry, resolution, self.dtype, self.device, self.conductivity
            )
        return self._models[key]

    def data_term(self, index: int, data: Tensor) -> DataTerm:
        """Return the term for a batch of data at one of the wavenumbers."""
        if self.magnitudes:
            return Magnitudes.of(data, torch.from_numpy(direct_wave(*self.rigs[index])[0]))
        return Fields.of(data, self.fit_gain)

    def noise(self, index: int, scan: np.ndarray) -> float | None:
        """Return the relative noise of a scan at one of the wavenumbers, if it shows that."""
        k, rig = self.rigs[index]
        return paired_noise(scan, rig) if self.magnitudes else estimate_noise(scan, k, rig)

    def rounds(self, index: int) -> list[list[Start]]:
        """Return the starts at one of the wavenumbers, in the order in which to try them."""
        if index not in self._rounds and self.starts is not None:
            (k, rig), pixels = self.rigs[index], self.pixels(ROUGH)
            self._rounds[index] = start_rounds(k, rig, self.disk, pixels, self.device, self.starts)
        return self._rounds.get(index, [[]])

    def redrawing(self, index: int) -> Task | None:
        """Return the learned sharpener for the band of one wavenumber, where it applies."""
        within_range = sharpener.LEAST_KR <= self.kr(index) <= sharpener.MOST_KR
        if not (self.sharpener and within_range) or self.material.extras:
            return None
        if index not in self._redrawings:
            model = self.model(STANDARD)
            redraw = sharpener.Redrawing(self.kr(index), model.pixels, model.sampler)
            self._redrawings[index] = lambda parts: list(redraw(torch.stack(parts)))
        return self._redrawings[index]
