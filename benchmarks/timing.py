"""Timing that the benchmarks share."""

import argparse
import resource
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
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


def _measured(threads: int, function: Callable[..., dict[str, Any]], *arguments: Any) -> Any:
    torch.set_num_threads(threads)
    warnings.simplefilter("ignore", UserWarning)
    began = time.perf_counter()
    found = function(*arguments)
    seconds, status = time.perf_counter() - began, Path("/proc/self/status")
    if status.exists():  # unlike ru_maxrss, it holds nothing of the parent's
        kilobytes = int(status.read_text().split("VmHWM:")[1].split()[0])
    else:
        kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return found | {"seconds": seconds, "GiB": kilobytes / 2**20}


def in_own_process(
    threads: int, function: Callable[..., dict[str, Any]], *arguments: Any
) -> dict[str, Any]:
    """Return a function's results, with the `seconds` and the peak memory in `GiB` that it took."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measured, threads, function, *arguments).result()


def run_peer(python: str, name: str, **arrays: Any) -> dict[str, Any]:
    """Pass arrays through a script of peers/, in that peer's own environment."""
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "given.npz"), Path(folder, "made.npz")
        np.savez(given, **arrays)
        subprocess.check_call([python, Path(__file__).parent / "peers" / name, given, made])
        return dict(np.load(made))
