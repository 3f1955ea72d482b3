"""How often a file's mistakes are named, and how often sound data draw a warning."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from timing import options

import torchprolate as tp
from torchprolate.checks.calibration import direct_wave
from torchprolate.checks.conventions import check_conventions
from torchprolate.harmonics import colton_kress_factor, needed_directions
from torchprolate.scattering import add_noise, cylinder_far_field
from torchprolate.scattering.scenes import random_discs

NOISES = 0.0, 0.03, 0.1
Case = tuple[str, np.ndarray, tp.Acquisition, str]  # a name, data, their rig, and the remedy


def cases(random: np.random.Generator, k: float, noise: float) -> Iterator[Case]:
    count, distance = needed_directions(k) + int(random.integers(12)), random.uniform(1.5, 4)
    ring = tp.Acquisition(count, count, distance, distance * random.choice([1, 1.2]))
    far, discs = tp.Acquisition(count, count), random_discs(random)
    near_data, far_data = (
        add_noise(cylinder_far_field(discs, k, rig), noise, "additive", seed=count).numpy()
        for rig in (ring, far)
    )
    gain = random.choice([0.02, 0.1, 8, 50]) * np.exp(2j * np.pi * random.random())
    white = random.standard_normal((count, count, 2)) @ [0.01, 0.01j]
    yield "ring: sound", near_data, ring, ""
    yield "ring: total field", near_data + direct_wave(k, ring)[0], ring, "--incident"
    yield "ring: exp(+iωt)", near_data.conj(), ring, "--conjugate"
    yield "ring: uncalibrated", gain * near_data, ring, "uncalibrated"
    yield "ring: clockwise", near_data[-np.arange(count)], ring, "clockwise"
    yield "ring: shuffled", random.permutation(near_data), ring, "shuffled"
    yield "ring: no radii", near_data, far, "--receiver-radius"
    yield "ring: only noise", white, ring, "noise"
    yield "far field: sound", far_data, far, ""
    yield "far field: exp(+iωt)", far_data.conj(), far, "--conjugate"
    yield "far field: Colton-Kress", far_data / colton_kress_factor(k), far, "--colton-kress"


if __name__ == "__main__":
    chosen, rows = options(__doc__, count=100, seed=0), dict[str, list[str]]()
    for noise in NOISES:
        warned, named = Counter[str](), Counter[str]()
        for number in range(chosen.count):
            random = np.random.default_rng([chosen.seed, number])
            k = random.uniform(4, 16)
            for name, data, rig, remedy in cases(random, k, noise):
                warning = check_conventions(data, k, rig)
                warned[name] += warning is not None
                named[name] += warning is not None and remedy in warning
        for name in warned:
            rows.setdefault(name, []).append(f"{named[name]} ({warned[name]})")
    print(f"named (and warned of at all) among {chosen.count} scenes, at the noises {NOISES}")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |")
