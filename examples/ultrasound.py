"""From the time traces of an ultrasound ring to a map of the speed of sound."""

import subprocess
import sys

import numpy as np
from pictures import side_by_side

import torchprolate as tp
from torchprolate.scattering import Disc, Rectangle

WATER, RADIUS = 1500.0, 0.03  # in metres a second, and in metres


def main(kilohertz=200, elements=64):
    fat, gland, tumour = ((WATER / speed) ** 2 - 1 for speed in (1460, 1550, 1600))
    body = Disc(0.024, fat) + Rectangle(0.022, 0.01, gland - fat).turned(0.5).moved(-0.002, 0.007)
    truth = (body + Disc(0.004, tumour - fat, (0.008, -0.011))).image(192, RADIUS)
    np.save("body.npy", truth)
    ring = f"--directions {elements} --receiver-radius 0.06 --source-radius 0.06"
    pulse = f"--band {kilohertz / 5}e3 {kilohertz}e3 --wave-speed {WATER} --noise 0.01"
    command = f"simulate body.npy --radius {RADIUS} {ring} {pulse} --output traces.h5"
    subprocess.run([sys.executable, "-m", "torchprolate", *command.split()], check=True)

    # The file holds no water scan, so the pulse is found from the traces themselves.
    speeds = {"truth": WATER / np.sqrt(1 + truth)}
    for method in ("rytov", "auto"):
        result = tp.reconstruct("traces.h5", radius=RADIUS, **{method: True})
        speeds[method] = result.speed
    print(result)
    side_by_side("ultrasound.png", speeds, 1e3 * RADIUS, "speed of sound (m/s)", "(mm)")


if __name__ == "__main__":
    main()
