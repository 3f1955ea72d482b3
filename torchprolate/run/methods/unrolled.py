"""The `Inversion` of ``--model unrolled``, or of any other unrolled model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from ..._tables import moved_to
from ...acquisition import Acquisition
from ...equations import equation_named
from ...findings import collecting, report
from ...hybrid.matching import is_within
from ...inverse.layer import determines_the_far_field
from ...io.canvas import Canvas
from ...measurement.survey import Survey
from ...search.grid import Disk
from ...search.rivals.disk import reach_beyond, touches_the_rim
from ...significance import Baseline
from ...unrolled.ladder import choose_rungs
from ...unrolled.model import KR_RANGE, USUAL_PASSES, UnrolledInverse, with_acquisitions
from ...unrolled.passes import bounded
from ...unrolled.self_test import rig_errors
from ...verdict.candidate import Candidate, FitRecord
from ..disk import DEFAULT_CUTOFF, MOST_ENLARGEMENTS, check_kr, choose_disk, wider_disk
from ..inputs import without_noisy_ends
from ..outcome import Outcome
from ..settings import Settings
from .evidence import agreement, expected_errors


def _served(sweep: Sequence[Survey], radius: float) -> list[Survey]:
    """Return the wavenumbers that are not above the model's range, or else the lowest."""
    limits = 0, KR_RANGE[1] / radius
    return [survey for survey in sweep if is_within(survey.wavenumber.real, limits)] or [sweep[0]]


@dataclass(frozen=True)
class Unrolled:
    """Applies an unrolled model, and gives the judge each image with its data.

    Attributes:
        model: It was built for the wavenumbers of `sweep`.
        sweep: The scans at each rung.
        settings: The user's.
        typical: The results for the typical scan, if they were needed to choose the disk.
    """

    model: UnrolledInverse
    sweep: Sequence[Survey]
    settings: Settings = field(default_factory=Settings)
    typical: dict[str, Tensor] | None = None

    @classmethod
    def build(cls, sweep: Sequence[Survey], settings: Settings, steps: list[str]) -> "Unrolled":
        """Choose the disk and the rungs, and load the model for them."""
        usable, choices = without_noisy_ends(sweep), list[str]()
        disk = choose_disk(usable, settings, choices)
        if (served := _served(usable, disk.radius)) != usable:  # which need fewer pixels
            choices = choices[: settings.radius is None]
            disk = choose_disk(served, replace(settings, radius=disk.radius), choices)
        steps += choices
        method = cls.on_disk(usable, settings, disk.radius, disk.pixels)
        if settings.radius is None:
            method = method._holding_the_scatterer(usable, disk, steps)
        if len(sweep) > 1:
            listed = ", ".join(f"{survey.wavenumber:.4g}" for survey in method.sweep)
            steps.append(
                f"took {len(method.sweep)} of those wavenumbers, {listed}: the model climbs by "
                f"factors of about two, up to kR = {KR_RANGE[1]:g}"
            )
        steps.append(f"applied the model {settings.model}, with {method.model.passes} passes")
        return method

    def _holding_the_scatterer(
        self, sweep: Sequence[Survey], disk: Disk, steps: list[str]
    ) -> "Unrolled":
        """Enlarge a disk that was guessed, for as long as the typical scatterer leaves it."""
        method = self._with_typical_scan()
        for _ in range(MOST_ENLARGEMENTS):
            assert method.typical is not None
            larger = wider_disk(disk, method.sweep, self.settings.size)
            if larger is None or not touches_the_rim(method.typical["parts"][0]):
                break
            with collecting() as found:  # they count only if this disk is taken
                rival = self.on_disk(sweep, self.settings, larger.radius, larger.pixels)
            rival = rival._with_typical_scan()
            assert rival.typical is not None
            held, misfit = float(method.typical["misfit"]), float(rival.typical["misfit"])
            inner, baseline = disk.radius / larger.radius, Baseline(held, sweep[-1].noise or 0)
            is_better = baseline.is_beaten_by(misfit, inner**-2 - 1)
            if misfit > held or not reach_beyond(rival.typical["parts"][0], inner, is_better):
                break
            for finding in found:
                report(finding)
            method, disk = rival, larger
            steps.append(
                f"enlarged the radius to {disk.radius:.4g}, as the scatterer left the disk"
            )
        return method

    def _with_typical_scan(self) -> "Unrolled":
        data = [torch.from_numpy(survey.typical)[None] for survey in self.sweep]
        return replace(self, typical=self.arrays(data, with_evidence=True))

    @classmethod
    def on_disk(
        cls, sweep: Sequence[Survey], settings: Settings, radius: float, pixels: int
    ) -> "Unrolled":
        """Load the model for a disk that has been chosen."""
        assert settings.model is not None
        sweep = _served(sweep, radius)
        sizes = [survey.wavenumber.real * radius for survey in sweep]
        check_kr(sizes[-1])
        rungs = [sweep[place] for place in choose_rungs(sizes)]
        model = UnrolledInverse.from_pretrained(
            settings.model,
            [survey.acquisition for survey in rungs],
            pixels,
            wavenumber=[survey.wavenumber for survey in rungs],
            radius=radius,
            passes=USUAL_PASSES if settings.passes is None else settings.passes,
            equation=settings.equation,
            cutoff=settings.cutoff if isinstance(settings.cutoff, float) else DEFAULT_CUTOFF,
            dtype=torch.float32,
            device=settings.device,
        )
        return cls(model, rungs, settings)

    @property
    def canvas(self) -> Canvas:
        model = self.model
        return Canvas(model.radius, model.image_size, model.equation, model.basis, model.cutoff)

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Unrolled":
        return replace(self, model=with_acquisitions(self.model, rigs), typical=None)

    def arrays(self, data: Sequence[Tensor], with_evidence: bool = False) -> dict[str, Tensor]:
        """Return the model's results for a batch at each rung."""
        model = self.model
        scans = [moved_to(model, rung) for rung in data]
        return model.pipeline(model.networks, scans, model.passes, with_evidence)

    def __call__(self, data: Sequence[Tensor], numbers: Sequence[int]) -> Outcome:
        is_judged = not self.settings.no_misfit
        known = self.typical if len(self.sweep[-1]) == len(numbers) == 1 else None
        found = {name: rows.cpu() for name, rows in (known or self.arrays(data, is_judged)).items()}
        kept = "coefficients", "image", "uncertainty", *["misfit"] * is_judged
        outcome = Outcome({name: found[name] for name in kept if name in found})
        stage = self.model.pipeline.geometry.top
        for place, image in enumerate(found["image"]):
            has_signal = any(bool((rung[place].abs() > 0).any()) for rung in data)
            if is_judged or not (has_signal and image.isfinite().all()):
                outcome.candidates[place] = Candidate(
                    image=image,
                    kr=stage.kr,
                    method="model",
                    equation=equation_named(self.model.equation),
                    options=self.settings.given,
                    has_signal=has_signal,
                )
        if is_judged:
            for place, record in enumerate(self._records(data, found)):
                evidence = {"misfit": float(found["misfit"][place]), "fit": record}
                outcome.candidates[place] = replace(outcome.candidates[place], **evidence)  # type: ignore[arg-type]
            outcome.arrays["expected_error"] = expected_errors(list(outcome.candidates.values()))
        return outcome

    @cached_property
    def _determines_the_far_field(self) -> bool:
        model = self.model
        return determines_the_far_field(model.acquisitions[-1], model.wavenumbers[-1], model.radius)

    def _records(self, data: Sequence[Tensor], found: dict[str, Tensor]) -> list[FitRecord]:
        """Compare each image with the data of the last stage, and test the rig on it."""
        model, geometry, parts = self.model, self.model.pipeline.geometry, found["parts"]
        errors: Sequence[float | None] = [None] * len(parts)
        if len(parts) and not self._determines_the_far_field:
            images, levels = (
                found[name].nan_to_num().to(model.device) for name in ("parts", "misfit")
            )
            errors = rig_errors(
                geometry, model.networks, model.passes, bounded(images), levels
            ).tolist()
        rungs, records = range(len(self.sweep))[-len(geometry.top.frequencies) :], []
        for place, error in enumerate(errors):
            agreements = [
                agreement(
                    self.sweep[rung],
                    model.acquisitions[rung],
                    model.radius,
                    data[rung][place],
                    found[f"predicted {number}"][place],
                )
                for number, rung in enumerate(rungs)
            ]
            records.append(
                FitRecord(
                    agreements=agreements, parts=parts[place], is_assessed=True, rig_error=error
                )
            )
        return records
