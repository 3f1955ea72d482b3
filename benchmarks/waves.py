"""TE, density, metal and magnitudes: the solver against the series, and `--auto` on exact data."""

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scenes import errors, overlap
from timing import best, options

import torchprolate as tp
from torchprolate.measurement.calibration import direct_wave
from torchprolate.scattering import Disc, add_noise, cylinder_far_field
from torchprolate.scattering.scenes import random_discs

PAIR = [Disc(0.27, 1.0, (-0.3, 0.35)), Disc(0.3, 0.45, (0.35, -0.2))]
SWEEP, RIG = (3.0, 6.0, 9.0), tp.Acquisition(36, 36)


def solver(count: int) -> None:
    for k in (4.0, 8.0, 16.0):
        te, scalar, found = tp.Scattering(k, 64, equation="te"), tp.Scattering(k, 64), []
        for number in range(count):
            discs = random_discs(np.random.default_rng([10, number]), max_contrast=2.0)
            exact = cylinder_far_field(discs, k, 64, "te")
            found.append(float((te(sum(discs[1:], discs[0])) - exact).norm() / exact.norm()))
        image = torch.from_numpy(sum(PAIR[1:], PAIR[0] + Disc(0.95, 0.1)).image(96))
        slow, fast = best(lambda s=te, q=image: s(q), lambda s=scalar, q=image: s(q))  # type: ignore[misc]
        print(
            f"TE at kR = {k:g}: median error {np.median(found):.4f}, worst {max(found):.4f}; "
            f"{slow / fast:.1f} times the cost"
        )


def automatic(
    discs: list[Disc], wavenumbers: tuple[float, ...], equation: str, **material: Any
) -> tp.Result:
    exact = (cylinder_far_field(discs, k, RIG, equation, **material) for k in wavenumbers)
    noisy = (add_noise(data, 0.03, "additive", seed=j) for j, data in enumerate(exact))
    sweep = [tp.Measurement(data, k, RIG) for data, k in zip(noisy, wavenumbers, strict=True)]
    return tp.reconstruct(sweep, auto=True, equation=equation)


def magnitudes() -> tp.Result:
    rig, random = tp.Acquisition(48, 24, 2.6, 3.0), np.random.default_rng(0)
    incident = direct_wave(8.0, rig)[0]
    total = abs(incident + cylinder_far_field(PAIR, 8.0, rig).numpy()) * random.normal(
        1, 0.005, rig.shape
    )
    geometry: dict[str, Any] = {"wavenumber": 8.0, "receiver_radius": 2.6, "source_radius": 3.0}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            path := Path(folder, "a.npz"),
            total_magnitude=total,
            incident_magnitude=abs(incident),
            **geometry,
        )
        return tp.reconstruct(path, auto=True)


def main() -> None:
    solver(options(__doc__, count=30).count)
    warnings.simplefilter("ignore", tp.ProlateWarning)
    scene = PAIR[0] + PAIR[1]
    print(
        "TE at one frequency: {:.3f} / {:.3f}".format(
            *errors(automatic(PAIR, (9.0,), "te"), scene, 9)
        )
    )
    print("magnitudes: {:.3f} / {:.3f}".format(*errors(magnitudes(), scene, 8)))
    shapes = [Disc(one.radius, 1, (one.centre.real, one.centre.imag)) for one in PAIR]
    tissue = [
        Disc(d.radius, q, (d.centre.real, d.centre.imag))
        for d, q in zip(PAIR, (0.1, -0.12), strict=True)
    ]
    result = automatic(tissue, (*SWEEP, 12.0), "acoustic", density=[0.92, 1.2])
    assert result.density is not None
    grid = len(result.x), float(result.x[-1] + (result.x[1] - result.x[0]) / 2)
    for name, found, values in (
        ("contrast", result.image, (0.1, -0.12)),
        ("density", result.density - 1, (-0.08, 0.2)),
    ):
        truth = (shapes[0] * values[0] + shapes[1] * values[1]).image(*grid)
        print(f"sound, {name}: {np.linalg.norm(found.numpy() - truth) / np.linalg.norm(truth):.3f}")
    for equation in ("scalar", "te"):
        result = automatic(PAIR, SWEEP, equation, metal=[True, False])
        print(f"metal, {equation}: overlap {overlap(result, shapes[0]):.2f}, {result.steps[-1]}")
    scan = tp.Measurement(cylinder_far_field(PAIR, 16.0, 64), 16.0, tp.Acquisition(64, 64))
    began = time.perf_counter()
    tp.reconstruct(scan, outline=True, radius=1.0)
    print(f"--outline at kR = 16: {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    main()
