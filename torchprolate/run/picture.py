"""The picture of one scan's result."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..pixels import pixel_centres
from ..plotting import draw, mark_as_doubted, panels
from ..units import LengthUnit, frequency_of, is_of_sound, length_unit
from .summary import Scan, verdict_of

_INVISIBLE = 0.05  # of the colour scale: an Im q that stays below it gets no panel
_MOST_COLUMNS = 3
_SHARE = {"cmap": "Greys", "vmin": 0, "vmax": 1}
# The other images of a result: each one's title, the label of its colour bar, and its style.
_OTHERS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "uncertainty": ("uncertainty", "90% bound on q", {"cmap": "Purples", "vmin": 0}),
    "speed": ("speed of sound", "m/s", {}),
    "attenuation": ("attenuation", "dB/cm", {"cmap": "Oranges", "vmin": 0}),
    "refractive_index": ("refractive index", "n", {}),
    "density": ("density", "relative to the background", {}),
    "obstacle": ("obstacle", "share of the pixel", _SHARE),
    "indicator": ("outline", "indicator", _SHARE),
}


def result_figure(name: str, scan: Scan) -> Figure:
    """Draw the arrays of a scan, with its verdict. A volume gets three slices through its bulk."""
    verdict, unit = verdict_of(scan), length_unit(scan)
    title = f"{name}, {frequency_of(scan)}"
    title += f", {scan['equation']} equation" if "equation" in scan else ""
    facts = [f"misfit {scan['misfit']:.3f}"] if "misfit" in scan else []
    if math.isfinite(scan.get("expected_error", math.nan)):
        facts.append(f"expected error {scan['expected_error']:.1%}")
    is_doubted = verdict.startswith("not trusted")
    if facts or is_doubted:
        title += "\n" + ", ".join([*facts, verdict.replace("not trusted", "NOT TRUSTED")])
    figure, shown = (_slices if "z" in scan else _flat)(scan, title, unit)
    if is_doubted:  # on the panels too, which may be cut out of the figure
        for panel in shown:
            mark_as_doubted(panel)
    return figure


def _label(axis: str, unit: LengthUnit) -> str:
    return f"{axis} ({unit.name or 'unit of the input'})"


def _others(scan: Scan) -> list[str]:
    """Return the names of the further images that are worth a panel."""
    names = [name for name in _OTHERS if name in scan and np.isfinite(scan[name]).any()]
    if not is_of_sound(scan):  # users of radar read the permittivity
        return [name for name in names if name not in ("speed", "attenuation")]
    has_loss = scan.get("is_fitted") and scan["image"].imag.any()
    return [name for name in names if name != "attenuation" or has_loss]


def _flat(scan: Scan, title: str, unit: LengthUnit) -> tuple[Figure, list[Axes]]:
    """Return the figure, and its panels but for those of the truth."""
    image, truth, others = scan.get("image"), scan.get("truth"), _others(scan)
    both = [one for one in (image, truth) if one is not None]
    limit = max((abs(part).max() for one in both for part in (one.real, one.imag)), default=0)
    parts: dict[str, Any] = {"Re q": np.real}
    if "attenuation" not in others and any(
        abs(one.imag).max() > _INVISIBLE * limit for one in both
    ):
        parts["Im q"] = np.imag
    count = len(parts) * len(both) + len(others)
    rows = math.ceil(count / _MOST_COLUMNS)
    figure, axes = panels(rows, math.ceil(count / rows), title)
    free, shown = list(axes.flat), []
    x, y = (unit.factor * scan[axis] for axis in "xy")
    centre = float(x.mean()), float(y.mean())
    for name, part in parts.items():
        if image is not None:
            shown.append(free.pop(0))
            draw(shown[-1], part(image), unit.factor * scan["radius"], name, limit, centre)
        if truth is not None:
            panel, radius = free.pop(0), unit.factor * scan.get("truth_radius", scan["radius"])
            draw(panel, part(truth), radius, f"true {name}", limit, centre)
            if "truth_radius" not in scan:
                panel.set(xticks=[], yticks=[], title=f"true {name}, of unstated size")
            elif image is not None:
                panel.set(xlim=shown[-1].get_xlim(), ylim=shown[-1].get_ylim())
    for name in others:
        heading, bar, style = _OTHERS[name]
        values = scan[name].real / (100 if name == "attenuation" else 1)
        shown.append(free.pop(0))
        _draw_plain(shown[-1], values, (x, y), heading, bar, **style)
    for panel in axes.flat:
        panel.set(xlabel=_label("x", unit), ylabel=_label("y", unit))
    for panel in free:
        panel.remove()
    return figure, shown


def _slices(scan: Scan, title: str, unit: LengthUnit) -> tuple[Figure, list[Axes]]:
    """Return the figure, and its first row. A second has the truth, if its size is known."""
    rows = [("", scan["image"], {axis: scan[axis] for axis in "xyz"})]
    if "truth_radius" in scan:
        centres = [scan["truth_radius"] * pixel_centres(count) for count in scan["truth"].shape]
        rows.append(("true ", scan["truth"], dict(zip("zyx", centres, strict=True))))
    limit = max(float(abs(volume.real).max()) for _, volume, _ in rows) or 1.0
    bar, style = "Re q", dict[str, Any](cmap="RdBu_r", vmin=-limit, vmax=limit)
    if "refractive_index" in scan:
        medium = np.median((scan["refractive_index"] / np.sqrt(1 + scan["image"])).real)
        rows = [(name, medium * np.sqrt(1 + volume), axes) for name, volume, axes in rows]
        values = np.hstack([volume.real.ravel() for _, volume, _ in rows])
        bar, style = "refractive index", {"vmin": values.min(), "vmax": values.max()}
    figure, axes = panels(len(rows), 3, title)
    for axis, normal in enumerate("zyx"):
        profile = np.moveaxis(abs(scan["image"]) ** 2, axis, 0).sum(axis=(1, 2)) + 1e-30
        place = scan[normal][round(np.average(np.arange(len(profile)), weights=profile))]
        up, across = (other for other in "zyx" if other != normal)
        for panel, (name, volume, along) in zip(axes[:, axis], rows, strict=True):
            values = volume.real.take(abs(along[normal] - place).argmin(), axis)
            plane = unit.factor * along[across], unit.factor * along[up]
            _draw_plain(panel, values, plane, f"{name}slice {normal} = {unit(place)}", bar, **style)
            panel.set(xlabel=_label(across, unit), ylabel=_label(up, unit))
    return figure, list(axes[0])


def _draw_plain(
    panel: Axes,
    values: np.ndarray,
    centres: tuple[np.ndarray, np.ndarray],
    title: str,
    bar: str,
    **style: Any,
) -> None:
    """Draw an image whose pixels have these `centres` across and up, with a labelled `bar`."""
    edges = []
    for axis in centres:
        half = np.ptp(axis) / max(2 * len(axis) - 2, 1) or 0.5
        edges += [axis[0] - half, axis[-1] + half]
    drawn = panel.imshow(values, origin="lower", extent=tuple(edges), **style)
    panel.set_title(title, fontsize=10)
    panel.locator_params(nbins=4)
    panel.figure.colorbar(drawn, ax=panel, shrink=0.9, label=bar)
