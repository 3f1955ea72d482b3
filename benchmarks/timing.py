"""Timing that the benchmarks share."""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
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


def run_peer(python: str, name: str, **arrays: Any) -> dict[str, np.ndarray]:
    """Pass arrays through a script of peers/, in that peer's own environment."""
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "given.npz"), Path(folder, "made.npz")
        np.savez(given, **arrays)
        subprocess.check_call([python, Path(__file__).parent / "peers" / name, given, made])
        return dict(np.load(made))
