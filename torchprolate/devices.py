"""The same work on a device and on the CPU: whether the results agree, and how fast each is."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from . import _arguments
from .findings import flag
from .hybrid.model import HybridInverse
from .measurement.record import Measurement
from .metrics import relative_error
from .run.refinement import refine
from .run.running import reconstruct
from .scattering import Scattering, phantom
from .sharpening.methods import sharpen

_SECONDS = 0.3  # for which each task is repeated
# Accelerators may multiply with ten bits (TF32), and an iteration may stop a step sooner.
_TOLERANCES = {"refinement": 0.05, "--auto": 0.05, "hybrid model": 0.01, "learned sharpener": 0.01}
_TOLERANCE = 2e-3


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


def _tasks(device: torch.device, images: Tensor, data: Tensor) -> dict[str, Callable[[], Tensor]]:
    model = HybridInverse.from_pretrained("general-k16", 64, device=device)
    layer, solver = model.inverse, Scattering(16.0, 64, device=device)
    images, data, few = images.to(device), data.to(device), max(1, len(data) // 16)
    coefficients, starts = model(data)
    scans = Measurement(data[: max(1, len(data) // 4)].cpu(), 16.0, layer.acquisition)
    return {
        "fixed layer": lambda: layer(data).image,
        "hybrid model": lambda: model(data).image,
        "learned sharpener": lambda: sharpen(layer, coefficients, method="learned"),
        "solver": lambda: solver(images),
        "refinement": lambda: (
            refine(layer, data[:few], starts[:few], iterations=3, progress=False).image
        ),
        "--auto": lambda: reconstruct(scans, auto=True, radius=1.0, device=device).image,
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
    references = _tasks(cpu, images, data)
    for name, task in _tasks(device, images, data).items():
        result, rate = _timed(task)
        expected, cpu_rate = (
            (references[name](), rate) if device == cpu else _timed(references[name])
        )
        yield Row(name, len(result), rate, cpu_rate, float(relative_error(result, expected, 3)))
