"""Pictures of contrasts. Figures are made without pyplot, so no display is needed."""

from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ._files import StrPath, atomic_path


def _array(image: Any) -> np.ndarray:
    return image.numpy(force=True) if isinstance(image, torch.Tensor) else np.asarray(image)


def panels(rows: int, columns: int, title: str = "") -> tuple[Figure, np.ndarray]:
    """Return a figure and its ``(rows, columns)`` axes."""
    # The plain constrained layout may push the labels of square panels off the page.
    figure = Figure(figsize=(3.8 * columns, 2.9 * rows + 0.5), layout="compressed")
    # A user's text stays text: unescaped, two dollar signs would enclose mathematics.
    figure.suptitle(title.encode(errors="replace").decode().replace("$", r"\$"), wrap=True)
    return figure, figure.subplots(rows, columns, squeeze=False)


def draw(
    axes: Axes,
    values: Any,
    radius: float,
    title: str,
    limit: float | None = None,
    centre: tuple[float, float] = (0, 0),
) -> None:
    """Draw one real image of the imaging disk, with a colour bar centred on zero."""
    values = _array(values).real
    limit = limit or float(np.abs(values).max()) or 1.0
    extent = (centre[0] - radius, centre[0] + radius, centre[1] - radius, centre[1] + radius)
    drawn = axes.imshow(values, "RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=extent)
    axes.add_patch(Circle(centre, radius, fill=False, color="0.7", linewidth=0.6))
    axes.set(xlabel="x", ylabel="y")
    axes.set_title(title, fontsize=10)
    axes.locator_params(nbins=4)
    axes.figure.colorbar(drawn, ax=axes, shrink=0.9, label="contrast")


def mark_as_doubted(axes: Axes) -> None:
    """Write on a panel that its image is not trusted."""
    style: dict[str, Any] = {"color": "white", "bbox": {"color": "firebrick", "pad": 2}}
    axes.text(0.03, 0.97, "NOT TRUSTED", transform=axes.transAxes, va="top", **style)


def contrast_figure(
    images: dict[str, Any], radius: float, title: str = "", centre: tuple[float, float] = (0, 0)
) -> Figure:
    """Draw the real and imaginary parts of named complex images, on one colour scale."""
    arrays = {name: _array(image) for name, image in images.items()}
    limit = max(float(abs(part).max()) for a in arrays.values() for part in (a.real, a.imag))
    figure, axes = panels(*((1, 2) if len(arrays) == 1 else (2, len(arrays))), title)
    for (name, image), (top, bottom) in zip(arrays.items(), axes.reshape(2, -1).T, strict=True):
        prefix = f"{name}\n" if name else ""
        draw(top, image.real, radius, f"{prefix}Re q", limit, centre)
        draw(bottom, image.imag, radius, "Im q", limit, centre)
    return figure


def comparison_figure(rows: dict[str, Any], radius: float, title: str) -> Figure:
    """Draw real parts: a row for each method, and a column for each scene, on its first scale."""
    first = next(iter(rows.values()))
    figure, axes = panels(len(rows), len(first), title)
    for line, (name, images) in zip(axes, rows.items(), strict=True):
        for panel, image, truth in zip(line, images, first, strict=True):
            draw(panel, image, radius, f"{name}, Re q", float(abs(_array(truth)).max()))
    return figure


def save_figure(figure: Figure, path: StrPath) -> None:
    """Write a figure whole, in the format of the extension."""
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=130)
