"""What `reconstruct` does to each batch: invert, then sharpen or refine, then check."""

import argparse
import math

import torch
from torch import Tensor

from .. import _checks
from ..acquisition import Acquisition
from ..hybrid.model import HybridInverse, with_acquisition
from ..inverse.layer import LowRankInverse
from ..io.scans import Scans
from ..prolate.basis import paper_cutoff
from ..refinement.misfit import Misfit
from ..refinement.nonlinear import refine
from ..refinement.sharpening import sharpen


def build_model(options: argparse.Namespace, scans: Scans) -> HybridInverse:
    """Return the model that the options name, or the fixed layer alone."""
    if options.model is not None:
        return HybridInverse.from_pretrained(
            options.model,
            scans.acquisition,
            options.size,
            wavenumber=scans.wavenumber,
            radius=options.radius,
            cutoff=None if options.cutoff == "auto" else options.cutoff,
            method=options.method,
            device=options.device,
        )
    cutoff = 0.1 if options.cutoff is None else options.cutoff
    if cutoff == "auto":
        if scans.noise is None:
            raise ValueError(
                f"{scans.path} has too few reciprocal pairs to estimate the noise for "
                "--cutoff auto. Give a number."
            )
        # The paper's level δ is the half-width of a uniform distribution.
        level = min(0.9, math.sqrt(3) * scans.noise)
        cutoff = max(paper_cutoff(), paper_cutoff(level))
        print(f"noise level {level:.3f}, so the cutoff is {cutoff:.3f}")
    radius = 1.0 if options.radius is None else options.radius
    return HybridInverse(
        LowRankInverse(
            scans.wavenumber,
            scans.acquisition,
            radius,
            cutoff,
            options.size,
            options.method,
            device=options.device,
        )
    )


class Pipeline:
    """Maps a batch of scans to the arrays of the output file."""

    def __init__(self, model: HybridInverse, options: argparse.Namespace, scans: Scans) -> None:
        self.model, self.options, self.scans = model, options, scans
        checked = options.model is not None and not (options.no_misfit or options.refine)
        self._misfit = Misfit(model.inverse) if checked else None

    def for_acquisition(self, acquisition: Acquisition) -> "Pipeline":
        return Pipeline(with_acquisition(self.model, acquisition), self.options, self.scans)

    @torch.no_grad()
    def __call__(self, data: Tensor) -> dict[str, Tensor]:
        layer, options = self.model.inverse, self.options
        data = layer._check_data(data.to(layer.device))
        if options.refine and options.model is None:
            return self._refine(data, None)
        coefficients, image = self.model(data)
        if options.sharpen:
            image = sharpen(layer, coefficients)
        if options.refine:
            return self._refine(data, image)
        results = {"coefficients": coefficients, "image": image}
        if self._misfit is not None:
            # The solver's polar samples are large, so it takes a few images at a time.
            pieces = zip(data.split(16), image.split(16), strict=True)
            results["misfit"] = torch.cat([self._misfit(*piece) for piece in pieces])
        return results

    def _refine(self, data: Tensor, start: Tensor | None) -> dict[str, Tensor]:
        layer, options = self.model.inverse, self.options
        bounds = options.lossless, -1.0 if options.min_contrast is None else options.min_contrast
        for wavenumber, scan in self.scans.lower_frequencies():
            with _checks.without_warnings():  # any that apply were given for the last frequency
                lower = LowRankInverse(
                    wavenumber,
                    layer.acquisition,
                    layer.radius,
                    layer.cutoff,
                    layer.image_size,
                    device=layer.device,
                )
            start = refine(
                lower, scan[None].to(layer.device), start, *bounds, iterations=60, progress=True
            ).image
        return refine(layer, data, start, *bounds, progress=True)._asdict()
