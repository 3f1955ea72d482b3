"""Pictures of contrasts. Figures are made without pyplot, so no display is needed."""

from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ._arguments import FASTEST_SOUND
from ._files import StrPath, atomic_path

_SURELY_METRES = 2e-3  # the width of an image
_OTHER_IMAGES = {
    "uncertainty": "uncertainty of q (90% bound)",
    "speed": "speed (m/s)",
    "refractive_index": "refractive index",
    "density": "density",
    "obstacle": "obstacle",
    "indicator": "indicator",
}
_SHARE_STYLE = {"cmap": "Greys", "vmin": 0, "vmax": 1}
_STYLES: dict[str, dict[str, Any]] = {
    "uncertainty": {"cmap": "Purples", "vmin": 0},
    "obstacle": _SHARE_STYLE,
    "indicator": _SHARE_STYLE,
}


def _array(image: Any) -> np.ndarray:
    return image.numpy(force=True) if isinstance(image, torch.Tensor) else np.asarray(image)


def panels(rows: int, columns: int, title: str = "") -> tuple[Figure, np.ndarray]:
    """Return a figure and its ``(rows, columns)`` axes."""
    figure = Figure(figsize=(3.5 * columns, 2.9 * rows + 0.4), layout="constrained")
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
    axes.figure.colorbar(drawn, ax=axes, shrink=0.9)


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


def _draw_plain(
    axes: Axes, values: np.ndarray, edges: list[float], title: str, **style: Any
) -> None:
    drawn = axes.imshow(values, origin="lower", extent=tuple(edges), **style)  # type: ignore[arg-type]
    axes.set_title(title, fontsize=10)
    axes.locator_params(nbins=3)
    axes.figure.colorbar(drawn, ax=axes, shrink=0.9)


def _edges(*axes: np.ndarray) -> list[float]:
    """Return where the pixels with these centres begin and end."""
    halves = [np.ptp(centres) / max(2 * len(centres) - 2, 1) or 0.5 for centres in axes]
    return [
        e
        for centres, h in zip(axes, halves, strict=True)
        for e in (centres[0] - h, centres[-1] + h)
    ]


def _in_readable_unit(scan: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """Return a result with its lengths in a handy unit, and that unit as a suffix for labels.

    Lengths are in metres if a wave speed is known, or if they are too small for any other unit.
    """
    width = float(np.ptp(scan["x"]))
    if width < _SURELY_METRES:
        factor, unit = 1e6, " (µm)"
    elif "wave_speed" in scan:
        factor, unit = (1e3, " (mm)") if width < 2 else (1.0, " (m)")
    else:
        return scan, ""
    return scan | {
        key: factor * scan[key] for key in ("x", "y", "z", "radius") if key in scan
    }, unit


def result_figure(scan: dict[str, Any], title: str) -> Figure:
    """Draw the arrays of one scan's result. A volume gets three slices through its bulk."""
    scan, unit = _in_readable_unit(scan)
    if "z" in scan:
        return _slices_figure(scan, title, unit)
    others = [name for name in _OTHER_IMAGES if name in scan]
    if scan.get("wave_speed", 0) > FASTEST_SOUND:  # users of radar read the permittivity
        others = [name for name in others if name != "speed"]
    figure, axes = panels(1, 2 * ("image" in scan) + len(others), title)
    free, centre = iter(axes[0]), (float(scan["x"].mean()), float(scan["y"].mean()))
    if "image" in scan:
        parts = {"Re q": scan["image"].real, "Im q": scan["image"].imag}
        limit = max(float(abs(part).max()) for part in parts.values())
        for name, part in parts.items():
            draw(next(free), part, scan["radius"], name, limit, centre)
    for name, panel in zip(others, free, strict=True):
        style = _STYLES.get(name, {})
        _draw_plain(
            panel, scan[name].real, _edges(scan["x"], scan["y"]), _OTHER_IMAGES[name], **style
        )
    for panel in axes[0]:
        panel.set(xlabel=f"x{unit}", ylabel=f"y{unit}")
    return figure


def _slices_figure(scan: dict[str, Any], title: str, unit: str) -> Figure:
    weights, shown = abs(scan["image"]) ** 2, "refractive_index" in scan
    volume = scan["refractive_index" if shown else "image"].real
    limit = float(abs(volume).max()) or 1.0
    style = (
        {"vmin": volume.min(), "vmax": volume.max()}
        if shown
        else {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    )
    figure, axes = panels(1, 3, title)
    for axis, (panel, normal) in enumerate(zip(axes[0], "zyx", strict=True)):
        profile = np.moveaxis(weights, axis, 0).sum(axis=(1, 2)) + 1e-30
        place = round(np.average(np.arange(len(profile)), weights=profile))
        up, across = "zyx".replace(normal, "")[0], "zyx".replace(normal, "")[1]
        name = f"{'refractive index' if shown else 'Re q'} at {normal} = {scan[normal][place]:.3g}"
        _draw_plain(panel, volume.take(place, axis), _edges(scan[across], scan[up]), name, **style)
        panel.set(xlabel=across + unit, ylabel=up + unit)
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
        figure.savefig(scratch, dpi=100)
