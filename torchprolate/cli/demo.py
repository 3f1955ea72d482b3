"""Reconstruct a strong scatterer from few sources, with the fixed layer and the shipped models."""

import argparse

import torch

from ..acquisition import Acquisition
from ..findings import collecting
from ..hybrid.weights import GENERAL_MODEL
from ..inverse.layer import LowRankInverse
from ..io.guard import check_picture
from ..measurement.record import Measurement
from ..metrics import SCORE_SIZE, relative_error
from ..run.running import reconstruct
from ..scattering import Disc, Rectangle, Scattering, add_noise
from ..scattering.analysis import analysis_for
from ..unrolled.weights import SHIPPED_MODEL


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", default="demo.png", metavar="OUT.png", help="default: demo.png")


@torch.no_grad()
def run(options: argparse.Namespace) -> None:
    from ..plotting import contrast_figure, save_figure

    check_picture(options.plot)
    scene = (
        Disc(0.3, 0.6, (-0.35, 0.35))
        + Rectangle(0.9, 0.25, 0.45).turned(0.4).moved(0.1, -0.42)
        + Disc(0.2, 0.4 + 0.25j, (0.45, 0.3))
    )
    solver = Scattering(16.0, Acquisition(48, 8, 3.0, 3.0), resolution=1.5)
    scan = Measurement(add_noise(solver(scene), 0.05, "additive"), 16.0, solver.acquisition)
    truth = torch.from_numpy(scene.image(SCORE_SIZE))
    coefficients, images = analysis_for(LowRankInverse(16.0, 100))(scene), {"truth": truth}
    models = {"fixed layer": None, GENERAL_MODEL: GENERAL_MODEL, SHIPPED_MODEL: SHIPPED_MODEL}
    print(f"{'':20}coefficient error  contrast error")
    for name, model in models.items():
        with collecting():  # that the first two fail on this rig is the point
            result = reconstruct(scan, radius=1.0, size=SCORE_SIZE, model=model)
        errors = (
            relative_error(result.coefficients, coefficients),
            relative_error(result.image, truth, 2),
        )
        print(f"{name:20}{errors[0]:17.3f}{errors[1]:16.3f}")
        images[name] = result.image
    print(f"what --model {SHIPPED_MODEL} did:", *result.steps, sep="\n  ")
    title = "A strong scatterer at kR = 16, from 8 sources and 48 receivers with 5% additive noise"
    save_figure(contrast_figure(images, 1.0, title), options.plot)
    print(f"wrote {options.plot}")
