"""A microwave ring: 16 antennas around a plastic rod and a foam rod, at three frequencies."""

import numpy as np
from pictures import side_by_side
from scipy.constants import speed_of_light

import torchprolate as tp
from torchprolate.scattering import Disc, add_noise, cylinder_far_field


def main(gigahertz=(1, 2, 3)):
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ports = 0.2 * np.stack([np.cos(angles), np.sin(angles)], axis=1)  # in metres
    rig = tp.Acquisition.from_points(ports, ports, mask=~np.eye(16, dtype=bool))
    rods = [Disc(0.02, 2.0, (0.04, 0.01)), Disc(0.03, 0.45, (-0.03, -0.02))]

    sweep = []
    for k in 2e9 * np.pi * np.array(gigahertz) / speed_of_light:
        data = add_noise(cylinder_far_field(rods, k, rig), 0.03, "additive", seed=int(k))
        sweep.append(tp.Measurement(data, k, rig))
    result = tp.reconstruct(sweep, auto=True, radius=0.08)
    print(result)
    images = {
        "truth": sum(rods).image(96, 0.08),
        "fixed layer": tp.LowRankInverse(k, rig, 0.08)(data).image,
        "auto": result.image,
    }
    side_by_side("microwave_ring.png", images, 80, unit="(mm)")


if __name__ == "__main__":
    main()
