"""The scores of each scene, and their means."""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ..hybrid.model import HybridInverse
from ..metrics import SCORE_SIZE, relative_error
from ..pixels import averaged
from ..scattering import add_noise
from . import measures
from .methods import Found, Method, at_the_highest, with_a_corrector
from .scenes import STREAM, Scenes

FIXED_LAYER = "fixed layer"
# Scattering is called strong by the fixed layer's coefficient error on clean data.
STRENGTHS = {"weak": (0.0, 0.3), "medium": (0.3, 0.8), "strong": (0.8, math.inf)}
_BATCH = 32
Scores = dict[str, Tensor]  # by the name of a measure, a number for each scene


def noisy(scenes: Scenes, noise: float, kind: str = "uniform") -> Tensor:
    """Return the data that every method gets, with an axis for the wavenumbers."""
    sweeps = scenes.data.reshape(len(scenes.data), -1, *scenes.data.shape[-2:])
    return add_noise(sweeps, noise, kind, seed=STREAM)


def _measured(found: Found, coefficients: Tensor, truth: Tensor, crop: int | None) -> Scores:
    """Score one batch. With `crop`, the field's measures take only so many central pixels."""
    pixels = truth.shape[-1]
    coarse, true_coarse = (averaged(one, min(pixels, SCORE_SIZE)) for one in (found.image, truth))
    first = (pixels - (crop or pixels)) // 2
    image, true = (
        one[:, first : pixels - first, first : pixels - first] for one in (found.image, truth)
    )
    scores = {
        "coefficient_error": relative_error(found.coefficients, coefficients),
        "contrast_error": relative_error(coarse, true_coarse, 2),
        "permittivity_error": measures.permittivity_error(image, true),
        "psnr": measures.psnr(image, true),
        "ssim": measures.ssim(image, true),
    }
    if found.uncertainty is not None:
        scores["coverage"] = measures.coverage(found.image, truth, found.uncertainty)
    return scores


@torch.no_grad()
def on_the_host(method: Method, data: Tensor) -> Found:
    """Return a method's results once its device has finished them."""
    return Found(*(None if values is None else values.cpu() for values in method(data)))  # type: ignore[arg-type]


def scores_of(
    method: Method,
    data: Tensor,
    scenes: Scenes,
    crop: int | None = None,
    tick: Callable[[int], object] = lambda _: None,
) -> Scores:
    """Apply a method in batches, and score each scene. `tick` is told of each batch's size."""
    batches = []
    for scans, *truth in zip(
        *(stack.split(_BATCH) for stack in (data, scenes.coefficients, scenes.images)), strict=True
    ):
        began = time.perf_counter()
        found = on_the_host(method, scans)
        seconds = torch.full((len(scans),), (time.perf_counter() - began) / len(scans))
        batches.append(_measured(found, truth[0], truth[1], crop) | {"seconds": seconds})
        tick(len(scans))
    return {name: torch.cat([batch[name] for batch in batches]) for name in batches[0]}


def mean_rows(scores: Mapping[str, Scores], strengths: Tensor) -> list[dict[str, Any]]:
    """Return each method's means over all the scenes, and over those of each strength."""
    groups = {"all": torch.ones_like(strengths, dtype=torch.bool)} | {
        name: (low <= strengths) & (strengths < high) for name, (low, high) in STRENGTHS.items()
    }
    return [
        {"strength": group, "scenes": int(chosen.sum()), "method": method, "coverage": None}
        | {name: values[chosen].mean().item() for name, values in of_method.items()}
        for group, chosen in groups.items()
        if chosen.any()
        for method, of_method in scores.items()
    ]


def scene_errors(
    model: HybridInverse, scenes: Scenes, noise: float, sharpened: bool
) -> dict[str, Tensor]:
    """Return the two relative errors of a corrector and of its layer, as ``(scenes, 2)``."""
    methods: dict[str, Method] = {FIXED_LAYER: partial(at_the_highest, model.inverse)}
    methods |= with_a_corrector(model, "hybrid", "sharpened" if sharpened else None)
    scores = {name: scores_of(way, noisy(scenes, noise), scenes) for name, way in methods.items()}
    return {
        name: torch.stack([found["coefficient_error"], found["contrast_error"]], dim=1)
        for name, found in scores.items()
    }
