"""Experiments on full-model far fields with 20% noise, at the paper's cutoff of 0.9."""

import time
from typing import Any

import torch
from torch import Tensor

from ..inverse.interpolation import fourier_interpolate
from ..pipeline.refinement import refine
from ..plotting import contrast_figure
from ..prolate.basis import paper_cutoff
from ..scattering import Phantom, Scattering, add_noise, modelling_error, phantom
from ..scattering.analysis import analysis_for
from .common import NOISE, Case, Outcome, errors, grid, invert, make_layer, table, truth

_CUTOFF = paper_cutoff(full_model=True)
# The paper states neither contrast. These give about its rel(k).
_RECTANGLES, _SHIP = phantom("three-rectangles", 0.1), phantom("ship", 0.03)


def _data(scene: Phantom, wavenumber: float, count: int = 100) -> Tensor:
    return add_noise(Scattering(wavenumber, count)(scene), NOISE)


def _sweep(scene: Phantom, wavenumbers: list[int], count: int) -> tuple[list[Case], dict[str, Any]]:
    rel = [modelling_error(scene, k, count) for k in wavenumbers]
    cases = [
        invert(f"k = {k}, rel(k) = {value:.3f}", scene, _data(scene, k, count), k, _CUTOFF)
        for k, value in zip(wavenumbers, rel, strict=True)
    ]
    return [truth(scene), *cases], {"wavenumbers": wavenumbers, "rel": rel}


def _both_parts(cases: list[Case], title: str, **numbers: Any) -> Outcome:
    return contrast_figure({case.title: case.image for case in cases}, 1.0, title), numbers | table(
        cases
    )


def three_rectangles() -> Outcome:
    """Full-model three rectangles at k = 15, 30 and 45, with rel(k)."""
    cases, numbers = _sweep(_RECTANGLES, [15, 30, 45], 100)
    return grid(cases, 2, "Full model, 100 × 100, with 20% noise", **numbers)


def ship() -> Outcome:
    """The ship at k = 15, 30 and 45."""
    cases, numbers = _sweep(_SHIP, [15, 30, 45], 100)
    return _both_parts(cases, "Full model, 100 × 100, with 20% noise", **numbers)


def ship_high() -> Outcome:
    """The ship at k = 60 and 75."""
    cases, numbers = _sweep(_SHIP, [60, 75], 200)
    return _both_parts(cases, "Full model, 200 × 200, with 20% noise", **numbers)


def iterative() -> Outcome:
    """The direct method against an iterative one: this package's refinement, not IPscatt."""
    data, layer = _data(_SHIP, 45), make_layer(45, 100, _CUTOFF, "nearest").float()
    began = time.perf_counter()
    layer(data)
    middle = time.perf_counter()
    result = refine(layer, data, progress=False)
    seconds = {"direct": middle - began, "iterative": time.perf_counter() - middle}
    scores = errors(result, analysis_for(layer)(_SHIP), _SHIP)
    refined = Case("torchprolate.refine", result.image, {"refine": scores})
    cases = [truth(_SHIP), invert("direct", _SHIP, data, 45, _CUTOFF), refined]
    title = "The ship at k = 45. The iterative method is this package's refinement, not IPscatt."
    return _both_parts(cases, title, seconds=seconds)


def interpolation() -> Outcome:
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
    return _both_parts(cases, "Small full-model data sets with 20% noise, interpolated")
