"""The paper's phantoms, by name."""

from collections.abc import Callable

from .phantoms import Disc, Oscillatory, Phantom, Rectangle

_Box = tuple[float, float, float, float, complex]  # left, right, bottom, top, contrast


def _boxes(radius: float, *boxes: _Box) -> Phantom:
    first, *others = (
        Rectangle(
            radius * (right - left),
            radius * (top - bottom),
            contrast,
            (radius * (left + right) / 2, radius * (bottom + top) / 2),
        )
        for left, right, bottom, top, contrast in boxes
    )
    return sum(others, first)


# The paper does not publish the geometry of the last two, so they are drawn for this package.
PHANTOMS: dict[str, Callable[[float], Phantom]] = {
    "disc": lambda radius: Disc(radius / 2),
    "square": lambda radius: Rectangle(radius, radius),
    "oscillatory": lambda radius: Oscillatory(8, side=radius),
    "three-rectangles": lambda radius: _boxes(
        radius, (-0.3, -0.025, 0.1, 0.3, 1), (0.025, 0.3, 0.1, 0.3, 1), (-0.1, 0.1, -0.2, 0.025, 1)
    ),
    "rim-rectangles": lambda radius: _boxes(
        radius,
        (-0.3, -0.025, 0.72, 0.92, 1),
        (0.025, 0.3, 0.72, 0.92, 1),
        (0.5, 0.7, -0.65, -0.425, 1),
    ),
    "ship": lambda radius: _boxes(
        radius,
        (-0.4, 0.4, -0.4, -0.3, 0.6 + 0.5j),  # keel
        (-0.55, 0.55, -0.3, -0.18, 0.6 + 0.5j),  # hull
        (-0.03, 0.03, -0.18, 0.55, 1),  # mast
        (0.03, 0.4, -0.05, 0.15, 0.5),  # sail
        (0.03, 0.25, 0.15, 0.35, 0.5),
        (-0.2, -0.03, 0.43, 0.55, 0.4 + 0.8j),  # flag
        (-0.4375, -0.3125, -0.1, 0.025, 1),  # two squares, 1/16 apart
        (-0.25, -0.125, -0.1, 0.025, 1),
    ),
}


def phantom(name: str, contrast: complex = 1.0, radius: float = 1.0) -> Phantom:
    """Return one of the paper's phantoms with a peak `contrast`, scaled to an imaging `radius`.

    The names are disc, square, oscillatory, three-rectangles, rim-rectangles and ship.
    """
    if name not in PHANTOMS:
        raise ValueError(f"there is no phantom named {name!r}. Choose from {', '.join(PHANTOMS)}.")
    return PHANTOMS[name](radius) * contrast
