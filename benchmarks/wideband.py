"""The field's wideband benchmark, with priors trained here. It follows the recipe of Zhang et al.

80² pixels on [-0.5, 0.5]², k = 2π (2.5, 5, 10), and 80 plane waves and far-field receivers. Priors
and rows are kept in the working folder, so a run can be resumed. The seeds up to 12 served for
tuning. `--family squares --prior heads` scores a prior of the wrong family, and `--prior tv` none.
`--minutes N` tunes the unrolled model for so long, whose image is then the start of `--auto`; with
`--prior none` it is the result.
"""

import json
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter
from timing import options

import torchprolate as tp
from torchprolate.cli import main
from torchprolate.pixels import inside_disk, pixel_centres
from torchprolate.plotting import comparison_figure, save_figure

PIXELS, RADIUS, WAVENUMBERS = 80, 0.5, 2 * np.pi * np.array([2.5, 5, 10])
TRAINED_ON = {"shapes": ("squares", "triangles"), "heads": ("heads",)}
# Shepp and Logan's ellipses, with Toft's contrasts: value, half axes, centre and angle in degrees.
_HEAD = np.array(
    [
        (1.0, 0.69, 0.92, 0, 0, 0),
        (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
        (-0.2, 0.11, 0.31, 0.22, 0, -18),
        (-0.2, 0.16, 0.41, -0.22, 0, 18),
        (0.1, 0.21, 0.25, 0, 0.35, 0),
        (0.1, 0.046, 0.046, 0, 0.1, 0),
        (0.1, 0.046, 0.046, 0, -0.1, 0),
        (0.1, 0.046, 0.023, -0.08, -0.605, 0),
        (0.1, 0.023, 0.023, 0, -0.606, 0),
        (0.1, 0.023, 0.046, 0.06, -0.605, 0),
    ]
)


def head(random: Generator) -> np.ndarray:
    places = (pixel_centres(PIXELS) + 1j * pixel_centres(PIXELS)[:, None]) * PIXELS / 70
    places, image = places * 1j ** random.uniform(-0.5, 0.5) / random.uniform(0.8, 1), 0.0
    for number, (value, a, b, x, y, angle) in enumerate(_HEAD):
        change = random.uniform(-1, 1, 5) * (number > 1)
        own = (places - complex(x, y) - 0.05 * complex(*change[:2])) / 1j ** (
            angle / 90 + change[2] / 4
        )
        inside = np.hypot(own.real / a, own.imag / b) < 1 + 0.15 * change[3]
        image = image + value * (1 + 0.2 * change[4]) * inside
    blurred = gaussian_filter(np.maximum(image, 0), (0.00025 / 2) ** 0.5 * PIXELS)
    return blurred / blurred.max() * inside_disk(PIXELS)


def scene(family: str, random: Generator) -> np.ndarray:
    if family == "heads":
        return head(random)
    image = np.zeros((PIXELS, PIXELS))
    for _ in range(20 if family == "squares" else random.integers(1, 11)):
        side = 10 if family == "squares" else random.choice([3, 5, 10])
        centre = 0.35 * PIXELS * random.random() ** 0.5 * 1j ** random.uniform(0, 4)
        top, left = (round(PIXELS / 2 + one - side / 2) for one in (centre.imag, centre.real))
        shape = np.ones((side, side)) if family == "squares" else np.tri(side)
        shape = np.rot90(shape, int(random.integers(4)))
        image[top : top + side, left : left + side] += 0.2 * shape
    return gaussian_filter(image, 0.5) * inside_disk(PIXELS)


def training_images(name: str) -> str:
    """Write 2,000 images of some families, and return their file."""
    random, families = np.random.default_rng(1000), TRAINED_ON[name]
    images = [scene(families[j % len(families)], random) for j in range(2000)]
    np.savez(f"{name}.npz", contrast=np.array(images, dtype=np.float32))
    return f"{name}.npz"


def tuned(minutes: int) -> str:
    """Return the folder of a model for squares and triangles, and tune it if it is not there."""
    if not Path(folder := f"tuned-{minutes}", "unrolled.safetensors").exists():
        rig = f"--data.wavenumber [{','.join(map(str, WAVENUMBERS))}] --data.radius {RADIUS}"
        rig += ' --data.rigs [{"observation":80,"incidence":80}] --data.noise 0.02'
        rig += f" --data.gain_error 0 --data.images {training_images('shapes')}"
        main(
            f"train --config tune {rig} --trainer.max_time 0:{minutes}:0 --output {folder}".split()
        )
    return folder


def trained(name: str) -> str:
    """Return the folder of a prior of 2,000 images, and train it if it is not there."""
    if name in TRAINED_ON and not Path(name, "prior.safetensors").exists():
        images, began = training_images(name), time.perf_counter()
        main(["train", "--config", "prior", "--data.images", images, "--output", name])
        print(f"trained the prior of {name} in {time.perf_counter() - began:.0f} s")
    return name


def measured(image: np.ndarray, noise: float, seed: int) -> list[tp.Measurement]:
    solvers = (tp.Scattering(k, 80, RADIUS, resolution=2.0) for k in WAVENUMBERS)
    return [
        tp.Measurement(
            tp.scattering.add_noise(one(image), noise, "additive", seed=[seed, j]),
            one.wavenumber,
            one.acquisition,
        )
        for j, one in enumerate(solvers)
    ]


if __name__ == "__main__":
    chosen = options(
        __doc__, family="squares", prior="shapes", count=20, noise=0.0, seed=13, minutes=0
    )
    method: dict[str, Any] = {"model": tuned(chosen.minutes)} if chosen.minutes else {}
    if chosen.prior != "none":
        method |= {"auto": True, "prior": trained(chosen.prior)}
    settings = chosen.family, Path(chosen.prior).name, chosen.minutes, chosen.noise, chosen.seed
    store = Path("-".join(map(str, settings)) + ".json")
    rows = json.loads(store.read_text()) if store.exists() else []
    for number in range(len(rows), chosen.count):
        truth = scene(chosen.family, np.random.default_rng([chosen.seed, number]))
        sweep, began = measured(truth, chosen.noise, number), time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tp.ProlateWarning)
            result = tp.reconstruct(sweep, radius=RADIUS, size=PIXELS, **method)
        error = np.linalg.norm(result.image.numpy() - truth) / np.linalg.norm(truth)
        is_refused = any(finding.code == "option_unused" for finding in result.findings)
        rows.append((float(error), time.perf_counter() - began, is_refused))
        store.write_text(json.dumps(rows))
        if not number:
            pair = {"truth": [truth], "--prior": [result.image]}
            save_figure(comparison_figure(pair, RADIUS, chosen.family), store.with_suffix(".png"))
    if rows:
        (error, seconds, refused), median = np.mean(rows, axis=0), np.median(rows, axis=0)[0]
        print(
            f"{store.stem}: mean {error:.4f} and median {median:.4f}, in {seconds:.0f} s; the data "
            f"refused {refused:.0%}"
        )
