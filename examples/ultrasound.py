"""From the time traces of an ultrasound ring to a map of the speed of sound."""

import numpy as np

import torchprolate as tp
from torchprolate.cli import main as command
from torchprolate.scattering import Disc, Rectangle

WATER, RADIUS = 1500.0, 0.03  # in metres a second, and in metres


def main(kilohertz=200, elements=64):
    fat, gland, tumour = ((WATER / speed) ** 2 - 1 for speed in (1460, 1550, 1600))
    body = Disc(0.024, fat) + Rectangle(0.022, 0.01, gland - fat).turned(0.5).moved(-0.002, 0.007)
    np.save("body.npy", (body + Disc(0.004, tumour - fat, (0.008, -0.011))).image(192, RADIUS))
    ring = f"--directions {elements} --receiver-radius 0.06 --source-radius 0.06"
    pulse = f"--band {kilohertz / 5}e3 {kilohertz}e3 --wave-speed {WATER} --noise 0.01"
    command(f"simulate body.npy --radius {RADIUS} {ring} {pulse} --output traces.h5".split())
    # The file holds no water scan, so the pulse is found from the traces themselves.
    result = tp.reconstruct("traces.h5", auto=True, plot="ultrasound.png")
    print(result, f"\nthe highest speed is {result.speed.max():.0f} m/s")


if __name__ == "__main__":
    main()
