"""Ultrasound through fat and a gland in water. A sweep parts their speeds from their densities."""

import numpy as np

import torchprolate as tp
from torchprolate.scattering import Disc, add_noise, cylinder_far_field

WATER = 1500.0  # metres a second


def main(kilohertz=(50, 100, 150, 200)):
    rig = tp.Acquisition(36, 36, receiver_radius=0.06, source_radius=0.06)
    fat = Disc(0.004, (WATER / 1440) ** 2 - 1, (0.004, 0.004))
    gland = Disc(0.004, (WATER / 1590) ** 2 - 1, (-0.005, -0.003))

    sweep = []
    for k in 2e3 * np.pi * np.array(kilohertz) / WATER:
        data = cylinder_far_field([fat, gland], k, rig, "acoustic", density=[0.92, 1.1])
        sweep.append(tp.Measurement(add_noise(data, 0.02, "additive", seed=int(k)), k, rig))
    print(tp.reconstruct(sweep, auto=True, equation="acoustic", plot="ultrasound.png"))


if __name__ == "__main__":
    main()
