"""A cell in three dimensions, from the holograms of a turning sample."""

import torchprolate as tp
from torchprolate.cli import main as command


def main(turns=60, pixels=64):
    command(f"simulate cell --directions {turns} {pixels} --noise 0.05 --output cell.h5".split())
    result = tp.reconstruct("cell.h5", auto=True, plot="cell.png")
    print(result, f"\nthe largest refractive index is {result.refractive_index.real.max():.3f}")


if __name__ == "__main__":
    main()
