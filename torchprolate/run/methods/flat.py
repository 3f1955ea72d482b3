"""Running an inversion over flat scans in batches, so that a bad scan spoils only itself."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from ...acquisition import Acquisition, with_mask
from ...findings import Finding, collecting, note, report
from ...io.canvas import Canvas
from ...measurement.survey import Survey
from ...options.advice import unusable_options
from ...options.scopes import Data
from ..outcome import Outcome, no_image

_LARGEST = 1e18  # its square still fits in float32
_KEPT_MASKS = 4  # the inversions for scans with gaps of their own that stay built


class Inversion(Protocol):
    """Maps complex ``(scans, observation, incidence)``, one for each wavenumber, to an outcome."""

    @property
    def canvas(self) -> Canvas:
        """The pixels and the modes of the outcome."""

    def __call__(self, data: Sequence[Tensor], numbers: Sequence[int]) -> Outcome:
        """Invert a batch, whose scans have these flat `numbers` in the stack."""

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Inversion":
        """Return the same inversion for other masks."""


class FlatScans:
    """The `ScanSource` of a sweep. A scan with gaps of its own gets an inversion of its own."""

    def __init__(self, inversion: Inversion, sweep: Sequence[Survey], batch: int) -> None:
        self._inversion, self._sweep, top = inversion, sweep, sweep[-1]
        self.name, self.shape, self.batch = top.origin.name, top.shape, batch
        receivers, sources = top.acquisition.shape
        self.sensors = f"{receivers} receivers, {sources} source{'' if sources == 1 else 's'}"
        if top.origin.is_sinogram:
            self.sensors = f"a sinogram of {sources} views"
        self.medium_index, self.unusable = top.measurement.medium_index, top.origin.unusable
        if top.measurement.magnitudes:
            self.unusable |= unusable_options(Data.MAGNITUDES)
        if top.measurement.background is not None and top.origin.calibration is None:
            self.unusable |= {"fit_gain"}
        self.header = inversion.canvas.header(top.wavenumber, top.acquisition.centre)
        if top.origin.wave_speed is not None:
            self.header["wave_speed"] = top.origin.wave_speed
        self.implied = {"wave_speed": speed} if (speed := top.origin.implied_speed) else {}
        if len(sweep) > 1:
            self.header["wavenumbers"] = np.array([survey.wavenumber for survey in sweep])
        self._measured = [torch.tensor(survey.acquisition.measured) for survey in sweep]
        self._ahead: dict[tuple[int, int], tuple[list[Tensor], list[Finding]]] = {}
        self._with_masks: dict[tuple[bytes, ...], Inversion] = {}

    def _for_masks(self, *masks: bytes) -> Inversion:
        # lru_cache on a method would make a reference cycle, which keeps the tables alive.
        inversion = self._with_masks.pop(masks, None) or self._build(*masks)
        if len(self._with_masks) >= _KEPT_MASKS:  # the one that was used longest ago makes room
            del self._with_masks[next(iter(self._with_masks))]
        self._with_masks[masks] = inversion
        return inversion

    def _build(self, *masks: bytes) -> Inversion:
        rigs = [
            with_mask(rig, np.frombuffer(mask, dtype=bool).reshape(rig.shape))
            for rig, mask in zip((survey.acquisition for survey in self._sweep), masks, strict=True)
        ]
        with collecting():  # the scan gets a finding of its own
            return self._inversion.for_rigs(rigs)

    def read_ahead(self, start: int, stop: int) -> None:
        if start < stop and (start, stop) not in self._ahead:
            with collecting() as repairs:
                data = [survey.read(start, stop) for survey in self._sweep]
            self._ahead[start, stop] = data, repairs

    def __call__(self, start: int, stop: int) -> Outcome:
        self.read_ahead(start, stop)
        data, repairs = self._ahead.pop((start, stop))
        for repair in repairs:
            report(repair)
        # One pass finds the scans that need a closer look.
        sums = [
            (scans if measured.all() else scans[:, measured]).flatten(1).sum(1).abs()
            for scans, measured in zip(data, self._measured, strict=True)
        ]
        valid = (torch.stack(sums) < _LARGEST).all(dim=0)
        places = valid.nonzero().flatten().tolist()
        sound = data if valid.all() else [scans[valid] for scans in data]
        found = self._inversion(sound, [start + place for place in places])
        outcome = Outcome(
            {key: _scatter(array.cpu(), valid) for key, array in found.arrays.items()}
        )
        outcome.take(found, places)
        for place in (~valid).nonzero().flatten().tolist():
            alone = self._with_gaps([scans[place] for scans in data], start + place)
            outcome.take(alone, [place])
            valid[place] = bool(alone.arrays)
            for key, array in alone.arrays.items():
                blank = array.new_zeros(len(valid), *array.shape[1:], device="cpu")
                outcome.arrays.setdefault(key, blank)[place] = array[0].cpu()
        outcome.arrays["valid"] = valid
        return outcome

    def _with_gaps(self, scans: list[Tensor], number: int) -> Outcome:
        """Invert one scan without the entries that it lacks. An unusable one gets no arrays."""
        present, lacking = [], 0
        for scan, measured in zip(scans, self._measured, strict=True):
            present.append(~scan.isnan() & measured)
            lacking += int(measured.sum() - present[-1].sum())
            too_few = 2 * present[-1].sum() < measured.sum()
            if too_few or not scan[present[-1]].abs().sum() < _LARGEST:
                return Outcome({}, findings={0: [no_image("it is mostly NaN or holds infinity")]})
        try:
            inversion = self._for_masks(*(mask.numpy().tobytes() for mask in present))
            outcome = inversion([scan[None] for scan in scans], [number])
        except ValueError as error:
            return Outcome({}, findings={0: [no_image(f"it has gaps of its own ({error})")]})
        gaps = note("gaps", f"it has NaN in {lacking} entries, and is inverted without them.")
        outcome.findings[0] = [gaps, *outcome.findings.get(0, [])]
        return outcome


def _scatter(values: Tensor, sound: Tensor) -> Tensor:
    if sound.all():
        return values
    result = values.new_full((len(sound), *values.shape[1:]), torch.nan)
    result[sound] = values
    return result
