"""The experiments of Zhou, Audibert, Meng and Zhang (arXiv 2412.19724), one for each figure."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

import torch

from .._files import atomic_path
from .._progress import progress_bar
from ..findings import collecting
from ..plotting import save_figure
from . import basis, born, full_model, nodes
from .common import Experiment

FORMAT_VERSION = 1
EXPERIMENTS: dict[str, Callable[[], Experiment]] = {
    "nodes": basis.quadrature_nodes,
    "eigenvalues": basis.eigenvalues,
    "eigenfunction": nodes.eigenfunction,
    "shapes": nodes.shapes,
    "ranks": nodes.ranks,
    "resolution": nodes.resolution,
    "directions": born.directions,
    "increasing-stability": born.increasing_stability,
    "near-boundary": born.near_boundary,
    "fft": born.fft_comparison,
    "modelling-error": full_model.three_rectangles,
    "ship": full_model.ship,
    "ship-high": full_model.ship_high,
    "iterative": full_model.iterative,
    "interpolation": full_model.interpolation,
}


def run_experiments(names: Sequence[str], folder: Path) -> None:
    """Write NAME.png and NAME.json into `folder` for each name."""
    for name in names:
        if name not in EXPERIMENTS:
            raise ValueError(
                f"there is no experiment {name!r}. Choose from {', '.join(EXPERIMENTS)}."
            )
    folder.mkdir(parents=True, exist_ok=True)
    with progress_bar(iterable=names, unit="figure") as bar:
        for name in bar:
            bar.set_description(name)
            # The paper uses fewer directions than a contrast that filled the disk would need.
            with torch.no_grad(), collecting():
                figure, numbers = EXPERIMENTS[name]()
            save_figure(figure, folder / f"{name}.png")
            with atomic_path(folder / f"{name}.json") as scratch:
                scratch.write_text(
                    json.dumps(numbers | {"format_version": FORMAT_VERSION}, indent=1)
                )
