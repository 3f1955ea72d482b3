"""Draw the pictures of how-it-works.md and verdict.md: `python docs/pictures.py`."""

import warnings
from pathlib import Path

import numpy as np
import torch
from matplotlib.patches import Circle

import torchprolate as tp
from torchprolate.pixels import pixel_centres
from torchprolate.plotting import draw, mark_as_doubted, panels, save_figure
from torchprolate.scattering import Disc, Rectangle, add_noise

FOLDER, K = Path(__file__).parent / "images", 12.0
SCENE = Disc(0.3, 0.9, (-0.35, 0.35)) + Rectangle(0.9, 0.25, 0.7).turned(0.4).moved(0.1, -0.4)


def measured(rig):
    return add_noise(tp.Scattering(K, rig, resolution=1.5)(SCENE), 0.05, "additive", seed=0)


def sensors_and_data():
    figure, ((left, right),) = panels(1, 2)
    draw(left, SCENE.image(128), 1.0, "the scatterer and the sensors")
    receivers = 1.5 * np.exp(2j * np.pi * np.arange(32) / 32)
    left.plot(receivers.real, receivers.imag, "ko", markersize=3)
    for y in (-0.5, 0, 0.5):
        left.annotate("", (-1.05, y), (-2, y), arrowprops={"arrowstyle": "->", "color": "C0"})
    left.text(-2.05, 1.15, "a wave", color="C0")
    left.text(0, 1.65, "receivers", ha="center")
    left.set(xlim=(-2.1, 1.9), ylim=(-2, 2))
    data = tp.Scattering(K, 96)(SCENE).real
    limit, degrees = float(data.abs().max()), (0, 360, 0, 360)
    drawn = right.imshow(data, "PuOr", vmin=-limit, vmax=limit, origin="lower", extent=degrees)
    right.set(xlabel="incidence (degrees)", ylabel="observation (degrees)")
    right.set_title("its far field", fontsize=10)
    figure.colorbar(drawn, ax=right, shrink=0.9, label="Re F")
    return figure


def modes():
    basis, centres = tp.ProlateBasis(2 * K, 0.1), pixel_centres(160)
    values = basis.evaluate(np.stack(np.meshgrid(centres, centres), axis=-1))
    figure, axes = panels(2, 5)
    figure.set_size_inches(9, 4)
    for (n, m), panel in np.ndenumerate(axes):
        image = values[..., basis.modes.tolist().index([m, n, 1])]
        limit = abs(image).max()
        panel.imshow(image, "RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=(-1, 1) * 2)
        panel.add_patch(Circle((0, 0), 1, fill=False, color="0.6", clip_on=False))
        panel.set_title(f"m = {m}, n = {n}", fontsize=10)
        panel.axis("off")
    return figure


def eigenvalues():
    figure, ((panel,),) = panels(1, 1)
    figure.set_size_inches(6, 3.4)
    for kr in (6, 12, 18):
        sizes = np.sort(abs(tp.ProlateBasis(2 * kr, 1e-4).eigenvalues))[::-1]
        panel.semilogy(1 + np.arange(len(sizes)), sizes / sizes[0], label=f"kR = {kr}")
    panel.axhline(0.1, color="0.4", linestyle="--", label="the cutoff")
    panel.set(xlabel="modes, in descending order", ylabel="|α| over the largest")
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def passes():
    rig = tp.Acquisition(40, 8, 3.0, 3.0)
    data, images = measured(rig), {"the truth": SCENE.image(96)}
    images["the fixed layer"] = tp.LowRankInverse(K, rig, image_size=96)(data).image
    for count in range(5):
        model = tp.UnrolledInverse.from_pretrained("unrolled", rig, 96, wavenumber=K, passes=count)
        result = model(data)
        name = f"pass {count}" if count else "the corrector"
        images[f"{name}: misfit {result.misfit:.2f}"] = result.image
    images["the error bar"] = result.uncertainty
    figure, axes = panels(2, 4)
    figure.set_size_inches(9.5, 4.8)
    for panel, (name, image) in zip(axes.flat, images.items(), strict=True):
        drawn = panel.imshow(image.real, "RdBu_r", vmin=-0.9, vmax=0.9, origin="lower")
        panel.set(xticks=[], yticks=[])
        panel.set_title(name, fontsize=10)
    figure.colorbar(drawn, ax=axes, label="contrast")
    return figure


def verdicts():
    arc = np.radians(np.linspace(-15, 15, 24)) % (2 * np.pi)
    rigs = {"all round": tp.Acquisition(40, 40), "on an arc of 30°": tp.Acquisition(arc, arc)}
    figure, ((first, *others),) = panels(1, 3)
    draw(first, SCENE.image(96), 1.0, "the truth", 0.9)
    for panel, (name, rig) in zip(others, rigs.items(), strict=True):
        result = tp.reconstruct(tp.Measurement(measured(rig), K, rig), auto=True, radius=1.0)
        facts = f"misfit {result.misfit:.2f}, expected error {result.expected_error:.0%}"
        draw(panel, result.image, 1.0, f"sensors {name}\n{facts}", 0.9)
        if not result.trusted:
            mark_as_doubted(panel)
    return figure


if __name__ == "__main__":
    with torch.no_grad(), warnings.catch_warnings(action="ignore", category=tp.ProlateWarning):
        for picture in (sensors_and_data, modes, eigenvalues, passes, verdicts):
            save_figure(picture(), FOLDER / f"{picture.__name__.replace('_', '-')}.png")
