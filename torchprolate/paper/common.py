"""What the experiments share: reconstructions with their two errors, and grids of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from matplotlib.figure import Figure
from torch import Tensor

from ..inverse.layer import LowRankInverse
from ..metrics import SCORE_SIZE, relative_error
from ..plotting import draw, panels
from ..scattering import Phantom
from ..scattering.analysis import analysis_for

NOISE = 0.2
PICTURE_SIZE = 2 * SCORE_SIZE
Experiment = tuple[Figure, dict[str, Any]]


class Case(NamedTuple):
    """One panel: its title, its image and its numbers."""

    title: str
    image: Tensor
    numbers: dict[str, Any]


def make_layer(
    wavenumber: float, directions: int, cutoff: float, method: str, size: int = SCORE_SIZE
) -> LowRankInverse:
    return LowRankInverse(wavenumber, directions, 1.0, cutoff, size, method, torch.float64)


def truth(scene: Phantom, title: str = "truth") -> Case:
    return Case(title, torch.from_numpy(scene.image(PICTURE_SIZE)), {})


def contrast_error(image: Tensor, scene: Phantom) -> float:
    return relative_error(image, torch.from_numpy(scene.image(len(image))), 2).item()


def errors(result: Sequence[Tensor], exact: Tensor, scene: Phantom) -> dict[str, float]:
    coefficients, image = result[:2]
    return {
        "coefficient_error": relative_error(coefficients, exact).item(),
        "contrast_error": contrast_error(image, scene),
    }


def invert(title: str, scene: Phantom, data: Tensor, wavenumber: float, cutoff: float) -> Case:
    """Picture the paper's algorithm, and score it beside `spectral` on the same data."""
    layers = {m: make_layer(wavenumber, len(data), cutoff, m) for m in ("nearest", "spectral")}
    exact = analysis_for(layers["nearest"])(scene)
    numbers = {
        "wavenumber": wavenumber,
        "directions": len(data),
        "cutoff": cutoff,
        "modes": len(exact),
    }
    scores = {method: errors(layer(data), exact, scene) for method, layer in layers.items()}
    picture = make_layer(wavenumber, len(data), cutoff, "nearest", PICTURE_SIZE)(data).image
    return Case(title, picture, numbers | scores)


def grid(cases: list[Case], columns: int, title: str, **numbers: Any) -> Experiment:
    """Draw real parts in rows of `columns`, and collect the numbers."""
    figure, axes = panels(-(-len(cases) // columns), columns, title)
    for panel, case in zip(axes.flat, cases, strict=False):
        draw(panel, case.image, 1.0, case.title)
    for unused in axes.flat[len(cases) :]:
        unused.remove()
    return figure, numbers | table(cases)


def table(cases: list[Case]) -> dict[str, Any]:
    return {"cases": [{"case": case.title} | case.numbers for case in cases if case.numbers]}
