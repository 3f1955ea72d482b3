"""A cell in three dimensions, from the camera frames of a turning sample."""

import torchprolate as tp
from torchprolate.cli import main as command


def main(turns=60, pixels=64):
    camera = f"--frames --directions {turns} {pixels} --noise 0.02"
    command(f"simulate cell {camera} --output cell.h5".split())
    result = tp.reconstruct("cell.h5", auto=True, plot="cell.png")
    print(result, f"\nthe largest refractive index is {result.refractive_index.real.max():.3f}")


if __name__ == "__main__":
    main()
