"""Running an inversion over a stack in batches, so that a bad scan spoils only itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Protocol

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
        doubts: Likewise, its warnings.
    """

    arrays: dict[str, Tensor]
    steps: dict[int, list[str]] = field(default_factory=dict)
    doubts: dict[int, list[str]] = field(default_factory=dict)


class Inversion(Protocol):
    """Maps complex ``(scans, observation, incidence)``, one for each wavenumber, to an outcome."""

    @property
    def layer(self) -> LowRankInverse:
        """The layer whose modes and pixels the outcome has."""

    def __call__(self, data: Sequence[Tensor]) -> Outcome: ...

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Inversion":
        """Return the same inversion for other masks."""


class StackInversion:
    """Applies an inversion to batches, and builds another for a scan with gaps of its own."""

    def __init__(self, inversion: Inversion, sweep: Sequence[Scans]) -> None:
        self._inversion, self._sweep = inversion, sweep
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
        found = self._inversion(data if valid.all() else [one[valid] for one in data])
        places = valid.nonzero().flatten().tolist()
        outcome = Outcome(
            {key: _scatter(value.cpu(), valid) for key, value in found.arrays.items()},
            *(
                {places[j]: lines for j, lines in one.items()}
                for one in (found.steps, found.doubts)
            ),
        )
        for index in (~valid).nonzero().flatten().tolist():
            name = self._sweep[-1].name(start + index)
            if (own := self._with_gaps([one[index] for one in data], name)) is not None:
                valid[index] = True
                outcome.steps[index], outcome.doubts[index] = (
                    own.steps.get(0, []),
                    own.doubts.get(0, []),
                )
                for key, value in own.arrays.items():
                    outcome.arrays[key][index] = value[0].cpu()
        for index, doubts in sorted(outcome.doubts.items()):
            for doubt in doubts:
                _checks.warn(f"{self._sweep[-1].name(start + index)}: {doubt}")
        outcome.arrays["valid"] = valid
        return outcome

    def _with_gaps(self, scans: list[Tensor], name: str) -> Outcome | None:
        present, lacking = [], 0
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
            own = inversion([scan[None] for scan in scans])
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
