"""A reconstruction that fits the full model to a batch of scans, and judges each result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from .. import _checks
from ..acquisition import Acquisition, as_acquisition
from ..checks.evidence import Evidence, Rival
from ..checks.misfit import excess_of
from ..checks.sensors import named
from ..checks.support import leaves_the_disk, radius_for
from ..checks.verdict import doubts_about
from ..fitting.models import MATERIALS
from ..fitting.models.material import Constraints
from ..fitting.priors.denoiser import Denoiser
from ..fitting.priors.learned import read_prior
from ..hybrid.matching import check_same_equation
from ..hybrid.weights import read_weights
from ..inverse.layer import LowRankInverse
from ..io.scans import Scans
from ..pixels import inside_disk, regridded
from ..scattering.analysis import Analysis, analysis_for
from ..sharpening.methods import sharpen
from .descents import Scan
from .direct import Direct
from .given_start import GivenStart
from .grid import DEFAULT_PIXELS, Disk, bare_layer, check_kr, choose_cutoff, choose_disk, wider_disk
from .rivals import challenged, does_better, reach_beyond, touches_the_rim, without
from .scheduling import run_together
from .settings import Settings
from .setup import ROUGH, STANDARD, Setup
from .solving import Solution
from .stacks import Outcome
from .starts import StartChoice

_ENDINGS = {
    "noise": "the misfit reached the noise",
    "stalled": "the misfit ceased to fall",
    "limit": "the steps ran out",
}


class Progress:
    """Counts steps on the bar that is open, if one is."""

    bar: tqdm | None = None

    def __call__(self) -> None:
        if self.bar is not None:
            self.bar.update()


@dataclass(frozen=True)
class Fitted:
    """The `Inversion` of ``--auto`` and of ``--refine``, which is ``--auto`` with one start.

    Attributes:
        setup: The fit's choices and tables.
        layer: Lends the result its modes and pixels.
        sweep: The scans at each wavenumber.
        settings: The user's.
        start: The user's image, or the inversion that makes one.
        first: The solution of the typical scan, if that was needed to choose the disk.
        challenges: Doubts that rival fits of that scan have raised, which hold for all.
    """

    setup: Setup
    layer: LowRankInverse
    sweep: Sequence[Scans]
    settings: Settings
    start: GivenStart | Direct | None
    first: Solution | None = None
    challenges: tuple[str, ...] = ()

    @classmethod
    def build(cls, sweep: Sequence[Scans], settings: Settings, steps: list[str]) -> "Fitted":
        """Choose whatever the settings leave open, and note the choices in `steps`."""
        top, device = sweep[-1], torch.device(settings.device)
        start = None if settings.start is None else GivenStart.of(settings.start, top.shape)
        equation, magnitudes = settings.equation or "scalar", top.recording.magnitudes
        if settings.auto and settings.model is not None:
            check_same_equation(settings.model, read_weights(settings.model)[0], equation)
        if settings.auto:
            disk = choose_disk(sweep, settings, steps)
        else:
            radius = settings.radius or (start and start.radius) or 1.0
            disk = Disk(radius, radius, settings.size or DEFAULT_PIXELS)
        denoiser, direct = _denoiser(settings.prior, device), None
        if not settings.auto and (settings.model is not None or settings.rytov):
            direct = Direct.build(top, settings, steps)
            disk, cutoff = disk._replace(radius=direct.layer.radius), direct.layer.cutoff
            equation = direct.layer.equation
        else:
            cutoff = choose_cutoff(settings, top, steps)
        check_kr(_checks.size_parameter(top.wavenumber, disk.radius))
        setup = Setup(
            [
                (s.wavenumber, as_acquisition(s.acquisition, disk.radius, s.wavenumber))
                for s in sweep
            ],
            disk,
            Constraints(settings.lossless, settings.floor),
            StartChoice(settings.model, settings.rytov, phases=not magnitudes)
            if settings.auto
            else None,
            MATERIALS[equation](),
            magnitudes,
            fit_gain=settings.fit_gain,
            conductivity=settings.conductivity,
            denoiser=denoiser,
            sharpener=settings.prior != "tv",
            device=device,
            tick=Progress(),
        )
        layer = bare_layer(top.wavenumber, disk, cutoff, equation, device)
        return cls(setup, layer, sweep, settings, direct or start)

    @cached_property
    def _enlarged(self) -> "Fitted | None":
        if (disk := wider_disk(self.setup.disk, self.sweep, self.settings.size)) is None:
            return None
        old, own = self.layer, None
        if isinstance(self.start, GivenStart):
            own = self.start.placed(self.setup.disk.radius, self._centre)
        layer = bare_layer(old.wavenumber, disk, old.cutoff, old.equation, old.device)
        return replace(self, setup=replace(self.setup, disk=disk), layer=layer, start=own)

    @property
    def mistaken(self) -> bool:
        """Whether the data are known to be misread, so that rival fits would be wasted."""
        return all(scans.doubt(not self.settings.fit_gain) for scans in self.sweep[:2])

    def wider(
        self, solution: Solution, data: Sequence[Tensor], number: int
    ) -> "tuple[Fitted, Solution, float] | None":
        """Try a larger disk on one scan. If it wins, return its fit and the scatterer's reach."""
        if not touches_the_rim(solution) or self.mistaken or self._enlarged is None:
            return None
        # A false minimum reaches the rim too. It is doubted anyway, and a new search would be slow.
        if self.excess(solution) > 1 and not does_better(
            self.setup, self._enlarged.setup, solution
        ):
            return None
        (wider,), radius = self._enlarged.solve(data, [number]), self.setup.disk.radius
        reach = reach_beyond(solution, wider, self._enlarged.setup.disk.radius / radius)
        return None if reach is None else (self._enlarged, wider, reach * radius)

    @property
    def _centre(self) -> tuple[float, float] | None:
        return self.sweep[-1].acquisition.centre

    @property
    def judged(self) -> Sequence[Scans]:
        """The wavenumbers whose data an image must explain."""
        return [self.sweep[j] for j in self.first.scan.kept] if self.first else self.sweep[-1:]

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Fitted":
        start = self.start  # the fit itself passes over any NaN
        return replace(self, start=start.for_rigs(rigs)) if isinstance(start, Direct) else self

    @cached_property
    def _analysis(self) -> Analysis:
        return analysis_for(self.layer, self.setup.pixels(STANDARD))

    def _starts(self, data: Tensor, numbers: Sequence[int]) -> list[Tensor | None]:
        if isinstance(self.start, GivenStart):
            disk = self.setup.disk.radius, self._centre
            return [self.start.on_disk(number, *disk).to(self.setup.device) for number in numbers]
        return [None] * len(data) if self.start is None else list(self.start.images(data)[1])

    @torch.no_grad()
    def solve(self, data: Sequence[Tensor], numbers: Sequence[int]) -> list[Solution]:
        """Fit a batch, whose scans have these flat `numbers` in the stack."""
        setup, progress = self.setup, self.setup.tick
        known = [scans.recording.noise for scans in self.sweep]
        scans = [scan_of(setup, [one[j] for one in data], known) for j in range(len(numbers))]
        if len(self.sweep[-1]) == 1:  # in a stack, a sensor may fail in some scans only
            scans = [without(setup, scan, self.sweep[-1].faulty) for scan in scans]
        works = map(challenged, [setup] * len(scans), scans, self._starts(data[-1], numbers))
        assert isinstance(progress, Progress)
        label, delay = ("fitting", 3) if self.settings.auto else ("refining", 0)
        with tqdm(desc=label, unit="step", leave=False, delay=delay) as progress.bar:
            return run_together(list(works))

    @torch.no_grad()
    def __call__(self, data: Sequence[Tensor], numbers: Sequence[int]) -> Outcome:
        setup, swept = self.setup, len(self.sweep)
        solved = [self.first] if self.first and numbers and len(self.sweep[-1]) == 1 else []
        solutions = solved or self.solve(data, numbers)
        arrays, last_steps = outputs(setup, solutions, setup.disk.pixels), []
        fine = outputs(setup, solutions, setup.pixels(STANDARD))["image"]
        arrays["coefficients"] = self._analysis(fine)
        if method := self.settings.sharpening:
            arrays["image"] = sharpen(self.layer, arrays["coefficients"], method=method)
            last_steps.append(f"sharpened the image by the method {method}")
        arrays["misfit"] = torch.tensor([one.misfit for one in solutions], dtype=torch.float32)
        if self.settings.fit_gain:
            gains = np.array([one.gains for one in solutions], np.complex64).reshape(-1, swept)
            arrays["gain"] = torch.from_numpy(gains if self.settings.auto else gains[:, -1:])
        if swept > 1 and self.settings.auto:
            misfits = np.array([one.estimate.misfits for one in solutions], np.float32)
            arrays["misfits"] = torch.from_numpy(misfits.reshape(-1, swept))
        steps = [[*one.steps, *self._summary(one), *last_steps] for one in solutions]
        doubts = [[*self.challenges, *doubts_about(self.evidence(one))] for one in solutions]
        tried = bool(solved) and self.settings.radius is None
        for j, solution in enumerate([] if tried else solutions):
            if wider := self.wider(solution, [one[j : j + 1] for one in data], numbers[j]):
                needed = radius_for(wider[2], setup.rigs[-1][0])
                doubts[j].insert(0, leaves_the_disk(setup.disk.radius, needed))
        words = steps, doubts, map(self._warnings, solutions)
        return Outcome(arrays, *(dict(enumerate(one)) for one in words))

    def _warnings(self, solution: Solution) -> list[str]:
        scan, found = solution.scan, []
        if scan.faulty:
            found.append(f"{named(scan.faulty)}, so the fit went on without. Check the hardware.")
        if self.settings.auto and (odd := sorted(set(self.setup.every) - set(scan.kept))):
            listed = " and ".join(f"{self.setup.rigs[j][0]:.5g}" for j in odd)
            misfits = " and ".join(f"{solution.estimate.misfits[j]:.2f}" for j in odd)
            found.append(
                f"the wavenumber {listed} fits far worse than the rest, at {misfits}, and was left "
                "out. The image has only the detail of the rest. Check those data."
            )
        return found

    def _summary(self, solution: Solution) -> list[str]:
        ours, theirs = solution.estimate.constraints, self.setup.constraints
        held = ["Im q = 0"] * (ours.lossless > theirs.lossless)
        held += ["Re q ≥ 0"] * (ours.min_contrast > theirs.min_contrast)
        return [f"kept {' and '.join(held)}, as the data fit no better without"] * bool(held) + [
            f"refined until {_ENDINGS[solution.ending]}, at {solution.estimate.misfit:.3g}"
        ]

    def excess(self, solution: Solution) -> float:
        """Return a solution's misfit over the largest that a right image could have."""
        return excess_of(self.evidence(solution))

    def evidence(self, solution: Solution) -> Evidence:
        """Return what the checks need to know of a solution."""
        rivals = [
            Rival(one.estimate.parts.cpu(), one.scan.gains[0] != solution.scan.gains[0])
            for one in solution.rivals
        ]
        kept, predicted = solution.scan.kept, solution.predicted
        calibrations = [self.sweep[j].calibration for j in kept]
        return Evidence(
            rigs=[self.setup.rigs[j] for j in kept],
            equation=self.layer.equation,
            phases=not self.setup.magnitudes,
            radius=self.setup.disk.radius,
            parts=solution.estimate.parts.cpu(),
            data=[solution.scan.data[j] for j in kept],
            predicted=[predicted[j] for j in kept],
            misfits=np.take(solution.estimate.misfits, kept),
            noises=[solution.scan.noises[j] for j in kept],
            calibrations=[one.residual if one else 0.0 for one in calibrations],
            transfers=[self.setup.model(ROUGH).transfers[j][0].cpu() for j in kept],
            hidden_loss=solution.hidden_loss,
            may_wrap=solution.may_wrap,
            rivals=rivals,
            options=self.settings.given,
        )


def _denoiser(prior: Any, device: torch.device) -> Denoiser | None:
    if prior is None or callable(prior):
        return prior
    return None if prior == "tv" else read_prior(prior).to(device)


def scan_of(setup: Setup, data: Sequence[Tensor], noises: Sequence[float | None]) -> Scan:
    """Return the scan of these data, with an estimate for each noise that is not given."""
    arrays = [
        np.where(rig.measured, one.numpy(force=True), np.nan).astype(complex)
        for one, (_, rig) in zip(data, setup.rigs, strict=True)
    ]
    found = (setup.noise(j, arrays[j]) if n is None else n for j, n in enumerate(noises))
    return Scan.of(arrays, list(found))


def outputs(setup: Setup, solutions: Sequence[Solution], pixels: int) -> dict[str, Tensor]:
    """Return the images of a batch, which may be empty, as averages on `pixels` across the disk."""
    shape = 0, 2 + len(setup.material.extras), pixels, pixels
    empty = torch.zeros(shape, dtype=setup.dtype).to(setup.device)
    parts = (
        torch.stack([regridded(one.estimate.parts, pixels) for one in solutions])
        if solutions
        else empty
    )
    return setup.material.outputs(parts * parts.new_tensor(inside_disk(pixels)))
