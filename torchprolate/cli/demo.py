"""Reconstruct a weak and a strong scatterer, with the fixed layer and the hybrid model."""

import argparse

import torch

from ..acquisition import Acquisition
from ..findings import collecting
from ..inverse.layer import LowRankInverse
from ..io.guard import check_picture
from ..measurement.record import Measurement
from ..metrics import SCORE_SIZE, relative_error
from ..run.running import reconstruct
from ..scattering import Disc, Rectangle, Scattering, add_noise
from ..scattering.analysis import analysis_for
from ..unrolled.weights import SHIPPED_MODEL

_METHODS = {"fixed layer": None, "hybrid model": SHIPPED_MODEL}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", default="demo.png", metavar="OUT.png", help="default: demo.png")


@torch.no_grad()
def run(options: argparse.Namespace) -> None:
    from ..plotting import draw, panels, save_figure

    check_picture(options.plot)
    shapes = (
        Disc(0.3, 1.0, (-0.35, 0.35))
        + Rectangle(0.9, 0.25, 0.75).turned(0.4).moved(0.1, -0.42)
        + Disc(0.2, 0.65, (0.45, 0.3))
    )
    cases = {
        "weak, from 48 sources": (0.02 * shapes, Acquisition(48, 48)),
        "strong, from 8 sources": (0.6 * shapes, Acquisition(48, 8, 3.0, 3.0)),
    }
    figure, axes = panels(2, 3, "In a disk five wavelengths across, with 5% additive noise")
    analysis = analysis_for(LowRankInverse(16.0, 100))
    print(f"{'':40}coefficient error  contrast error")
    for row, (case, (scene, rig)) in zip(axes, cases.items(), strict=True):
        data = add_noise(Scattering(16.0, rig, resolution=1.5)(scene), 0.05, "additive")
        truth = torch.from_numpy(scene.image(SCORE_SIZE))
        draw(row[0], truth, 1.0, f"the truth: {case}", limit := float(truth.abs().max()))
        for panel, (name, model) in zip(row[1:], _METHODS.items(), strict=True):
            with collecting():  # that the fixed layer fails on the strong one is the point
                scan = Measurement(data, 16.0, rig)
                result = reconstruct(scan, radius=1.0, size=SCORE_SIZE, model=model, no_misfit=True)
            first = relative_error(result.coefficients, analysis(scene))
            second = relative_error(result.image, truth, 2)
            print(f"{case:26}{name:14}{first:17.3f}{second:16.3f}")
            draw(panel, result.image, 1.0, f"the {name}", limit)
    save_figure(figure, options.plot)
    print(f"wrote {options.plot}")
