"""Score the Institut Fresnel's measurements in a folder: whole sweeps, and at 4 GHz alone.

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
from torchprolate.scattering import Disc
from torchprolate.scattering.analysis import analysis_for

# The published geometry, in metres, as (x, y, radius, q). The lone rod's place is fitted.
FOAM = 0, 0, 0.04, 0.45
TARGETS: dict[str, list[Any]] = {
    "FoamDielExtTM.exp": [FOAM, (-0.0555, 0, 0.0155, 2)],
    "FoamDielIntTM.exp": [FOAM, (-0.005, 0, 0.0155, 2)],
    "dielTM_dec8f.exp": [(0.0013, 0.026, 0.015, 2)],
}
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


def main(folder: str) -> None:
    analysis = analysis_for(tp.HybridInverse.from_pretrained("fresnel-4ghz").inverse)
    for name, discs in TARGETS.items():
        path, began = Path(folder) / name, time.perf_counter()
        result = tp.reconstruct(path, auto=True, fit_gain=True)
        errors = {q: round(error, 3) for q, error in material_errors(result, discs).items()}
        print(f"{name}: {errors} in {time.perf_counter() - began:.0f} s; {result.steps[-1]}")
        if name.startswith("FoamDielExt"):
            result.plot("fresnel.png")

        (*centre, radius, contrast), *rest = discs
        target = Disc(radius, contrast, (centre[0], centre[1])) * 1
        for x, y, own, inner in rest:
            target += Disc(own, inner - contrast * (abs(x) < radius), (x, y))
        truth, scan = torch.from_numpy(target.image(SCORE_SIZE, 0.08)), tp.load(path, frequency=4e9)
        for method in METHODS:
            result = tp.reconstruct(scan, radius=0.08, cutoff=0.2, size=SCORE_SIZE, **method)
            first = relative_error(result.coefficients, analysis(target))
            print(f"  4 GHz, {method}: {first:.3f} / {relative_error(result.image, truth, 2):.3f}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
