"""The sizes of a run's batches, which bound the work that an interruption can lose."""

import time
from collections.abc import Iterator

_SECONDS = 3.0  # that a batch should take; shorter ones would share too little of their work
_FIRST_SIZE, _MOST_GROWTH = 2, 8


class Pace:
    """Cuts a stack into batches of at most `most` scans.

    If the run `is_slow`, each batch is sized to take a few seconds, by the time that the caller
    spent on the one before.
    """

    def __init__(self, most: int, is_slow: bool) -> None:
        self._most, self._is_slow = most, is_slow
        self._size = min(most, _FIRST_SIZE) if is_slow else most

    def batches(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Yield the first scan of each batch, and one past its last."""
        while start < stop:
            size, began = min(self._size, stop - start), time.monotonic()
            yield start, start + size
            start += size
            if self._is_slow:
                fitting = int(size * _SECONDS / max(time.monotonic() - began, 1e-6))
                self._size = max(1, min(fitting, _MOST_GROWTH * self._size, self._most))
