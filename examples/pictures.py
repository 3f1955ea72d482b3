"""The one picture of the examples: images side by side, on one colour scale."""

import matplotlib.pyplot as plt
import numpy as np


def side_by_side(path, images, radius=1.0, label="contrast, Re q", unit=""):
    """Draw named images that span ±radius, on the scale of the first. A stack gets a column."""
    stacks = {
        name: np.asarray(image.real).reshape(-1, *image.shape[-2:])
        for name, image in images.items()
    }
    first = next(iter(stacks.values()))
    style = {"vmin": first.min(), "vmax": first.max()}
    if label.startswith("contrast"):
        style = {"cmap": "RdBu_r", "vmin": -abs(first).max(), "vmax": abs(first).max()}
    size = 2.7 * len(stacks) + 1, 2.5 * len(first) + 0.6
    figure = plt.figure(figsize=size, layout="constrained")
    axes = figure.subplots(len(first), len(stacks), sharex=True, sharey=True, squeeze=False)
    for column, (name, stack) in zip(axes.T, stacks.items(), strict=True):
        for panel, image in zip(column, stack, strict=True):
            drawn = panel.imshow(image, origin="lower", extent=(-radius, radius) * 2, **style)
        column[0].set_title(name)
        column[-1].set_xlabel(f"x {unit}")
    for panel in axes[:, 0]:
        panel.set_ylabel(f"y {unit}")
    figure.colorbar(drawn, ax=axes, label=label)
    figure.savefig(path)
    plt.close(figure)
