"""Score fresnel-4ghz and refinement on the Institut Fresnel's measurements in a folder.

python train/score_fresnel.py FOLDER
"""

import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import torch

import torchprolate as tp
from torchprolate import cli
from torchprolate.metrics import SCORE_SIZE, relative_error
from torchprolate.scattering import Disc
from torchprolate.scattering.analysis import analysis_for

# The published geometry, in metres. The lone rod's position is a fit to its data.
TARGETS = {
    "FoamDielExtTM.exp": Disc(0.04, 0.45) + Disc(0.0155, 2, (-0.0555, 0)),
    "FoamDielIntTM.exp": Disc(0.04, 0.45) + Disc(0.0155, 2 - 0.45, (-0.005, 0)),
    "dielTM_dec8f.exp": Disc(0.015, 2, (0.0013, 0.026)),
}
COMMON = f"--frequency 4e9 --radius 0.08 --cutoff 0.2 --size {SCORE_SIZE}"
METHODS = (
    "",
    "--model fresnel-4ghz",
    "--model fresnel-4ghz --sharpen",
    "--refine --lossless --min-contrast 0",
)


def main(folder: str) -> None:
    analysis = analysis_for(tp.HybridInverse.from_pretrained("fresnel-4ghz").inverse)
    for name, target in TARGETS.items():
        for flags in METHODS:
            with tempfile.TemporaryDirectory() as scratch, redirect_stdout(sys.stderr):
                output = f"{scratch}/out.npz"
                if cli.main(
                    [
                        "reconstruct",
                        str(Path(folder) / name),
                        *f"{COMMON} {flags}".split(),
                        "--output",
                        output,
                    ]
                ):
                    sys.exit(1)
                with np.load(output) as file:
                    result = {key: torch.from_numpy(value) for key, value in file.items()}
            first = relative_error(result["coefficients"], analysis(target))
            second = relative_error(
                result["image"], torch.from_numpy(target.image(SCORE_SIZE, 0.08)), 2
            )
            print(
                f"{name} {flags}: {first:.3f} / {second:.3f}, "
                f"misfit {result.get('misfit', np.nan):.3f}"
            )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
