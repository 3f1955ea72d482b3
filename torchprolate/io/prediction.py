"""Running a layer or a model over the scans of a file, so that a bad scan spoils only itself."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from .. import _checks
from ..acquisition import Acquisition
from .scans import Scans

# From complex (scans, observation, incidence) to named arrays with the same first axis.
Inversion = Callable[[Tensor], dict[str, Tensor]]
_LARGEST = 1e18  # its square still fits in float32


class StackInversion:
    """Applies an inversion to batches, and builds another for a scan with gaps of its own.

    Args:
        inversion: For scans that have every entry that the stack's acquisition measures.
        scans: The stack.
        build: Makes the inversion for another acquisition.
    """

    def __init__(
        self,
        inversion: Inversion,
        scans: Scans,
        build: Callable[[Acquisition], Inversion],
    ) -> None:
        self._inversion, self._scans, old = inversion, scans, scans.acquisition
        self._measured = torch.tensor(old.measured)

        @lru_cache(maxsize=4)
        def for_mask(mask: bytes) -> Inversion:
            measured = np.frombuffer(mask, dtype=bool).reshape(old.shape)
            with _checks.without_warnings():  # the scan is named below
                return build(
                    Acquisition(
                        old.observation,
                        old.incidence,
                        old.receiver_radius,
                        old.source_radius,
                        measured,
                    )
                )

        self._for_mask = for_mask

    def __call__(self, start: int, stop: int) -> dict[str, Tensor]:
        """Return the results on the CPU, with `valid` False and NaN for each unusable scan."""
        data = self._scans.read(start, stop)
        # One pass finds the scans that need a closer look.
        sums = (data if self._measured.all() else data[:, self._measured]).flatten(1).sum(1)
        sound = sums.abs() < _LARGEST
        results = self._inversion(data if sound.all() else data[sound])
        results = {key: value.cpu() for key, value in results.items()}
        valid = sound.clone()
        if not sound.all():
            results = {key: _scatter(value, sound) for key, value in results.items()}
        for index in (~sound).nonzero().flatten().tolist():
            scan, name = data[index], self._scans.name(start + index)
            present = ~scan.isnan() & self._measured
            lacking = int((self._measured & ~present).sum())
            if 2 * lacking > self._measured.sum() or not (scan[present].abs().sum() < _LARGEST):
                _checks.warn(f"{name} is mostly NaN or holds infinity, so its results are NaN.")
                continue
            try:
                own = self._for_mask(present.numpy().tobytes())(scan[None])
            except ValueError as error:
                _checks.warn(f"{name} has gaps of its own, and its results are NaN: {error}")
                continue
            _checks.warn(f"{name} has NaN in {lacking} entries, and is inverted without them.")
            valid[index] = True
            for key, value in own.items():
                results[key][index] = value[0].cpu()
        return results | {"valid": valid}


def _scatter(values: Tensor, sound: Tensor) -> Tensor:
    result = values.new_full((len(sound), *values.shape[1:]), torch.nan)
    result[sound] = values
    return result
