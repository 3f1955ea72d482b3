"""The methods for holograms: Born's or Rytov's linear inverse, or the fit of the full model."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ...equations.equation import Constraints
from ...findings import Finding, report
from ...fitting.priors.denoiser import Schedule, checked_call
from ...io.loading import needs_a_fit
from ...io.volume_files import VolumeFile
from ...measurement.mistakes.kinds import conjugated
from ...measurement.mistakes.transmission import frame_overflow, stood_still
from ...search.bounds import with_bounds_for
from ...search.case import Case
from ...search.engines.split_steps import SPLIT_STEPS
from ...search.plan import Plan, Regulariser
from ...search.progress import Progress, explained
from ...search.report import findings_of, steps_of
from ...search.scan import Scan
from ...search.starts import StartChoice
from ...search.voxels import Voxels
from ...verdict.candidate import Candidate, Method
from ...volumes.alignment import Alignment, align
from ...volumes.aperture import aperture_note, find_aperture
from ...volumes.backprojection import Backprojection, seen_share
from ...volumes.resampling import resampled_frames
from ...volumes.unwrapping import unwrapped_logarithm
from ...volumes.views import Views, focused, without_grazing
from ..outcome import Outcome, no_image
from ..settings import Settings
from .volume_memory import binning_for

_FIRST_TRIED = 8  # measurements of a stack, among which a usable one is sought


class HologramInversion:
    """Inverts the frames of one volume at a time. The first usable ones settle the geometry.

    Attributes:
        axes: The voxel centres along z, y and x.
    """

    def __init__(self, file: VolumeFile, settings: Settings, steps: list[str]) -> None:
        assert file.views is not None
        if file.magnitudes and not settings.auto:
            raise needs_a_fit(str(file.name))
        self._file, self._settings, self._device = file, settings, torch.device(settings.device)
        self._denoiser = settings.prior if callable(settings.prior) else None
        if self._denoiser is not None:  # one that cannot work should say so before the fit
            with torch.no_grad():
                trial = torch.ones(1, 1, 16, 16, 16, device=self._device)
                checked_call(self._denoiser, trial, Schedule.first_sigma)
        self._binning = binning_for(file.views, settings)
        binned = file.views.binned(self._binning)
        views, unit = binned.in_pixels(), binned.pixel_size
        self._views = replace(
            views,
            turns=views.turns.float(),
            tilts=views.tilts.float(),
            distances=views.distances.float(),
        )
        steps += file.origin.steps
        if self._binning > 1:
            steps.append(f"binned the frames by {self._binning:.3g}")
        self._unit, self._alignment = unit, Alignment()
        self._unused: dict[int, tuple[np.ndarray, Tensor]] = {}  # read for the calibration alone
        for finding in file.findings:
            report(finding)
        if not file.magnitudes:
            self._calibrate(unit)
        self.axes = [(np.arange(n) - (n - 1) / 2) * unit for n in self._views.volume_shape]
        self._inverses: dict[bytes, Backprojection] = {}

    def _usable(self, number: int) -> tuple[np.ndarray, Tensor] | None:
        """Return which views of a volume are usable, and their binned frames; None if few are."""
        if number in self._unused:
            return self._unused.pop(number)
        frames = self._file.read(number)
        usable = np.isfinite(frames).all(axis=(1, 2))
        if 2 * usable.sum() < len(usable) or np.isinf(frames).any():
            return None
        kept = torch.from_numpy(frames if usable.all() else frames[usable]).to(torch.complex64)
        return usable, kept if self._binning == 1 else 1 + resampled_frames(kept - 1, self._binning)

    def _calibrate(self, unit: float) -> None:
        """Find the aperture and the alignment, and report them."""
        file = self._file
        for number in range(min(math.prod(file.shape), _FIRST_TRIED)):
            if (first := self._usable(number)) is not None:
                self._unused[number] = first
                break
        else:
            return
        usable, frames = torch.from_numpy(first[0]), first[1]
        turns, tilts = self._views.turns, self._views.tilts
        is_sound = not any(finding.is_doubt for finding in file.findings)
        only_turns = turns.max() > turns.min() and not tilts.any()
        if is_sound and only_turns and (still := stood_still(frames.numpy())):
            report(still)
            return
        self._alignment = align(self._views[usable], frames)
        if self._alignment.is_conjugated:
            report(file.origin.advising(conjugated("the views agree only if")))
        in_camera = self._alignment._replace(roll=0.0).of_views(self._views)[usable]
        if not file.has_aperture and (sine := find_aperture(in_camera, frames)):
            self._views = replace(self._views, aperture=sine)
            report(aperture_note(sine, file.medium_index, f"{file.name}: its spectra end at"))
        self._views = self._alignment.of_views(self._views)
        for finding in self._alignment.findings(unit):
            report(replace(finding, message=f"{file.name}: {finding.message}"))

    def __call__(self, number: int) -> Outcome:
        """Invert one volume. The arrays have no axis of scans, and are empty on failure."""
        if (found := self._usable(number)) is None:
            return Outcome(
                {}, findings={0: [no_image("its data have too many gaps, or hold infinity")]}
            )
        usable, holograms = found[0], self._alignment.of_frames(found[1], 1.0).to(self._device)
        views, key = self._views[torch.from_numpy(usable)].on(self._device), usable.tobytes()
        if key not in self._inverses:
            self._inverses = {key: Backprojection(views)}
        inverse, settings, findings = self._inverses[key], self._settings, list[Finding]()
        linearised = focused(views, holograms)
        if (settings.auto or settings.rytov) and not self._file.magnitudes:
            linearised = unwrapped_logarithm(linearised.add_(1))
        if not self._file.magnitudes:
            is_turning = bool(views.turns.max() > views.turns.min())
            findings += filter(None, [frame_overflow(linearised.numpy(force=True), is_turning)])
        linear = inverse(linearised)
        del linearised
        if settings.auto:
            measured = holograms - 1 if self._file.magnitudes else without_grazing(views, holograms)
            case = self._case(views, measured, linear.parts, seen_share(linear.coverage[0], views))
            del linear, holograms, measured  # the fit needs their memory
            (solution,) = explained([case])
            origin = "nothing" if case.start is None else "Rytov's image"
            steps = [f"fitted split steps to a few views at a time, from {origin}"]
            candidate, steps = solution.candidate, steps + steps_of(solution)
            steps.append("estimated no error, as the test for that knows only flat images")
            findings += findings_of(solution)
        else:
            method: Method = "rytov" if settings.rytov else "born"
            candidate = Candidate(
                image=torch.complex(*linear.parts).cpu(),
                kr=views.wavenumber * views.shape[1] / 2,
                method=method,
                options=settings.given,
                has_signal=bool((holograms != 1).any()),
            )
            steps = [f"back-projected {len(views)} views in {method.title()}'s approximation"]
        arrays = {"image": candidate.image}
        arrays |= {} if candidate.misfit is None else {"misfit": torch.tensor(candidate.misfit)}
        return Outcome(arrays, {0: steps}, {0: findings}, {0: candidate})

    def _case(self, views: Views, measured: Tensor, linear: Tensor, coverage: float) -> Case:
        """Set up the fit of some frames, from the parts of their linear image."""
        file, settings = self._file, self._settings
        known = file.magnitudes, file.has_aperture, file.medium_index
        plan = Plan(
            SPLIT_STEPS,
            Voxels(views, self._unit, coverage, *known),
            constraints=Constraints(settings.lossless, settings.floor),
            releases=[["min_contrast"], ["lossless"]],
            regulariser=Regulariser(denoiser=self._denoiser),
            start_choice=StartChoice(),
            magnitudes=file.magnitudes,
            options=settings.given,
            tick=Progress(),
        )
        scan = Scan.of([measured.numpy(force=True)], [None])
        if file.magnitudes:  # which have no linear image
            return Case(plan, scan)
        return Case(with_bounds_for(plan, linear), scan, linear[0].clone())
