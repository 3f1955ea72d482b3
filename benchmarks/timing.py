"""Timing that the benchmarks share."""

import argparse
import time
from collections.abc import Callable

import torch


def options(description: str | None, **defaults: float | str) -> argparse.Namespace:
    """Parse --threads, --device and a flag for each default, and apply the threads."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--threads", type=int, default=torch.get_num_threads())
    parser.add_argument("--device", default="cuda" if torch.cuda.is_available() else "cpu")
    for name, value in defaults.items():
        parser.add_argument(f"--{name}", type=type(value), default=value)
    chosen = parser.parse_args()
    torch.set_num_threads(chosen.threads)
    print(f"torch {torch.__version__}, {chosen.device}, {chosen.threads} thread(s)")
    return chosen


def once(function: Callable[[], object]) -> float:
    """Return the seconds of one call, with whatever it leaves queued on a GPU."""
    began = time.perf_counter()
    function()
    if torch.cuda.is_available():
        torch.cuda.synchronize()
    return time.perf_counter() - began


def best(*functions: Callable[[], object], rounds: int = 7) -> list[float]:
    """Return each function's best time. They take turns, so that all meet the same machine."""
    times = [
        [once(function) for function in functions for _ in range(2)][1::2] for _ in range(rounds)
    ]
    return [min(column) for column in zip(*times, strict=True)]
