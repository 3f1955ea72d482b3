"""Speed against any git revision, in one process: `--revision HEAD~3`; `--fits 1` for refine."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from revisions import FIRST_RELEASE, package_at
from scenes import at_phase, far_field, shape
from timing import best, once, options
from torch import Tensor

import torchprolate as tp
from torchprolate.metrics import relative_error

Work = Callable[[], Tensor]
REFERENCE = Path(__file__).resolve().parent.parent / "tests" / "reference" / "scenes"


def images(count: int, pixels: int) -> Tensor:
    """Return scenes that fill the disk, so that the solver can skip little."""
    drawn = [shape("three discs", np.random.default_rng(j)).image(pixels) for j in range(count)]
    return 0.3 * torch.from_numpy(np.stack(drawn)).to(torch.complex64)


def quick_work(package: Any, scenes: Tensor, data: Tensor, large: Tensor) -> dict[str, Work]:
    model = package.HybridInverse.from_pretrained("general-k16", 100)
    solver = package.Scattering(60.0, 140)
    return {
        "general-k16, one scan": lambda: model(data[0]).image,
        "general-k16, 64 scans": lambda: model(data).image,
        "data_misfit, 64 scans": lambda: package.data_misfit(model.inverse, 1.1 * data, scenes),
        "the solver at kR = 60": lambda: solver(large),
    }


@torch.no_grad()
def compare_quick(earlier: Any) -> None:
    scenes, large = images(64, 64), images(1, 256)[0] / 3
    inputs = scenes, tp.Scattering(16.0, 100)(scenes), large
    theirs, ours = quick_work(earlier, *inputs), quick_work(tp, *inputs)
    for name, work in ours.items():
        before, now = best(theirs[name], work, rounds=100 if "one scan" in name else 9)
        change = relative_error(work().flatten(), theirs[name]().flatten())
        print(
            f"{name}: {1e3 * before:.3g} ms, now {1e3 * now:.3g} ms, {before / now:.2f} times "
            f"faster; the result differs by {change:.1e}"
        )


def report_fit(name: str, fit: Callable[[], Any], truth: Tensor) -> None:
    results = []
    seconds = once(lambda: results.append(fit()))
    error = relative_error(results[0].image, truth, 2).mean()
    print(f"{name}: {seconds:.3g} s, contrast error {error:.3f}", flush=True)


def compare_fits(earlier: Any) -> None:
    files = [np.load(path) for path in sorted(REFERENCE.glob("*.npz"))]
    data = torch.from_numpy(np.stack([file["far_field"] for file in files]))
    truth = np.stack([tp.scattering.PixelImage(file["contrast"]).image(96) for file in files])
    for label, package in (("now", tp), ("earlier", earlier)):
        model = package.HybridInverse.from_pretrained("general-k16", 56, 96)
        fit = partial(package.refine, model.inverse, data, model(data).image, progress=False)
        report_fit(f"nine reference scenes, {label}", fit, torch.from_numpy(truth))
    for size, packages in ((45, {"now": tp, "earlier": earlier}), (75, {"now": tp})):
        scene = at_phase(shape("three discs", np.random.default_rng(0)), size, 2)
        data = far_field(scene, size, 0.02, 0).data
        for label, package in packages.items():
            layer = package.LowRankInverse(float(size), len(data), image_size=4 * size)
            fit = partial(package.refine, layer, data, progress=False)
            report_fit(f"kR = {size}, {label}", fit, torch.from_numpy(scene.image(4 * size)))


if __name__ == "__main__":
    chosen = options(__doc__, revision=FIRST_RELEASE, fits=0)
    (compare_fits if chosen.fits else compare_quick)(package_at(chosen.revision))
