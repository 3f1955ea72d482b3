"""Speed against any git revision, in one process: `--revision HEAD~3`."""

import math
import tempfile
import time
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import h5py
import numpy as np
import torch
from revisions import package_at
from scenes import SHAPES, at_phase, far_field, shape
from timing import best, once, options

import torchprolate as tp
from torchprolate.harmonics import needed_directions
from torchprolate.metrics import relative_error
from torchprolate.prolate.quadrature import equispaced
from torchprolate.scattering import add_noise, born_far_field, phantom
from torchprolate.scattering.analysis import analysis_for


def report(name: str, before: float, now: float, remark: str) -> None:
    print(
        f"{name}: {before:.3g} s, now {now:.3g} s, {before / now:.2f} times faster; {remark}",
        flush=True,
    )


@torch.no_grad()
def modules(earlier: Any) -> None:
    images = 0.3 * torch.tensor(
        np.stack([shape("cell", np.random.default_rng(j)).image(64) for j in range(64)])
    )
    data = tp.Scattering(16.0, 100)(images)
    for name, kind, given in (
        ("the solver", "Scattering", images),
        ("the layer", "LowRankInverse", data),
    ):
        theirs, ours = (getattr(package, kind)(16.0, 100) for package in (earlier, tp))
        times = best(lambda one=theirs, x=given: one(x), lambda one=ours, x=given: one(x))  # type: ignore[misc]
        change = relative_error(ours(given)[-1].flatten(), theirs(given)[-1].flatten())
        report(f"{name}, 64 scans", times[0], times[1], f"the result differs by {change:.0e}")


@torch.no_grad()
def around_the_layer(earlier: Any, folder: Path) -> None:
    """Time a run from HDF5 to HDF5, less the time of a layer that runs on an imagined device.

    The host only waits for that device: first for no time, and then as long as one core would take.
    """
    scan, counts = born_far_field(phantom("ship", 0.01), 15, 64).numpy().astype("c8"), (512, 8704)
    for count in counts:
        with h5py.File(folder / f"{count}.h5", "w") as file:
            file.update(far_field=np.broadcast_to(scan, (count, 64, 64)), wavenumber=15.0)
    layer, batch = tp.LowRankInverse(15.0, 64), torch.tensor(scan).repeat(256, 1, 1)
    finished, (on_a_core,) = layer(batch), best(partial(layer, batch))

    def run(package: Any, count: int, seconds: float) -> None:
        def forward(*_: Any) -> Any:
            time.sleep(seconds)
            return finished

        with patch.object(package.HybridInverse, "forward", forward):
            package.reconstruct(folder / f"{count}.h5", output=folder / "out.h5")

    for seconds in (0.0, on_a_core):
        times = []
        for package, count in product((earlier, tp) * 3, counts):
            times.append(once(partial(run, package, count, seconds)))
            (folder / "out.h5").unlink()
        each = np.diff(np.reshape(times, (3, 2, 2)).min(0))[:, 0] / (counts[1] - counts[0])
        before, now = each - seconds / len(batch)
        report("around the layer, a scan", before, now, f"it takes {seconds / len(batch):.3g} s")


@torch.no_grad()
def gaps(earlier: Any, folder: Path) -> None:
    """Time the layer on a rig whose receivers cannot come within 60° of the source."""
    for kr in (30, 45):
        angles = equispaced(needed_directions(kr) + 1)
        rig = angles, angles, math.inf, math.inf, np.cos(angles[:, None] - angles) > -0.5
        scenes = [0.01 * shape(name, np.random.default_rng(kr)) for name in ("box", "cross")]
        data = torch.stack([born_far_field(scene, kr, tp.Acquisition(*rig)) for scene in scenes])
        data, times, remarks = add_noise(data, 0.02, "additive").repeat(4, 1, 1), [], []
        for package in (earlier, tp):
            began = time.perf_counter()
            layer = package.LowRankInverse(kr, package.Acquisition(*rig))
            built, found = time.perf_counter(), layer(data).coefficients
            times.append((time.perf_counter() - built) / len(data))
            truth = torch.stack(list(map(analysis_for(tp.LowRankInverse(kr, len(angles))), scenes)))
            error = relative_error(found[:2], truth).mean()
            remarks.append(f"error {error:.4f}, built in {built - began:.1f} s")
        report(f"the layer with a gap at kR = {kr}", times[0], times[1], "; now ".join(remarks))


def reconstructions(
    earlier: Any, sources: list[Any], **settings: Any
) -> tuple[list[float], list[Any]]:
    results: list[Any] = []
    pairs = zip((earlier, tp), sources, strict=True)
    times = [once(lambda p=p, s=s: results.append(p.reconstruct(s, **settings))) for p, s in pairs]  # type: ignore[misc]
    return times, [one.image for one in results]


def stack(earlier: Any, folder: Path) -> None:
    drawn = (shape(SHAPES[j % len(SHAPES)], np.random.default_rng([10, j])) for j in range(64))
    scenes = [at_phase(one, 12, 1 + j % 3) for j, one in enumerate(drawn)]
    solver = tp.Scattering(12.0, tp.Acquisition(48, 16), resolution=1.5)
    data = tp.scattering.add_noise(torch.stack([solver(one) for one in scenes]), 0.03, "additive")
    np.savez(path := folder / "stack.npz", far_field=data.numpy(), wavenumber=12.0)
    times, images = reconstructions(earlier, [path] * 2, auto=True, radius=1.0, size=96)
    truth = torch.tensor(np.stack([one.image(96) for one in scenes]))
    before, now = (relative_error(one, truth, 2).mean() for one in images)
    report("--auto, 64 scans", times[0], times[1], f"contrast error {before:.4f}, now {now:.4f}")


def sinogram(earlier: Any, folder: Path) -> None:
    """The lines are straight projections of a Gaussian, which serve to time the reader."""
    turns, places = 2 * np.pi * np.arange(500) / 500, (np.arange(1024) - 511.5) * 0.004
    lines = np.exp(1j * np.exp(-(((places - 0.2 * np.cos(turns)[:, None]) / 0.08) ** 2)))
    geometry: dict[str, Any] = {"turns": turns, "pixel_size": 0.004, "line_distance": 0.0}
    np.savez(path := folder / "sinogram.npz", sinogram=lines, wavenumber=75.0, **geometry)
    for radius in (0.4, 1.0):
        times, (before, now) = reconstructions(earlier, [path] * 2, rytov=True, radius=radius)
        name = f"--rytov, 500 × 1024, kR = {75 * radius:g}"
        report(name, times[0], times[1], f"differs by {relative_error(now, before, 2):.0e}")


@torch.no_grad()
def sizes(earlier: Any, folder: Path) -> None:
    """Time the earlier --auto against the present one, and against the general model."""
    for kr in (30, 45):
        drawn = [shape(name, np.random.default_rng([12, kr, j])) for j, name in enumerate(SHAPES)]
        scenes = [at_phase(scene, kr, (1, 3, 6)[j % 3]) for j, scene in enumerate(drawn)]
        scans = [far_field(scene, kr, 0.05, j) for j, scene in enumerate(scenes)]
        model = tp.HybridInverse.from_pretrained(
            "general", scans[0].acquisition, 128, wavenumber=kr
        )
        totals = np.zeros(3)
        for scan in scans:
            np.savez(path := folder / "scan.npz", far_field=scan.data.numpy(), wavenumber=kr)
            times, _ = reconstructions(earlier, [path] * 2, auto=True)
            totals += [*times, *best(partial(model, scan.data), rounds=2)]
        before, now, hybrid = totals / len(scans)
        report(f"--auto at kR = {kr}", before, now, f"a mean of {len(scans)} scans")
        report(f"the same against general at kR = {kr}", before, hybrid, "one scan at a time")


if __name__ == "__main__":
    chosen = options(__doc__, revision="6c9f181", only="")
    other = package_at(chosen.revision)
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as scratch:
        if chosen.only in ("", "modules"):
            modules(other)
        for work in (around_the_layer, gaps, sinogram, stack, sizes):
            if chosen.only in ("", work.__name__):
                work(other, Path(scratch))
