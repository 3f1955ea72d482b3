"""Score `general`, or another model of many sizes, over kR: the tables of its card.

    python train/score_sizes.py [MODEL]

The scenes come from a stream that no training can draw from, and get 5% multiplicative noise. Their
data are kept in cache/scores, as simulating them takes most of the time.
"""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

import torchprolate as tp
from torchprolate import evaluation
from torchprolate._files import atomic_path
from torchprolate.metrics import relative_error
from torchprolate.scattering import Phantom, add_noise, cylinder_far_field
from torchprolate.scattering.analysis import analysis_for
from torchprolate.scattering.scenes import SceneFamily

SIZES = 4, 8, 16, 24, 32, 40, 48, 75  # of these, only 8 was trained on
CUTOFFS = 0.1, 0.9
NOISE, SEED, CACHE = 0.05, 2026, Path("cache/scores")
MOST_CONTRAST, MOST_PHASE = 0.8, 6.0
Pairs = Iterator[tuple[Tensor, Phantom]]


def disc_groups(layer: tp.LowRankInverse, count: int) -> Pairs:
    """Yield two to eight discs, with data from the exact series and a phase of 3 to 6."""
    for index in range(count):
        random, kr = np.random.default_rng([SEED, 99, index]), layer.wavenumber.real
        discs = evaluation.disc_group(random, 2 + index % 7, kr, MOST_CONTRAST, MOST_PHASE)
        yield (
            cylinder_far_field(discs, layer.wavenumber, layer.acquisition),
            sum(discs[1:], discs[0]),
        )


def mixed(layer: tp.LowRankInverse, count: int, **shares: float) -> Pairs:
    return evaluation.mixed_scenes(layer, count, SceneFamily(disc_share=0, **shares), SEED)


KINDS = {
    "overlays": partial(mixed, count=200),
    "crowds": partial(mixed, count=40, crowd_share=1),
    "periodic": partial(mixed, count=40, periodic_share=1),
    "groups of discs": partial(disc_groups, count=40),
}


def examples(kind: str, layers: list[tp.LowRankInverse]) -> list[Tensor]:
    """Return the noisy data of a kind of scene, and their true coefficients on each layer."""
    path = CACHE / f"{kind}-{layers[0].wavenumber:g}.pt"
    if not path.exists():
        scans, scenes = zip(*KINDS[kind](layers[0]), strict=True)
        data = add_noise(torch.stack(scans).to(torch.complex64), NOISE, seed=SEED)
        truths = [torch.stack(list(map(analysis_for(layer), scenes))) for layer in layers]
        CACHE.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as scratch:
            torch.save([data, *truths], scratch)
    return torch.load(path)


@torch.no_grad()
def main(name: str = "general") -> None:
    rows: dict[str, list[float]] = {}
    for kr in SIZES:
        models = [tp.HybridInverse.from_pretrained(name, wavenumber=kr, cutoff=c) for c in CUTOFFS]
        for kind in KINDS:
            data, *truths = examples(kind, [model.inverse for model in models])
            ways = {kind: (models[0], truths[0])}
            if kind == "overlays":
                ways["the same, at a cutoff of 0.9"] = models[1], truths[1]
                ways["the same, by the fixed layer"] = (
                    tp.HybridInverse(models[0].inverse),
                    truths[0],
                )
            for title, (model, truth) in ways.items():
                error = relative_error(model(data).coefficients, truth).mean()
                rows.setdefault(title, []).append(float(error))
    print(f"| kR | {' | '.join(map(str, SIZES))} |")
    for title, errors in rows.items():
        print(f"| {title} | {' | '.join(f'{error:.3f}' for error in errors)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
