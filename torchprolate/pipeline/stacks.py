"""Running an inversion over a stack in batches, so that a bad scan spoils only itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from .. import _checks
from ..acquisition import Acquisition, with_mask
from ..inverse.layer import LowRankInverse
from ..io.scans import Scans

_LARGEST = 1e18  # its square still fits in float32


@dataclass
class Outcome:
    """What an inversion makes of a batch.

    Attributes:
        arrays: Those of the output file, with the scans on the first axis.
        steps: For a scan's place in the batch, what was done to it.
        doubts: Likewise, the reasons not to trust it.
        warnings: Likewise, what the user should know even if it is trusted.
    """

    arrays: dict[str, Any]
    steps: dict[int, list[str]] = field(default_factory=dict)
    doubts: dict[int, list[str]] = field(default_factory=dict)
    warnings: dict[int, list[str]] = field(default_factory=dict)

    def add_refractive_index(self, medium_index: float | None) -> None:
        """Add that array, if there is an image and the background's index is known."""
        if medium_index and "image" in self.arrays:
            self.arrays["refractive_index"] = medium_index * (1 + self.arrays["image"]).sqrt()

    def take_words(self, place: int, other: "Outcome", own: int) -> None:
        """Give the scan at `place` the steps, doubts and warnings that `other` has at `own`."""
        for kind in ("steps", "doubts", "warnings"):
            getattr(self, kind)[place] = getattr(other, kind).get(own, [])

    def record_verdict(self, doubts: list[list[str]]) -> None:
        """Add the arrays `trusted` and `doubts`, from all the doubts about each scan."""
        self.arrays["trusted"] = torch.tensor([not own for own in doubts], dtype=torch.bool)
        self.arrays["doubts"] = np.array(["\n".join(own) for own in doubts], dtype=object)


class Inversion(Protocol):
    """Maps complex ``(scans, observation, incidence)``, one for each wavenumber, to an outcome."""

    @property
    def layer(self) -> LowRankInverse:
        """The layer whose modes and pixels the outcome has."""

    def __call__(self, data: Sequence[Tensor], numbers: Sequence[int]) -> Outcome:
        """Invert a batch, whose scans have these flat `numbers` in the stack."""

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Inversion":
        """Return the same inversion for other masks."""


class StackInversion:
    """Applies an inversion to batches, and builds another for a scan with gaps of its own."""

    def __init__(self, inversion: Inversion, sweep: Sequence[Scans]) -> None:
        self._inversion, self._sweep = inversion, sweep
        self._silent = False
        self._measured = [torch.tensor(scans.acquisition.measured) for scans in sweep]
        self._for_masks: Callable[..., Inversion] = lru_cache(maxsize=4)(self._build)

    def _build(self, *masks: bytes) -> Inversion:
        rigs = [
            with_mask(rig, np.frombuffer(mask, dtype=bool).reshape(rig.shape))
            for rig, mask in zip((scans.acquisition for scans in self._sweep), masks, strict=True)
        ]
        with _checks.without_warnings():  # the scan is named in a warning of its own
            return self._inversion.for_rigs(rigs)

    def __call__(self, start: int, stop: int) -> Outcome:
        """Return the outcome on the CPU, with `valid` False and NaN for each unusable scan."""
        data = [scans.read(start, stop) for scans in self._sweep]
        # One pass finds the scans that need a closer look.
        sums = [
            (one if measured.all() else one[:, measured]).flatten(1).sum(1).abs()
            for one, measured in zip(data, self._measured, strict=True)
        ]
        valid = (torch.stack(sums) < _LARGEST).all(dim=0)
        places = valid.nonzero().flatten().tolist()
        sound = data if valid.all() else [one[valid] for one in data]
        found = self._inversion(sound, [start + place for place in places])
        outcome = Outcome(
            {key: _scatter(value.cpu(), valid) for key, value in found.arrays.items()}
        )
        for own_place, place in enumerate(places):
            outcome.take_words(place, found, own_place)
        for index in (~valid).nonzero().flatten().tolist():
            if (own := self._with_gaps([one[index] for one in data], start + index)) is not None:
                valid[index] = True
                outcome.take_words(index, own, 0)
                for key, value in own.arrays.items():
                    outcome.arrays[key][index] = value[0].cpu()
        self._tell(outcome, start)
        for index in (~valid).nonzero().flatten().tolist():
            outcome.doubts[index] = ["the scan is unusable, so its results are NaN."]
        outcome.arrays["valid"] = valid
        return outcome

    def _tell(self, outcome: Outcome, start: int) -> None:
        """Warn of each scan's doubts. With no verdict, the first batch speaks for the stack."""
        for index, doubts in sorted(outcome.doubts.items()):
            for doubt in ([] if self._silent else doubts) + outcome.warnings.get(index, []):
                _checks.warn(f"{self._sweep[-1].name(start + index)}: {doubt}")
        self._silent |= "misfit" not in outcome.arrays and any(outcome.doubts.values())

    def _with_gaps(self, scans: list[Tensor], number: int) -> Outcome | None:
        present, lacking, name = [], 0, self._sweep[-1].name(number)
        for scan, measured in zip(scans, self._measured, strict=True):
            present.append(~scan.isnan() & measured)
            lacking += int(measured.sum() - present[-1].sum())
            if (
                2 * present[-1].sum() < measured.sum()
                or not scan[present[-1]].abs().sum() < _LARGEST
            ):
                _checks.warn(f"{name} is mostly NaN or holds infinity, so its results are NaN.")
                return None
        try:
            inversion = self._for_masks(*(one.numpy().tobytes() for one in present))
            own = inversion([scan[None] for scan in scans], [number])
        except ValueError as error:
            _checks.warn(f"{name} has gaps of its own, and its results are NaN: {error}")
            return None
        _checks.warn(f"{name} has NaN in {lacking} entries, and is inverted without them.")
        return own


def _scatter(values: Tensor, sound: Tensor) -> Tensor:
    if sound.all():
        return values
    blank = False if values.dtype == torch.bool else torch.nan
    result = values.new_full((len(sound), *values.shape[1:]), blank)
    result[sound] = values
    return result
