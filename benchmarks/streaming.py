"""Peak memory and time of `torchprolate reconstruct` on HDF5 stacks of 100² scans. Unix only."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from torchprolate.scattering import born_far_field, phantom


def measure(folder: Path, count: int) -> tuple[float, float]:
    """Return the peak resident memory, in the system's unit, and the seconds."""
    scan = born_far_field(phantom("ship"), 15, 100).numpy().astype(np.complex64)
    with h5py.File(folder / "in.h5", "w") as file:
        file["wavenumber"] = 15
        stack = file.create_dataset("far_field", (count, 100, 100), scan.dtype)
        for start in range(0, count, 100):
            stack[start : start + 100] = np.tile(scan, (100, 1, 1))
    command = [sys.executable, "-m", "torchprolate", "reconstruct", "in.h5", "--output", "out.h5"]
    began = time.perf_counter()
    process = subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    return usage.ru_maxrss, time.perf_counter() - began


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        results = {count: measure(Path(scratch), count) for count in (1000, 5000, 10_000, 20_000)}
    for count, (memory, seconds) in results.items():
        print(
            f"{count} scans: {memory / results[1000][0]:.2f} times the memory of 1000, "
            f"{seconds:.1f} s"
        )
