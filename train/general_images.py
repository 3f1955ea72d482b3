"""Draw the broad scenes that the general prior learns from: sharp, smooth and textured ones.

python train/general_images.py OUT.h5
"""

import sys
from pathlib import Path

import numpy as np

from torchprolate.io.writers import save_arrays
from torchprolate.pixels import pixel_centres
from torchprolate.scattering.scenes import SceneFamily
from torchprolate.training.soft_scenes import softened

COUNT, PIXELS, SOFT_SHARE, KR = 4000, 112, 0.15, 16.0
FAMILY = SceneFamily(disc_share=0.15, plain_share=0.15, max_contrast=0.8, max_phase=12.0)


def write(path: Path) -> None:
    random, images = np.random.default_rng(41), np.empty((COUNT, PIXELS, PIXELS), np.complex64)
    x, y = np.meshgrid(*2 * [pixel_centres(PIXELS)])
    for image in images:
        image[:] = FAMILY.draw(random, KR).evaluate(x, y, 2 / PIXELS)
        if random.random() < SOFT_SHARE:
            image[:] = softened(random, image, KR)
    path.parent.mkdir(parents=True, exist_ok=True)
    save_arrays(path, {"contrast": images})


if __name__ == "__main__":
    write(Path(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__)))
