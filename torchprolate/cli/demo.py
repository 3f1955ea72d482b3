"""Reconstruct a strong scatterer, with and without the shipped network."""

import argparse

import torch

from ..errors import SCORE_SIZE, relative_error
from ..hybrid.model import HybridInverse
from ..io.writers import check_picture
from ..refinement.sharpening import sharpen
from ..scattering import Disc, Rectangle, Scattering, add_noise
from ..scattering.polar import analysis_for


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
    model = HybridInverse.from_pretrained("general-k16", image_size=SCORE_SIZE)
    layer = model.inverse
    data = add_noise(Scattering(layer.wavenumber, layer.acquisition)(scene), 0.05)
    truth, analysis = torch.from_numpy(scene.image(SCORE_SIZE)), analysis_for(layer)

    hybrid = model(data)
    sharp = sharpen(layer, hybrid.coefficients)
    results = {
        "fixed layer": layer(data),
        "hybrid": hybrid,
        "hybrid, sharpened": (analysis(sharp), sharp),
    }
    images = {"truth": truth}
    print(f"{'':20}coefficient error  contrast error")
    for name, (coefficients, image) in results.items():
        errors = relative_error(coefficients, analysis(scene)), relative_error(image, truth, 2)
        print(f"{name:20}{errors[0]:17.3f}{errors[1]:16.3f}")
        images[name] = image
    title = "A strong scatterer at kR = 16, from 100 × 100 directions with 5% noise"
    save_figure(contrast_figure(images, layer.radius, title), options.plot)
    print(f"wrote {options.plot}")
