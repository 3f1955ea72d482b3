"""A cell in three dimensions, from the camera frames of a turning sample."""

import subprocess
import sys

import numpy as np
from pictures import side_by_side

import torchprolate as tp


def main(turns=60, pixels=64):
    camera = f"--frames --directions {turns} {pixels} --noise 0.02"
    command = f"simulate cell {camera} --output cell.npz"
    subprocess.run([sys.executable, "-m", "torchprolate", *command.split()], check=True)

    stored = np.load("cell.npz")
    volumes = {"truth": stored["medium_index"] * np.sqrt(1 + stored["contrast"])}
    for method in ("rytov", "auto"):
        result = tp.reconstruct("cell.npz", **{method: True})
        volumes[method] = result.refractive_index
    print(result)
    slices = {name: volume[:, round(0.47 * volume.shape[1])] for name, volume in volumes.items()}
    side_by_side("cell.png", slices, stored["contrast_radius"], "refractive index", "(µm)")


if __name__ == "__main__":
    main()
