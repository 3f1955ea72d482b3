"""Stopping a trainer between two steps when a signal comes, so that no finished work is lost."""

import signal
import threading
from typing import Any

import lightning

_SIGNALS = "SIGTERM", "SIGINT", "SIGHUP"  # Windows lacks the last


class StopRequest:
    """Notes the first signal that asks the process to end. A second one ends it at once."""

    def __init__(self) -> None:
        self._signal: str | None = None
        self._earlier: dict[int, Any] = {}

    def listen(self) -> None:
        """Take the signals over. Call it once the trainer runs, as that sets handlers too."""
        self._signal = None
        if threading.current_thread() is not threading.main_thread():
            return  # no other thread gets signals
        for number in (getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):  # as under nohup
                self._earlier.setdefault(number, signal.signal(number, self._note))

    def release(self) -> None:
        """Give the signals back."""
        while self._earlier:
            number, handler = self._earlier.popitem()
            if signal.getsignal(number) == self._note:  # else the trainer has put back its own
                signal.signal(number, handler)

    def _note(self, number: int, _: Any) -> None:
        if self._signal is not None:
            raise KeyboardInterrupt
        self._signal = signal.Signals(number).name

    @property
    def cause(self) -> str | None:
        """The name of the signal that this process got, if any."""
        return self._signal

    def shared_cause(self, trainer: lightning.Trainer) -> str | None:
        """Return a cause if any process got a signal. All processes must ask at the same step."""
        is_asked = self._signal is not None
        if trainer.world_size > 1:
            is_asked = trainer.strategy.reduce_boolean_decision(is_asked, all=False)
        return (self._signal or "a signal to another process") if is_asked else None
