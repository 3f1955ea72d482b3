"""Score and draw the Institut Fresnel's measurements in a folder: sweeps, and 4 GHz alone.

python train/score_fresnel.py FOLDER
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

import torchprolate as tp
from torchprolate.metrics import SCORE_SIZE, relative_error
from torchprolate.plotting import draw, mark_as_doubted, panels, save_figure
from torchprolate.scattering import Disc
from torchprolate.scattering.analysis import analysis_for

# The published geometry, in metres, as (x, y, radius, q). The lone rod's place is fitted.
FOAM = 0, 0, 0.04, 0.45
TARGETS: dict[str, list[Any]] = {
    "FoamDielExtTM.exp": [FOAM, (-0.0555, 0, 0.0155, 2)],
    "FoamDielExtTE.exp": [FOAM, (-0.0555, 0, 0.0155, 2)],
    "FoamDielIntTM.exp": [FOAM, (-0.005, 0, 0.0155, 2)],
    "dielTM_dec8f.exp": [(0.0013, 0.026, 0.015, 2)],
    "dielTM_dec4f.txt": [(0.0013, 0.026, 0.015, 2)],
}
# The metal rectangles are 12.7 by 25.4 mm. Their places and their long sides, along y, are fitted.
METALS = {"rectTM_cent.txt": (-0.005, -0.0075), "rectTE_8f.txt": (0.001, -0.007)}
EDGE = 0.006  # pixels this close to an edge are not scored
METHODS: tuple[dict[str, Any], ...] = (
    {},
    {"model": "fresnel-4ghz"},
    {"model": "fresnel-4ghz", "sharpen": True},
    {"auto": True},
)


def material_errors(result: tp.Result, discs: list[Any]) -> dict[float, float]:
    """Return the root mean square error within each material, by its nominal contrast."""
    places = result.x.numpy() + 1j * result.y.numpy()[:, None]
    truth, scored = np.zeros(places.shape), abs(places) < float(result.x[-1])
    for x, y, radius, contrast in discs:
        depth = radius - abs(places - complex(x, y))
        truth[depth > 0], scored = contrast, scored & (abs(depth) > EDGE)
    squares = abs(result.image.numpy() - truth) ** 2
    return {float(q): float(squares[scored & (truth == q)].mean() ** 0.5) for q in np.unique(truth)}


def overlap(result: tp.Result, x: float, y: float) -> float:
    """Return the intersection over the union of the obstacle and the rectangle about (x, y)."""
    truth = ((result.x - x).abs() < 0.00635) & ((result.y - y).abs() < 0.0127)[:, None]
    found = torch.zeros_like(truth) if result.obstacle is None else result.obstacle > 0.5
    return float((truth & found).sum() / (truth | found).sum())


def sweeps(folder: Path) -> None:
    figure, axes = panels(2, 4, "The Institut Fresnel's targets, by --auto; lengths in metres")
    axes[1, 3].remove()
    for one, name in zip(axes.ravel(), [*TARGETS, *METALS], strict=False):
        began = time.perf_counter()
        result = tp.reconstruct(folder / name, auto=True, fit_gain=name in TARGETS)
        score: Any = (
            overlap(result, *METALS[name])
            if name in METALS
            else material_errors(result, TARGETS[name])
        )
        print(
            f"{name}: {score} in {time.perf_counter() - began:.0f} s; {result.steps[-1]}",
            flush=True,
        )
        shown = ("Re q", result.image) if result.obstacle is None else ("obstacle", result.obstacle)
        draw(one, shown[1], float(result.x[-1]), f"{Path(name).stem}, {shown[0]}")
        if result.obstacle is not None:
            figure.axes[-1].set_ylabel("share of each pixel")
        if not result.trusted:
            mark_as_doubted(one)
    save_figure(figure, "fresnel.png")


def at_4_ghz(folder: Path) -> None:
    analysis = analysis_for(tp.HybridInverse.from_pretrained("fresnel-4ghz").inverse)
    for name in ("FoamDielExtTM.exp", "FoamDielIntTM.exp", "dielTM_dec8f.exp"):
        path, discs = folder / name, TARGETS[name]
        (*centre, radius, contrast), *rest = discs
        target = Disc(radius, contrast, (centre[0], centre[1])) * 1
        for x, y, own, inner in rest:
            target += Disc(own, inner - contrast * (abs(x) < radius), (x, y))
        truth, scan = torch.from_numpy(target.image(SCORE_SIZE, 0.08)), tp.load(path, frequency=4e9)
        for method in METHODS:
            result = tp.reconstruct(scan, radius=0.08, cutoff=0.2, size=SCORE_SIZE, **method)
            first = relative_error(result.coefficients, analysis(target))
            print(
                f"{name}, 4 GHz, {method}: {first:.3f} / "
                f"{relative_error(result.image, truth, 2):.3f}"
            )


if __name__ == "__main__":
    given = Path(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
    sweeps(given)
    at_4_ghz(given)
