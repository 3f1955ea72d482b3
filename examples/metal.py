"""A metal rod beside foam. The outline needs no model, and `auto` finds that one rod is opaque."""

from pictures import side_by_side

import torchprolate as tp
from torchprolate.scattering import Disc, add_noise, cylinder_far_field


def main(wavenumbers=(3.0, 6.0, 9.0)):
    rig = tp.Acquisition(32, 32)
    rods = [Disc(0.25, 0, (0.3, 0.35)), Disc(0.3, 0.45, (-0.35, -0.2))]

    sweep = []
    for k in wavenumbers:
        data = cylinder_far_field(rods, k, rig, metal=[True, False])
        sweep.append(tp.Measurement(add_noise(data, 0.02, "additive", seed=int(k)), k, rig))
    result = tp.reconstruct(sweep, auto=True, outline=True, radius=1.0)
    print(result)
    metal = Disc(0.25, 1.0, (0.3, 0.35))  # it has no contrast, so it is drawn as 1
    images = {
        "truth": (metal + rods[1]).image(96),
        "outline": result.indicator,
        "auto": result.image + (0 if result.obstacle is None else result.obstacle),
    }
    side_by_side("metal.png", images, label="contrast, or 1 for metal")


if __name__ == "__main__":
    main()
