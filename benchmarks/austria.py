"""The Austria profile on the rig of Wei and Chen, with 5% additive noise. `--peer` adds eispy2d."""

import time
import warnings
from typing import Any

import numpy as np
import torch
from scenes import errors, image_errors, on_grid
from timing import options, run_peer

import torchprolate as tp
from torchprolate.plotting import comparison_figure, mark_as_doubted, save_figure
from torchprolate.scattering import Disc, add_noise

K, RIG, PERMITTIVITIES = 8.378, tp.Acquisition(32, 16, 3.0, 3.0), (1.5, 2, 2.5, 3, 3.5, 4)
RING = Disc(0.6, 1, (0, -0.2)) + Disc(0.3, -1, (0, -0.2))
AUSTRIA = RING + Disc(0.2, 1, (0.3, 0.6)) + Disc(0.2, 1, (-0.3, 0.6))


def main() -> None:
    chosen = options(__doc__, peer="", iterations=200, seed=0)
    solver = tp.Scattering(K, RIG, resolution=3.0, dtype=torch.float64)
    scenes = [AUSTRIA * (epsilon - 1) for epsilon in PERMITTIVITIES]
    scans = [add_noise(solver(one), 0.05, "additive", seed=chosen.seed) for one in scenes]
    rows: dict[str, list[Any]] = {"truth": [one.image(96) for one in scenes], "--auto": []}
    is_trusted = []
    for epsilon, scene, scan in zip(PERMITTIVITIES, scenes, scans, strict=True):
        began = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tp.ProlateWarning)
            result = tp.reconstruct(tp.Measurement(scan, K, RIG), auto=True)
        seconds, (first, second) = time.perf_counter() - began, errors(result, scene, K)
        print(f"ε = {epsilon}: {first:.3f} / {second:.3f} in {seconds:.1f} s; {result.steps[-1]}")
        is_trusted.append(bool(result.trusted))
        rows["--auto"].append(on_grid(result, 96))
    if chosen.peer:
        given = {"data": np.stack(scans), "k": K, "iterations": chosen.iterations}
        made, rows["eispy2d's best"] = run_peer(chosen.peer, "run_eispy2d.py", **given), []
        for scene, images, times in zip(scenes, made["images"], made["seconds"], strict=True):
            tripled = torch.from_numpy(np.nan_to_num(images).repeat(3, 1).repeat(3, 2))
            scores = [image_errors(image, scene, K) for image in tripled]
            cells = zip(made["names"], scores, times, strict=True)
            print("; ".join(f"{n} {a:.3f} / {b:.3f} in {t:.0f} s" for n, (a, b), t in cells))
            rows["eispy2d's best"].append(tripled[scores.index(min(scores))])
    title = f"Austria at ε = {', '.join(map(str, PERMITTIVITIES))}"
    figure = comparison_figure(rows, 1.0, title)
    for panel, trusted in zip(figure.axes[len(scenes) :], is_trusted, strict=False):
        if not trusted:
            mark_as_doubted(panel)
    save_figure(figure, "austria.png")


if __name__ == "__main__":
    main()
