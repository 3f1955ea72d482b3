"""Experiments on Born data that lie on the quadrature nodes."""

import numpy as np
import torch
from torch import Tensor

from ..inverse.nodes import NodeProjection
from ..metrics import SCORE_SIZE
from ..pixels import pixel_centres
from ..prolate.basis import ProlateBasis, paper_cutoff
from ..scattering import Phantom, ProlateMode, add_noise, born_far_field, phantom
from ..scattering.analysis import analysis_for
from .common import NOISE, PICTURE_SIZE, Case, Experiment, errors, grid, make_layer, truth

_WAVENUMBER = 15.0


def _image(basis: ProlateBasis, coefficients: Tensor, size: int) -> Tensor:
    points = np.stack(np.meshgrid(*2 * [pixel_centres(size)]), axis=-1)
    return torch.from_numpy(basis.evaluate(points) @ coefficients.numpy())


def _from_nodes(title: str, scene: Phantom, noise: float, rank: int | None = None) -> Case:
    """Invert on the nodes; beside it, `spectral` on 100 × 100 data with the same noise level."""
    layer = make_layer(_WAVENUMBER, 100, paper_cutoff(noise), "spectral")
    basis = layer.basis if rank is None else ProlateBasis(2 * _WAVENUMBER, rank=rank)
    wanted = {tuple(mode) for mode in basis.modes}
    kept = [j for j, mode in enumerate(layer.basis.modes) if tuple(mode) in wanted]

    # All ranks share the rule of the whole basis, as a few angles would alias the data.
    rule = layer.basis.quadrature()
    values = scene.fourier(*np.moveaxis(basis.bandwidth * rule.nodes, -1, 0))
    noisy = add_noise(torch.from_numpy(values.astype(complex)), noise)
    found = {
        "nodes": NodeProjection(basis, rule, dtype=torch.float64)(noisy),
        "spectral": layer.project(add_noise(born_far_field(scene, _WAVENUMBER, 100), noise))[kept],
    }
    exact = analysis_for(layer)(scene)[kept]
    scores = {
        name: errors((c, _image(basis, c, SCORE_SIZE)), exact, scene) for name, c in found.items()
    }
    return Case(
        title,
        _image(basis, found["nodes"], PICTURE_SIZE),
        {"modes": len(basis), "noise": noise} | scores,
    )


def eigenfunction() -> Experiment:
    """Recovery of ψ(3, 2, 2)."""
    scene = ProlateMode(30, (3, 2, 2))
    return grid([truth(scene), _from_nodes("reconstruction", scene, 0)], 2, "ψ(3, 2, 2) at c = 30")


def shapes() -> Experiment:
    """Disc, square and oscillatory contrast, clean and with 20% multiplicative noise."""
    scenes = {name: phantom(name) for name in ("disc", "square", "oscillatory")}
    cases = [truth(scene, name) for name, scene in scenes.items()] + [
        _from_nodes(f"{name}, {noise:.0%} noise", scene, noise)
        for noise in (0, NOISE)
        for name, scene in scenes.items()
    ]
    return grid(cases, 3, "Data on the nodes at k = 15, with multiplicative noise")


def ranks() -> Experiment:
    """The square at ranks 1 to 192."""
    chosen = 1, 3, 5, 71, 73, 75, 134, 144, 192
    cases = [_from_nodes(f"rank {rank}", phantom("square"), NOISE, rank) for rank in chosen]
    return grid(cases, 3, "The square at k = 15, with 20% multiplicative noise")


def resolution() -> Experiment:
    """Three rectangles, 0.05 apart."""
    scene = phantom("three-rectangles")
    case = _from_nodes("reconstruction", scene, NOISE)
    row = case.image.real[int(0.6 * PICTURE_SIZE)]  # y = 0.2, through both upper rectangles
    dip = (row[PICTURE_SIZE // 2] / row.max()).item()
    return grid(
        [truth(scene), case],
        2,
        "Three rectangles at k = 15, with 20% multiplicative noise",
        gap_over_peak=dip,
    )
