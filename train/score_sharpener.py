"""Score the learned sharpener beside total variation: contrast errors, and speed."""

import time

import numpy as np
import torch
from score_general import reference_scenes
from torch import Tensor

import torchprolate as tp
from torchprolate import evaluation
from torchprolate.harmonics import needed_directions
from torchprolate.metrics import SCORE_SIZE, relative_error
from torchprolate.scattering import PixelImage
from torchprolate.scattering.scenes import SceneFamily


def report(name: str, layer: tp.LowRankInverse, coefficients: Tensor, truth: Tensor) -> None:
    plain = relative_error(layer.synthesize(coefficients), truth, 2)
    cells = [f"{plain.mean():.3f}"]
    for method in ("tv", "learned"):
        errors = relative_error(tp.sharpen(layer, coefficients, method=method), truth, 2)
        cells.append(f"{errors.mean():.3f} ({(errors - plain).max():+.3f})")
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def smooth_and_gratings(count: int) -> list[PixelImage]:
    random, scenes = np.random.default_rng(5), []
    places = np.linspace(-1, 1, 192) + 1j * np.linspace(-1, 1, 192)[:, None]
    for number in range(count):
        own = (places - complex(*random.uniform(-0.2, 0.2, 2))) * 1j ** random.uniform(0, 4)
        bump = np.exp(-((abs(own) / random.uniform(0.1, 0.4)) ** 2))
        grating = np.cos(random.uniform(8, 30) * own.real) if number % 2 else 1
        scenes.append(PixelImage(0.3 * bump * grating * (abs(places) < 0.98)))
    return scenes


@torch.no_grad()
def main() -> None:
    print("| scenes | band-limited | total variation (worst change) | learned (worst change) |")
    model = tp.HybridInverse.from_pretrained("general-k16", 100, SCORE_SIZE)
    layer = model.inverse
    discs = evaluation.collect(layer, evaluation.disc_benchmark(layer, 500))
    coefficients = model(discs.data).coefficients
    report("disc benchmark, after general-k16", layer, coefficients, discs.images)
    solver = tp.Scattering(16.0, 100, resolution=1.25)
    gentle = evaluation.collect(layer, ((solver(one), one) for one in smooth_and_gratings(40)))
    report("bumps and gratings, likewise", layer, model(gentle.data).coefficients, gentle.images)
    model = tp.HybridInverse.from_pretrained("general-k16", 56, SCORE_SIZE)
    scenes = reference_scenes(model.inverse)[1]
    report("tests/reference, likewise", layer, model(scenes.data).coefficients, scenes.images)
    for size, cutoff in ((9, 0.1), (30, 0.1), (16, 0.1), (16, 0.5), (16, 0.9), (16, 0.01)):
        other = tp.LowRankInverse(size, needed_directions(size), 1.0, cutoff, SCORE_SIZE)
        scenes = evaluation.collect(other, evaluation.mixed_scenes(other, 40, SceneFamily()))
        name = f"true coefficients of overlays, kR = {size}, cutoff {cutoff}"
        report(name, other, scenes.coefficients, scenes.images)
    for method in ("tv", "learned") * 2:
        began = time.perf_counter()
        tp.sharpen(layer, coefficients[:32], method=method)
        print(f"{method}: {(time.perf_counter() - began) / 0.032:.2f} ms a scan, in batches of 32")


if __name__ == "__main__":
    main()
