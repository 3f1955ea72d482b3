"""Score general-k16, or the model named on the command line, on the reference scenes.

`torchprolate evaluate` gives the scores on simulated scenes.
"""

import sys
from pathlib import Path

import numpy as np
import torch

import torchprolate as tp
from torchprolate import evaluation
from torchprolate.metrics import SCORE_SIZE, relative_error
from torchprolate.scattering import PixelImage

FOLDER = Path(__file__).resolve().parent.parent / "tests" / "reference" / "scenes"


def reference_scenes(layer: tp.LowRankInverse) -> tuple[list[str], evaluation.Scenes]:
    files = {path.stem: np.load(path) for path in sorted(FOLDER.glob("*.npz"))}
    pairs = (
        (torch.from_numpy(file["far_field"]), PixelImage(file["contrast"]))
        for file in files.values()
    )
    return list(files), evaluation.collect(layer, pairs)


@torch.no_grad()
def main(name: str = "general-k16") -> None:
    model = tp.HybridInverse.from_pretrained(name, 56, SCORE_SIZE)
    files, scenes = reference_scenes(model.inverse)
    errors = evaluation.scene_errors(model, scenes, 0.0, sharpened=True)
    refined = tp.refine(model.inverse, scenes.data, model(scenes.data).image)
    both = (
        relative_error(refined.coefficients, scenes.coefficients),
        relative_error(refined.image, scenes.images, 2),
    )
    errors["refined"] = torch.stack(both, dim=1)
    table = torch.stack(list(errors.values()), dim=1)
    print(f"| scene | {' | '.join(errors)} |")
    for scene, row in (*zip(files, table, strict=True), ("mean", table.mean(dim=0))):
        print(f"| {scene} | {' | '.join(f'{first:.3f} / {second:.3f}' for first, second in row)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
