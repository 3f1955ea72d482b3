"""One's own prior: a denoiser of small squares draws corners that the wavelength cannot show."""

import numpy as np

import torchprolate as tp
from torchprolate.cli import main as command

PIXELS = 48


def squares(random):
    image = np.zeros((PIXELS, PIXELS), dtype=np.float32)
    for top, left in random.integers(9, 32, (5, 2)):
        image[top : top + 7, left : left + 7] += 0.2
    return image


def main(steps=600, wavenumber=12.0):
    random = np.random.default_rng(0)
    np.savez("squares.npz", contrast=[squares(random) for _ in range(500)])
    training = "train --config prior --data.images squares.npz --output squares-prior"
    command([*training.split(), "--trainer.max_steps", str(steps)])

    solver = tp.Scattering(wavenumber, 40, resolution=2.0)
    data = tp.scattering.add_noise(solver(squares(random)), 0.02, "additive")
    scan = tp.Measurement(data, wavenumber, solver.acquisition)
    grid = {"radius": 1.0, "size": PIXELS}
    print(tp.reconstruct(scan, auto=True, prior="squares-prior", plot="own_prior.png", **grid))


if __name__ == "__main__":
    main()
