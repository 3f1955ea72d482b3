"""One's own prior: a denoiser of small squares draws corners that the wavelength cannot show."""

import subprocess
import sys

import numpy as np
from pictures import side_by_side

import torchprolate as tp

PIXELS = 48


def squares(random):
    image = np.zeros((PIXELS, PIXELS), dtype=np.float32)
    for top, left in random.integers(9, 32, (5, 2)):
        image[top : top + 7, left : left + 7] += 0.2
    return image


def main(steps=600, wavenumber=12.0):
    random = np.random.default_rng(0)
    np.savez("squares.npz", contrast=[squares(random) for _ in range(500)])
    command = "train --config prior --data.images squares.npz --output squares-prior"
    command += f" --trainer.max_steps {steps}"
    subprocess.run([sys.executable, "-m", "torchprolate", *command.split()], check=True)

    truth, solver = squares(random), tp.Scattering(wavenumber, 40, resolution=2.0)
    data = tp.scattering.add_noise(solver(truth), 0.02, "additive")
    scan, images = tp.Measurement(data, wavenumber, solver.acquisition), {"truth": truth}
    for name, prior in (("total variation", "tv"), ("own prior", "squares-prior")):
        images[name] = tp.reconstruct(scan, auto=True, prior=prior, radius=1.0, size=PIXELS).image
    side_by_side("own_prior.png", images)


if __name__ == "__main__":
    main()
