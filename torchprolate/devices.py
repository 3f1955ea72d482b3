"""The same work on a device and on the CPU: whether the results agree, and how fast each is."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from . import _arguments
from .acquisition import Acquisition
from .findings import collecting, flag
from .hybrid.model import HybridInverse
from .hybrid.weights import GENERAL_MODEL
from .inverse.layer import LowRankInverse
from .io.writers import save_arrays
from .measurement.record import Measurement
from .metrics import relative_error
from .prolate.ball import sphere_rule
from .run.refinement import refine
from .run.running import reconstruct
from .scattering import Scattering, phantom
from .sharpening.methods import sharpen
from .unrolled.model import UnrolledInverse
from .unrolled.weights import SHIPPED_MODEL
from .volumes.ball import BallInverse
from .volumes.spheres import turning_cell

_SECONDS = 0.3  # for which each task is repeated
# Accelerators may convolve with ten bits (TF32), and a fit may stop a step sooner.
_TOLERANCES = {
    "refinement": 0.05,
    "--auto": 0.05,
    "volume": 0.05,
    "learned sharpener": 0.01,
    "unrolled model": 0.02,
}
_TOLERANCE = 2e-3
_CELL_TURNS, _CELL_PIXELS = 8, 20


class Row(NamedTuple):
    """One task's batch, scans a second on the device and on the CPU, and relative difference."""

    name: str
    batch: int
    rate: float
    cpu_rate: float
    difference: float

    @property
    def agrees(self) -> bool:
        return self.difference <= _TOLERANCES.get(self.name, _TOLERANCE)


def _tasks(
    device: torch.device, images: Tensor, data: Tensor, cell: Path
) -> dict[str, Callable[[], Tensor]]:
    model = HybridInverse.from_pretrained("general-k16", 64, device=device)
    general = HybridInverse.from_pretrained(GENERAL_MODEL, 64, wavenumber=16.0, device=device)
    unrolled = UnrolledInverse.from_pretrained(SHIPPED_MODEL, 64, wavenumber=16.0, device=device)
    layer, solver = model.inverse, Scattering(16.0, 64, device=device)
    images, data, few = images.to(device), data.to(device), max(1, len(data) // 16)
    coefficients, starts = model(data)
    scans = Measurement(data[: max(1, len(data) // 4)].cpu(), 16.0, layer.acquisition)
    half_circle = np.linspace(0, np.pi, 96)
    half = Acquisition(half_circle, half_circle)  # too large for a dense pseudo-inverse
    damped = LowRankInverse(32.0, half, device=device)
    half_data = damped.born(damped.analyze(images[:few]))
    directions = sphere_rule(20)[0]
    ball = BallInverse(4.0, directions, directions, image_size=16, device=device)
    ball_data = ball.born(torch.ones(few, len(ball.basis), device=device))
    return {
        "fixed layer": lambda: layer(data).image,
        "damped layer": lambda: damped(half_data).image,
        "ball": lambda: ball(ball_data).image.flatten(1, 2),
        "hybrid model": lambda: model(data).image,
        "general model": lambda: general(data).image,
        "unrolled model": lambda: unrolled(data[:few]).image,
        "learned sharpener": lambda: sharpen(layer, coefficients, method="learned"),
        "solver": lambda: solver(images),
        "refinement": lambda: (
            refine(layer, data[:few], starts[:few], iterations=3, progress=False).image
        ),
        "--auto": lambda: reconstruct(scans, auto=True, radius=1.0, device=device).image,
        "volume": lambda: reconstruct(cell, auto=True, device=device).image.flatten(0, 1)[None],
    }


def _timed(task: Callable[[], Tensor]) -> tuple[Tensor, float]:
    """Return a task's result, and its scans a second. Reading a value waits for the device."""
    result, began, calls = task().cpu(), time.perf_counter(), 0
    while not calls or time.perf_counter() - began < _SECONDS:
        task().flatten()[0].item()
        calls += 1
    return result, calls * len(result) / (time.perf_counter() - began)


@torch.no_grad()
def compare_device(device: torch.device, batch: int) -> Iterator[Row]:
    """Yield a row for each kind of work."""
    scales = torch.linspace(0.1, 0.5, _arguments.count(flag("batch_size"), batch, 2**16))
    images = scales[:, None, None] * torch.from_numpy(phantom("ship").image(64)).to(torch.complex64)
    data, cpu = Scattering(16.0, 64)(images), torch.device("cpu")
    with TemporaryDirectory() as folder:
        save_arrays(cell := Path(folder, "cell.npz"), turning_cell(_CELL_TURNS, _CELL_PIXELS))
        with collecting():  # how well these small problems are solved is not the point
            references, tasks = (_tasks(place, images, data, cell) for place in (cpu, device))
        for name, task in tasks.items():
            with collecting():
                result, rate = _timed(task)
                expected, cpu_rate = (
                    (references[name](), rate) if device == cpu else _timed(references[name])
                )
            yield Row(name, len(result), rate, cpu_rate, float(relative_error(result, expected, 3)))
