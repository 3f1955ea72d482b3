"""The end of a run on the user's own instrument: its gain, and the calibration of its error bar."""

import copy
from typing import Any

import lightning
import torch
from torch import Tensor

from .._tables import plain_numerics
from ..metrics import on_the_object, relative_error
from ..pixels import averaged
from ..scattering import add_noise
from ..unrolled.passes import DETAIL
from ..unrolled.pipeline import Pipeline
from ..unrolled.weights import Networks
from .pass_losses import COVERAGE

_USUAL_NOISE = 0.05  # that of the benchmarks


def factor_for_coverage(image: Tensor, truth: Tensor, uncertainty: Tensor) -> float:
    """Return the factor on an error bar with which it holds `COVERAGE` of a mean scene's object."""
    counted = on_the_object(truth.abs()) & (uncertainty > 0)
    weights = (counted / counted.sum(dim=(1, 2), keepdim=True))[counted]
    ratios, order = ((image - truth).abs() / uncertainty)[counted].sort()
    below = weights[order].cumsum(0) < COVERAGE * weights.sum()
    return float(ratios[int(below.sum())]) if len(ratios) else 1.0


class HeldBackTest(lightning.Callback):
    """Scores the scenes that were held back, with the first weights and with the last.

    It also sets the model's `calibration`, so that the error bar holds on those scenes.
    """

    def __init__(self, first: Networks) -> None:
        self._first = first

    @torch.no_grad()
    def on_fit_end(self, trainer: lightning.Trainer, module: Any) -> None:
        data = module.data
        if not (data.instruments and trainer.is_global_zero):
            return
        bench, (clean, contrast) = data.held_back()
        noise, pixels = min(_USUAL_NOISE, data.noise), data.source.pixels
        with plain_numerics(bench.device):
            scans = [
                add_noise(rung.to(bench.device), noise, "additive", seed=[data.seed, place])
                for place, rung in enumerate(clean)
            ]
            pipeline, truth = (
                Pipeline(bench.geometry, bench.basis, pixels),
                averaged(contrast, pixels),
            )
            coefficients = bench.analysis(averaged(contrast, DETAIL * bench.geometry.top.pixels))
            before, after = (
                pipeline(copy.deepcopy(networks).to(bench.device).eval(), scans, data.passes)
                for networks in (self._first, module.networks)
            )
        print(f"on {len(truth)} scenes that were held back, with {100 * noise:g}% additive noise:")
        for name, found in (("before", before), ("after", after)):
            first = relative_error(found["coefficients"], coefficients).nanmean()
            second = relative_error(found["image"], truth, 2).nanmean()
            print(f"  {name + ':':7} coefficient error {first:.4f}, contrast error {second:.4f}")
        if "uncertainty" in after:
            factor = factor_for_coverage(after["image"], truth, after["uncertainty"])
            module.networks.calibration *= factor
            print(
                f"  the error bar was scaled by {factor:.2f}, to hold {COVERAGE:.0%} of the object"
            )
