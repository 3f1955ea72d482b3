"""Experiments on full-model far fields with 20% multiplicative noise, and a cutoff of 0.9."""

import time
from typing import Any

import torch
from torch import Tensor

from ..hybrid.model import HybridInverse
from ..hybrid.weights import GENERAL_MODEL
from ..inverse.interpolation import fourier_interpolate
from ..metrics import SCORE_SIZE
from ..plotting import contrast_figure, draw, panels
from ..prolate.basis import paper_cutoff
from ..run.refinement import refine
from ..scattering import Phantom, Scattering, add_noise, modelling_error, phantom
from ..scattering.analysis import analysis_for
from .common import (
    NOISE,
    PICTURE_SIZE,
    Case,
    Experiment,
    errors,
    invert,
    make_layer,
    table,
    truth,
)

_CUTOFF = paper_cutoff(full_model=True)
# The paper states neither contrast. These give about its rel(k).
_RECTANGLES, _SHIP = phantom("three-rectangles", 0.1), phantom("ship", 0.03)


def _data(scene: Phantom, wavenumber: float, count: int = 100) -> Tensor:
    return add_noise(Scattering(wavenumber, count)(scene), NOISE)


def _corrected(scene: Phantom, data: Tensor, wavenumber: float) -> Case:
    """Picture and score the shipped hybrid model, on the same data and modes as the fixed layer."""
    scored, pictured = (
        HybridInverse.from_pretrained(
            GENERAL_MODEL, len(data), size, wavenumber=wavenumber, cutoff=_CUTOFF
        )
        for size in (SCORE_SIZE, PICTURE_SIZE)
    )
    scores = errors(scored(data), analysis_for(scored.inverse)(scene), scene)
    numbers = {"wavenumber": wavenumber, "directions": len(data), "hybrid": scores}
    return Case(f"k = {wavenumber}, hybrid model", pictured(data).image, numbers)


def _sweep(scene: Phantom, wavenumbers: list[int], count: int, title: str) -> Experiment:
    """Draw the fixed layer's images in one row, and the hybrid model's below them."""
    rel = [modelling_error(scene, k, count) for k in wavenumbers]
    fixed, corrected = [truth(scene)], [truth(scene)]
    for k, value in zip(wavenumbers, rel, strict=True):
        data = _data(scene, k, count)
        fixed.append(invert(f"k = {k}, rel(k) = {value:.3f}", scene, data, k, _CUTOFF))
        corrected.append(_corrected(scene, data, k))
    rows = {
        "fixed layer, Re q": [case.image.real for case in fixed],
        "fixed layer, Im q": [case.image.imag for case in fixed],
        "hybrid model, Re q": [case.image.real for case in corrected],
        "hybrid model, Im q": [case.image.imag for case in corrected],
    }
    title = f"{title}: full model, {count} × {count} directions, 20% multiplicative noise"
    figure, axes = panels(len(rows), len(fixed), title)
    limit = float(fixed[0].image.abs().max())
    for line, (name, images) in zip(axes, rows.items(), strict=True):
        draw(line[0], images[0], 1.0, f"truth, {name[-4:]}", limit)
        for panel, image, case in zip(line[1:], images[1:], fixed[1:], strict=True):
            draw(panel, image, 1.0, f"{case.title}\n{name}", limit)
    return figure, {"wavenumbers": wavenumbers, "rel": rel} | table(fixed + corrected)


def _both_parts(cases: list[Case], title: str, **numbers: Any) -> Experiment:
    return contrast_figure({case.title: case.image for case in cases}, 1.0, title), numbers | table(
        cases
    )


def three_rectangles() -> Experiment:
    """Full-model three rectangles at k = 15, 30 and 45, with rel(k)."""
    return _sweep(_RECTANGLES, [15, 30, 45], 100, "Three rectangles")


def ship() -> Experiment:
    """The ship at k = 15, 30 and 45."""
    return _sweep(_SHIP, [15, 30, 45], 100, "The ship")


def ship_high() -> Experiment:
    """The ship at k = 60 and 75."""
    return _sweep(_SHIP, [60, 75], 200, "The ship")


def iterative() -> Experiment:
    """The direct method against an iterative one: this package's refinement, not IPscatt."""
    data, layer = _data(_SHIP, 45), make_layer(45, 100, _CUTOFF, "nearest").float()
    began = time.perf_counter()
    layer(data)
    middle = time.perf_counter()
    result = refine(layer, data, progress=False)
    seconds = {"direct": middle - began, "iterative": time.perf_counter() - middle}
    scores = errors(result, analysis_for(layer)(_SHIP), _SHIP)
    refined = Case("torchprolate.refine", result.image, {"refine": scores})
    direct = invert("direct", _SHIP, data, 45, _CUTOFF)
    cases = [truth(_SHIP), direct, refined, _corrected(_SHIP, data, 45)]
    title = "The ship at k = 45. The iterative method is this package's refinement, not IPscatt."
    return _both_parts(cases, title, seconds=seconds)


def interpolation() -> Experiment:
    """Fourier interpolation from 16² and 35² directions."""
    cases = []
    # The paper does not state k. These are about the largest that the directions can sample.
    for name, scene, k, few, many in (
        ("square", phantom("square", 0.02), 10, 16, 128),
        ("ship", _SHIP, 25, 35, 140),
    ):
        data = fourier_interpolate(_data(scene, k, few).to(torch.complex128), many)
        cases += [
            truth(scene, name),
            invert(f"k = {k}, {few}² to {many}²", scene, data, k, _CUTOFF),
        ]
    return _both_parts(
        cases, "Small full-model data sets with 20% multiplicative noise, interpolated"
    )
